"""Extreme quantiles, extremal dependence and the VaR of heavy-tailed portfolios."""

from schemas.analysis import Analysis
from schemas.areas.extremes.dependence import ExtremalDependenceRequest, ExtremalDependenceResult
from schemas.areas.extremes.portfolio_var import PortfolioVarRequest, PortfolioVarResult
from schemas.areas.extremes.quantile import ExtremeQuantileRequest
from schemas.areas.extremes.quantile_result import ExtremeQuantileResult

# Simulated from a GEV with location 40, scale 10 and shape 0.15.
_MAXIMA = """
57.2 57.4 44.2 37.8 30.1 40.4 41.1 29.6 29.8 166.8 49.1 36.4 41.9 88.5 66.4 60.3 40.7 43.6 50.1
30.5 45.5 37.4 64.1 30.6 50.2 62.9 36.2 66.1 63.2 27.5 51.5 23.4 43.9 41.9 35.5 38.8 57.3 38.6 33.9
51.1 42.2 56.7 36.4 38.7 56.8 44.0 44.0 36.4 27.0 72.9 31.6 60.4 40.0 77.8 40.9 73.6 45.6 36.5 53.2
50.0
"""

ANALYSES = (
    Analysis(
        kind="extremes/quantile",
        summary="Return levels from a GEV or GPD fit, and their worst case over nearby laws",
        request=ExtremeQuantileRequest,
        result=ExtremeQuantileResult,
        adapter="extremes.quantile:extreme_quantile",
        example={
            "maxima": [float(value) for value in _MAXIMA.split()],
            "return_periods": [10, 25, 50, 100, 200],
            "exceedances_of": [100],
            "radii": [0, 0.02, 0.05, 0.1, 0.2, 0.3],
        },
    ),
    Analysis(
        kind="extremes/dependence",
        summary="Bounds on Pickands' dependence function and on joint tail probabilities",
        request=ExtremalDependenceRequest,
        result=ExtremalDependenceResult,
        adapter="extremes.dependence:extremal_dependence",
        example={
            "model": {"family": "asymmetric_logistic", "dependence": 0.4, "asymmetry": [0.7, 0.9]},
            "radius": 0.1,
            "points": [0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95],
            "tail_regions": [[100, 200]],
            "radii": [0, 0.02, 0.05, 0.1, 0.2, 0.4],
        },
    ),
    Analysis(
        kind="extremes/portfolio-var",
        summary="Bounds on the far-tail VaR of a portfolio of heavy-tailed risks",
        request=PortfolioVarRequest,
        result=PortfolioVarResult,
        adapter="extremes.portfolio_var:portfolio_var",
        example={
            "model": {"family": "logistic", "dependence": 0.6},
            "weights": {"property": 0.5, "liability": 0.3, "marine": 0.2},
            "tail_index": 3,
            "tail_ratios": {"property": 1, "liability": 2, "marine": 0.5},
            "radius": 0.2,
            "tail_regions": [[200, 200, 200]],
            "radii": [0, 0.02, 0.05, 0.1, 0.2, 0.4],
        },
    ),
)
