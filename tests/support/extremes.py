"""Spectral models, and their densities as the paper prints them."""

import numpy as np
from scipy.special import gamma

from worker.solvers.extremes.spectral import FAMILIES, SpectralModel


def spectral(name, *parameters):
    return SpectralModel(FAMILIES[name], np.array(parameters, dtype=float))


def printed_density(model, w):
    if model.family.name == "husler_reiss":
        (lam,) = model.parameters
        score = lam + np.log((1 - w) / w) / (2 * lam)
        return np.exp(-(score**2) / 2) / (w**2 * (1 - w) * 4 * lam * np.sqrt(2 * np.pi))
    product = w * (1 - w)
    if model.family.name == "asymmetric_logistic":
        a, b1, b2 = model.parameters
        total = (b1 / w) ** (1 / a) + (b2 / (1 - w)) ** (1 / a)
        return (1 - a) / (2 * a) * (b1 * b2) ** (1 / a) / product ** (1 + 1 / a) * total ** (a - 2)
    rho, a = model.parameters
    constant = (1 - rho**2) ** ((a + 1) / 2) * gamma(a / 2 + 1) / gamma((a + 1) / 2)
    form = w ** (2 / a) - 2 * rho * product ** (1 / a) + (1 - w) ** (2 / a)
    return constant / (2 * a * np.sqrt(np.pi)) * product ** (1 / a - 1) * form ** (-a / 2 - 1)


def logistic_sample(dependence, rows, columns, seed=0):
    """Unit Frechet rows with logistic dependence, as a positive stable mixture."""
    rng, a = np.random.default_rng(seed), dependence
    angle, wait = rng.uniform(0, np.pi, (rows, 1)), rng.exponential(size=(rows, 1))
    stable = np.sin(a * angle) / np.sin(angle) ** (1 / a)
    stable *= (np.sin((1 - a) * angle) / wait) ** (1 / a - 1)
    return (stable / rng.exponential(size=(rows, columns))) ** a
