"""portfolio/optimize and portfolio/backtest."""
