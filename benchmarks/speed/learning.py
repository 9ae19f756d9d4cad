"""A cross-validated robust logistic fit beside the same model in CVXPY.

The data is simulated in the shape of spambase. Set SPAMBASE_CSV to that file to use it instead.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, Workload, require_agreement, timed, timed_job, upload
from benchmarks.peers.learning import Floats, cross_validate_in_cvxpy, read_classes
from service.client import Client

RADII = np.geomspace(0.05, 0.0005, 5).tolist()
FOLDS = 5


def _simulated_mail(rows: int, width: int) -> tuple[Floats, Floats]:
    """Skewed word frequencies, mostly zero, whose rates depend on the class."""
    rng = np.random.default_rng(0)
    signs = np.where(rng.random(rows) < 0.4, 1.0, -1.0)
    rates = rng.uniform(0.05, 0.4, width) * np.exp(np.outer(signs, rng.normal(0, 0.4, width)))
    return (rng.random((rows, width)) < rates) * rng.lognormal(-1, 0.8, (rows, width)), signs


def _uploaded(client: Client, features: Floats, signs: Floats) -> dict[str, Any]:
    names = [f"x{index + 1}" for index in range(features.shape[1])]
    dataset = upload(client, np.column_stack([features, signs]), [*names, "class"])
    return {"features": {"dataset": dataset}, "target": {"dataset": dataset, "column": "class"}}


def _ball(radius: Any) -> dict[str, Any]:
    return {"type": "wasserstein", "norm": 2, "radius": radius}


def comparisons(client: Client) -> Iterator[Comparison]:
    path = os.environ.get("SPAMBASE_CSV")
    features, signs = read_classes(Path(path)) if path else _simulated_mail(4_601, 57)
    rule = {"rule": "cross_validation", "folds": FOLDS, "candidates": RADII}
    request = _uploaded(client, features, signs) | {"ambiguity": _ball(rule)}
    ours = timed_job(client, "learning/fit", request)
    radius = ours.value["radius"]
    peer = timed(lambda: cross_validate_in_cvxpy(features, signs, RADII, FOLDS, radius))
    held_out, worst_case = peer.value
    require_agreement(ours.value["worst_case"], worst_case)
    # The two draw different folds, so our radius need only be about as good on the peer's.
    require_agreement(held_out[RADII.index(radius)], held_out.min(), relative=0.02)
    yield Comparison(
        f"Robust logistic fit, {FOLDS} folds x {len(RADII)} radii, "
        + ("spambase" if path else "simulated 4,601 x 57"),
        ours.seconds,
        "CVXPY and Clarabel",
        peer.seconds,
        goal_ratio=30,
    )


def _fit(client: Client, factor: int) -> dict[str, Any]:
    data = _uploaded(client, *_simulated_mail(5_000 * factor, 20))
    return data | {"ambiguity": _ball({"rule": "cross_validation", "candidates": RADII})}


def _metric(client: Client, factor: int) -> dict[str, Any]:
    """Given pairs, because the search for neighbours is quadratic in time."""
    features, signs = _simulated_mail(2_000 * factor, 10)
    pairs = np.column_stack([np.arange(len(signs) - 1), np.arange(1, len(signs))])
    is_similar = signs[:-1] == signs[1:]
    return {
        "features": {"dataset": upload(client, features)},
        "similar": pairs[is_similar].tolist(),
        "dissimilar": pairs[~is_similar].tolist(),
        "trust": 0.9,
    }


def _minimax(client: Client, factor: int) -> dict[str, Any]:
    return _uploaded(client, *_simulated_mail(20_000 * factor, 20))


def _predict(client: Client, factor: int) -> dict[str, Any]:
    model = {"type": "logistic", "coefficients": [0.1] * 20, "intercept": -0.2, "classes": [0, 1]}
    features, _ = _simulated_mail(20_000 * factor, 20)
    return {"model": model, "features": {"dataset": upload(client, features)}}


def _evaluate(client: Client, factor: int) -> dict[str, Any]:
    data = _uploaded(client, *_simulated_mail(2_000 * factor, 20))
    models = [{"name": "robust", "ambiguity": _ball({"rule": "cross_validation"})}]
    return data | {"train_size": 0.25, "repeats": 3, "models": models}


WORKLOADS: dict[str, Workload] = {
    "learning/fit": _fit,
    "learning/metric": _metric,
    "learning/minimax": _minimax,
    "learning/predict": _predict,
    "learning/evaluate": _evaluate,
}
