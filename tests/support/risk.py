"""Definitions of the risk measures and divergences, written apart from the solvers'."""

import math

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, rel_entr

from worker.solvers.conic import solve_conic
from worker.solvers.risk import measures as m
from worker.solvers.risk.balls import DivergenceBall

NAMES = ("kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation")
THREE_PIECES = m.PiecewiseLinearLoss((0.05, 1.0, 4.0), (1.0, 0.1, 2.0))
FLAT_START = m.PiecewiseLinearLoss((0.0, 1.0, 2.0), (0.0, 0.0, -1.0))


def balls(radius):
    named = [DivergenceBall(name, radius) for name in NAMES]
    return named + [DivergenceBall("renyi", radius, order) for order in (1.0, 1.5, 4.0)]


def label(ball):
    return f"{ball.name}{ball.order:g}"


def sample(rows=25, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_t(5, rows), rng.dirichlet(np.full(rows, 4.0))


def divergence(ball, q, p):
    q, p = (np.asarray(each)[np.add(q, p) > 0] for each in (q, p))
    with np.errstate(divide="ignore"):
        if ball.name == "renyi" and ball.order > 1:
            logs = ball.order * np.log(q) + (1 - ball.order) * np.log(p)
            return logsumexp(logs) / (ball.order - 1)
        terms = {
            "kl": rel_entr(q, p),
            "renyi": rel_entr(q, p),
            "burg": rel_entr(p, q),
            "j": rel_entr(q, p) + rel_entr(p, q),
            "chi2": (q - p) ** 2 / q,
            "modified_chi2": (q - p) ** 2 / p,
            "hellinger": (np.sqrt(q) - np.sqrt(p)) ** 2,
            "variation": np.abs(q - p),
        }
    return terms[ball.name].sum()


def ball_constraints(ball, q, p):
    if ball.name == "renyi" and ball.order > 1:
        share = 1 - 1 / ball.order
        inside = cp.pnorm(cp.multiply(p**-share, q), ball.order) <= math.exp(share * ball.radius)
    else:
        distances = {
            "kl": lambda: cp.rel_entr(q, p),
            "renyi": lambda: cp.rel_entr(q, p),
            "burg": lambda: cp.rel_entr(p, q),
            "j": lambda: cp.rel_entr(q, p) + cp.rel_entr(p, q),
            "chi2": lambda: cp.multiply(p, cp.inv_pos(q / p)) - q,
            "modified_chi2": lambda: cp.square(q - p) / p,
            "hellinger": lambda: 2 * q - 2 * cp.multiply(np.sqrt(p), cp.sqrt(q)),
            "variation": lambda: cp.abs(q - p),
        }
        inside = cp.sum(distances[ball.name]()) <= ball.radius
    return [inside, q >= 0, cp.sum(q) == 1]


def maximise(objective, constraints):
    return solve_conic(cp.Problem(cp.Maximize(objective), constraints))


def penalty(measure, z):
    """The function of loss - t whose mean is 0 at an expectile or a shortfall risk."""
    match measure:
        case m.Expectile(level):
            return level * np.maximum(z, 0) + (1 - level) * np.minimum(z, 0)
        case m.Shortfall(m.ExponentialLoss(rate), tolerance):
            return np.exp(np.minimum(rate * z, 300)) - tolerance
        case m.Shortfall(m.PowerLoss(exponent), tolerance):
            return np.maximum(z, 0) ** exponent - tolerance
    pieces = np.multiply.outer(z, measure.loss.slopes) + measure.loss.intercepts
    return pieces.max(axis=-1) - measure.tolerance


def risk(measure, x, p):
    x, p = np.asarray(x), np.asarray(p)
    match measure:
        case m.Mean():
            return p @ x
        case m.Probability(threshold):
            return p[x > threshold].sum()
        case m.StopLoss(threshold):
            return p @ np.maximum(x - threshold, 0)
        case m.ValueAtRisk(level):
            return min(t for t in x if p[x <= t].sum() >= level - 1e-13)
        case m.ExpectedShortfall(level):
            return min(t + p @ np.maximum(x - t, 0) / (1 - level) for t in x)
    ends = x.min() - 1e3, x.max() + 1e3
    return brentq(lambda t: p @ penalty(measure, x - t), *ends, xtol=1e-13, maxiter=500)


def transport_cost(ball, scenarios, law):
    """Also checks that the law's atoms share out the scenarios' probabilities."""
    given = np.bincount(law.sources, law.probabilities, len(scenarios.losses))
    np.testing.assert_allclose(given, scenarios.probabilities, atol=1e-14)
    moves = law.factors(scenarios) - scenarios.factors[law.sources]
    lengths = np.linalg.norm(moves, ball.norm, axis=1)
    return (law.probabilities @ lengths**ball.order) ** (1 / ball.order)
