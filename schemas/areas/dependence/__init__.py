"""Bounds under unknown dependence."""

from schemas.analysis import Analysis
from schemas.areas.dependence.aggregate import AggregateRequest, AggregateResult
from schemas.areas.dependence.expectation import JointExpectationRequest, JointExpectationResult
from schemas.areas.dependence.transport import TransportRequest, TransportResult

ANALYSES = (
    Analysis(
        kind="dependence/transport",
        summary="Lowest and highest expected cost, given two marginals",
        request=TransportRequest,
        result=TransportResult,
        adapter="dependence.transport:transport",
        example={
            "source": {"family": "lognormal", "mu": 0.0, "sigma": 0.5},
            "target": {
                "family": "discrete",
                "points": [0.0, 0.4, 1.0],
                "probabilities": [0.9, 0.07, 0.03],
            },
            "cost": {"type": "expression", "expression": "max(x - 1, 0) * y"},
            "samples": 20_000,
        },
    ),
    Analysis(
        kind="dependence/expectation",
        summary="Lowest and highest expected cost, given any number of marginals",
        request=JointExpectationRequest,
        result=JointExpectationResult,
        adapter="dependence.expectation:expectation",
        example={
            "marginals": [
                {"family": "lognormal", "mu": 0.0, "sigma": 0.2},
                {"family": "lognormal", "mu": 0.0, "sigma": 0.3},
                {"family": "uniform", "low": 0.8, "high": 1.2},
            ],
            "cost": {"type": "expression", "expression": "max(max(x1, x2) * x3 - 1, 0)"},
            "grid": 30,
            "include": ["coupling"],
        },
    ),
    Analysis(
        kind="dependence/aggregate",
        summary="Best and worst VaR, ES, tail probability or stop-loss of a sum of risks",
        request=AggregateRequest,
        result=AggregateResult,
        adapter="dependence.aggregate:aggregate",
        example={
            "marginals": [
                {"family": "gpd", "shape": 0.4, "scale": 2.0},
                {"family": "gpd", "shape": 0.2, "scale": 1.0, "count": 3},
                {"family": "exponential", "scale": 3.0},
            ],
            "measure": {"type": "var", "level": 0.99},
        },
    ),
)
