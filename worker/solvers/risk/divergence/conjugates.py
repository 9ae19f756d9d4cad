"""The weights that maximise s'q - D(q, p), as functions of the dual scores s.

Each class works on a state z = s + origin. A power divergence's weights have a pole or a kink at
one score, and measuring from there keeps the digits of the scenarios near it.
"""

import math

import numpy as np
from scipy.special import wrightomega

from worker.solvers.arrays import Floats
from worker.solvers.risk.balls import DivergenceBall
from worker.solvers.risk.divergence.formulas import curvature, divergence_of_ratios, power


class SquaredDistance:
    """D = the sum of (q - p)^2 / m."""

    origin = 0.0
    curvature = 2.0

    def __init__(self, p: Floats, dominating: Floats, radius: float) -> None:
        self.p, self._halves, self.budget = p, dominating / 2, radius

    def changes(self, state: Floats) -> Floats:
        """q - p."""
        return np.maximum(self._halves * state, -self.p)

    def rates(self, state: Floats, changes: Floats) -> Floats:
        """dq / ds."""
        return self._halves * (self._halves * state >= -self.p)

    def size(self, state: Floats, changes: Floats) -> float:
        return float(changes @ (changes / self._halves)) / 2


class SmoothDivergence:
    """Any divergence but `variation`, for p > 0. A Renyi ball is bounded by its power sum."""

    def __init__(self, p: Floats, ball: DivergenceBall) -> None:
        self.p, self._ball, self.curvature = p, ball, curvature(ball)
        self._power = None if ball.name == "j" else power(ball)
        k = self._power or 0.0
        self.origin = self.curvature / k if abs(k) > 0.01 else 0.0
        self.budget = self._power_sum(max(ball.radius, 1e-250))

    def changes(self, state: Floats) -> Floats:
        return self.p * (self._ratios(state) - 1)

    def rates(self, state: Floats, changes: Floats) -> Floats:
        ratios = self._ratios(state)
        if self._power is None:
            return self.p * ratios * (ratios / (1 + ratios))
        bases = self._power * state + (0.0 if self.origin else self.curvature)
        return self.p * ratios / np.maximum(bases, 1e-300)

    def size(self, state: Floats, changes: Floats) -> float:
        return self._power_sum(divergence_of_ratios(self._ball, self._ratios(state), self.p))

    def _ratios(self, state: Floats) -> Floats:
        """Infinite beyond a pole."""
        k = self._power
        if k is None:
            return 1 / wrightomega(1 - state)
        if k == 0:
            return np.exp(state)
        if self.origin:
            return np.abs(np.maximum(state / self.origin, 0.0)) ** (1 / k)
        return np.exp(np.log1p(np.maximum(state * (k / self.curvature), -1)) / k)

    def _power_sum(self, distance: float) -> float:
        if self._ball.name != "renyi" or not self._power:
            return distance
        return math.expm1(min(self._power * distance, 700.0)) / self._power


Conjugate = SquaredDistance | SmoothDivergence
