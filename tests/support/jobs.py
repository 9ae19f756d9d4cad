"""Small requests, on simulated data, for tests of the service itself."""

import numpy as np

KIND = "risk/measure"
QUICK = {
    "losses": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    "measure": {"type": "es", "level": 0.75},
    "ambiguity": {"type": "kl", "radius": 0.01},
}


def heavy(resamples=20):
    """A job for the heavy queue, whose time grows with `resamples`."""
    return {
        "losses": np.random.default_rng(0).standard_t(4, 20_000).round(4).tolist(),
        "measure": {"type": "expectile", "level": 0.9},
        "ambiguity": {"type": "kl", "radius": {"rule": "bootstrap", "resamples": resamples}},
    }


def endless():
    """A job that outlasts any test."""
    return heavy(resamples=100_000)
