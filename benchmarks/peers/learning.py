"""The peers of the learning analyses: scikit-learn's tuned ridge, and the robust fit in CVXPY."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def read_classes(path: Path) -> tuple[Floats, Floats]:
    """The features of a CSV file, and -1 or 1 for the class in its last column."""
    table = pl.read_csv(path, infer_schema_length=None)
    labels = table[:, -1].to_numpy()
    return table[:, :-1].to_numpy().astype(float), np.where(labels == labels.max(), 1.0, -1.0)


def tuned_ridge_scores(path: Path, splits: Sequence[Sequence[int]]) -> dict[str, Floats]:
    """L2-penalised logistic regression, with C chosen by five-fold log loss in each split."""
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import StratifiedKFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    features, signs = read_classes(path)
    search = LogisticRegressionCV(
        Cs=np.logspace(-3, 3, 13),
        l1_ratios=(0,),
        cv=StratifiedKFold(5, shuffle=True, random_state=0),
        scoring=_negative_log_loss,
        solver="newton-cholesky",
        use_legacy_attributes=False,
    )
    scores = []
    for train in map(list, splits):
        fitted = make_pipeline(StandardScaler(), search).fit(features[train], signs[train])
        margins = signs * fitted.decision_function(features)
        tested = np.delete(margins, train)
        losses = np.logaddexp(0, -margins[train]).mean(), np.logaddexp(0, -tested).mean()
        scores.append((*losses, np.mean(tested > 0)))
    return dict(zip(("train_loss", "test_loss", "accuracy"), np.array(scores).T, strict=True))


def _negative_log_loss(classifier: Any, features: Floats, labels: Floats) -> float:
    """The scorer `neg_log_loss`, without the input checks that take most of its time."""
    scores = features @ np.ravel(classifier.coef_) + classifier.intercept_
    return -float(np.logaddexp(0, np.where(labels > 0, -scores, scores)).mean())


def cross_validate_in_cvxpy(
    features: Floats, signs: Floats, radii: Sequence[float], folds: int, radius: float
) -> tuple[Floats, float]:
    """Each radius's held-out loss, and the worst case on all rows at `radius`.

    Each fold's problem is compiled once, with the radius as a parameter.
    """
    from sklearn.model_selection import StratifiedKFold

    held_out = np.zeros(len(radii))
    for train, test in StratifiedKFold(folds, shuffle=True, random_state=0).split(features, signs):
        fit = _RobustLogistic(features[train], signs[train])
        for index, candidate in enumerate(radii):
            fit.solve(candidate)
            losses = np.logaddexp(0, -signs[test] * fit.scores(features[test]))
            held_out[index] += np.minimum(losses, 5).sum() / len(signs)
    return held_out, _RobustLogistic(features, signs).solve(radius)


class _RobustLogistic:
    def __init__(self, features: Floats, signs: Floats) -> None:
        import cvxpy as cp

        self._centre, self._scale = features.mean(axis=0), features.std(axis=0)
        self._weights, self._intercept = cp.Variable(features.shape[1]), cp.Variable()
        self._radius = cp.Parameter(nonneg=True)
        scores = (features - self._centre) / self._scale @ self._weights + self._intercept
        loss = cp.sum(cp.logistic(-cp.multiply(signs, scores))) / len(signs)
        self._problem = cp.Problem(cp.Minimize(loss + self._radius * cp.norm(self._weights)))

    def solve(self, radius: float) -> float:
        self._radius.value = radius
        # With its default step, Clarabel fails on a fifth of the fits to spambase.
        return float(self._problem.solve(solver="CLARABEL", max_step_fraction=0.9))

    def scores(self, features: Floats) -> Floats:
        return (features - self._centre) / self._scale @ self._weights.value + self._intercept.value
