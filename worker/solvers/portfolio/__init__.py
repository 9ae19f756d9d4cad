"""Portfolios of least worst-case risk: their optimisation, calibration and backtest."""
