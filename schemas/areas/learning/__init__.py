"""Robust learning."""

from random import Random
from typing import Any

from schemas.analysis import Analysis
from schemas.areas.learning.evaluate import EvaluateRequest, EvaluateResult
from schemas.areas.learning.fit import FitRequest, FitResult
from schemas.areas.learning.metric import MetricRequest, MetricResult
from schemas.areas.learning.minimax import MinimaxRequest, MinimaxResult
from schemas.areas.learning.predict import PredictRequest, PredictResult

_COLUMNS = ["leverage", "interest_cover", "firm_age"]


def _simulated_loans(count: int = 60) -> tuple[dict[str, Any], list[str]]:
    """Borrowers who default have more debt and less cover; their age tells nothing."""
    rng = Random(1)
    defaults = [index % 3 == 0 for index in range(count)]
    rows = [
        [
            round(rng.gauss(0.62 if default else 0.45, 0.12), 2),
            round(rng.gauss(3.2 if default else 4.5, 1.2), 1),
            round(rng.uniform(2, 30)),
        ]
        for default in defaults
    ]
    return {"columns": _COLUMNS, "rows": rows}, ["unpaid" if d else "repaid" for d in defaults]


_FEATURES, _OUTCOMES = _simulated_loans()
_BALL = {"type": "wasserstein", "norm": 2, "radius": {"rule": "cross_validation"}}

ANALYSES = (
    Analysis(
        kind="learning/fit",
        summary="The linear classifier or regression with the least worst-case expected loss",
        request=FitRequest,
        result=FitResult,
        adapter="learning.fit:fit",
        example={
            "features": _FEATURES,
            "target": _OUTCOMES,
            "loss": "logistic",
            "ambiguity": _BALL,
            "radii": [0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3],
        },
    ),
    Analysis(
        kind="learning/predict",
        summary="Predictions of a fitted model for new rows",
        request=PredictRequest,
        result=PredictResult,
        adapter="learning.predict:predict",
        example={
            "model": {
                "type": "logistic",
                "columns": _COLUMNS,
                "coefficients": [9.5, -0.8, 0.0],
                "intercept": -2.7,
                "classes": ["repaid", "unpaid"],
            },
            "features": {"columns": _COLUMNS, "rows": [[0.35, 5.1, 12], [0.74, 2.4, 6]]},
        },
    ),
    Analysis(
        kind="learning/evaluate",
        summary="Test loss and accuracy of robust models over repeated random splits",
        request=EvaluateRequest,
        result=EvaluateResult,
        adapter="learning.evaluate:evaluate",
        example={
            "features": _FEATURES,
            "target": _OUTCOMES,
            "train_size": 30,
            "repeats": 5,
            "models": [
                {"name": "identity", "ambiguity": _BALL},
                {"name": "learned", "ambiguity": _BALL, "metric": {"learn": "absolute"}},
            ],
        },
    ),
    Analysis(
        kind="learning/metric",
        summary="A Mahalanobis metric learned from labels, pairs or triplets",
        request=MetricRequest,
        result=MetricResult,
        adapter="learning.metric:metric",
        example={"features": _FEATURES, "labels": _OUTCOMES, "method": "relative"},
    ),
    Analysis(
        kind="learning/minimax",
        summary="The hyperplane with the least worst-case error, from means and covariances",
        request=MinimaxRequest,
        result=MinimaxResult,
        adapter="learning.minimax:minimax",
        example={"features": _FEATURES, "target": _OUTCOMES, "family": "symmetric_unimodal"},
    ),
)
