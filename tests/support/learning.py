"""Simulated rows for the learning tests."""

import numpy as np


def simulated_classes(rows=40, width=3, seed=0):
    """Correlated features, and overlapping classes of -1 and 1."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rows, width)) @ (np.eye(width) + 0.3)
    scores = features @ np.resize([1.5, -1.0, 0.0], width) + rng.logistic(size=rows)
    return features, np.where(scores > np.quantile(scores, 0.6), 1.0, -1.0)


def ball(radius, **options):
    return {"type": "wasserstein", "radius": radius, **options}
