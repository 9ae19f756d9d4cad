"""portfolio/optimize and portfolio/backtest."""

from schemas.analysis import Analysis
from schemas.areas.portfolio.backtest import BacktestRequest, BacktestResult
from schemas.areas.portfolio.examples import BACKTEST_EXAMPLE, OPTIMIZE_EXAMPLE
from schemas.areas.portfolio.optimize import OptimizeRequest, OptimizeResult

ANALYSES = (
    Analysis(
        kind="portfolio/optimize",
        summary="The portfolio of least worst-case risk, or of most return under a risk limit",
        request=OptimizeRequest,
        result=OptimizeResult,
        adapter="portfolio.optimize:optimize",
        example=OPTIMIZE_EXAMPLE,
    ),
    Analysis(
        kind="portfolio/backtest",
        summary="Robust strategies side by side on a rolling window, with drift and costs",
        request=BacktestRequest,
        result=BacktestResult,
        adapter="portfolio.backtest:backtest",
        example=BACKTEST_EXAMPLE,
    ),
)
