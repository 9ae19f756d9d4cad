"""Losses of several prices. `prices` has a row for each of d underlyings and N columns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from worker.solvers.arrays import Bools, Floats, Ints
from worker.solvers.risk.options.payoff import Payoff

_BLOCK_VALUES = 1 << 18


@dataclass(frozen=True)
class SeparableBook:
    """A sum over underlyings. So is the cost of a move, so each price moves by itself."""

    payoffs: list[Payoff]

    @property
    def end_slopes(self) -> Floats:
        """(d, 2): the slope far below and far above, in each price."""
        return np.array([payoff.slopes[[0, -1]] for payoff in self.payoffs])

    @property
    def is_exposed(self) -> Bools:
        return np.array([p.slopes.any() or p.intercepts.any() for p in self.payoffs])

    @property
    def lipschitz(self) -> float:
        return float(norm([np.abs(payoff.slopes).max() for payoff in self.payoffs]))

    @property
    def supremum(self) -> float:
        return sum(payoff.supremum for payoff in self.payoffs)

    def only(self, underlyings: Ints) -> "SeparableBook":
        return SeparableBook([self.payoffs[index] for index in underlyings])

    def divided(self, unit: float) -> "SeparableBook":
        return SeparableBook([payoff.divided(unit) for payoff in self.payoffs])

    def as_payoff(self) -> Payoff:
        """For a book on one underlying."""
        return self.payoffs[0]

    def respond(self, prices: Floats, step: float) -> tuple[Floats, Floats]:
        """The loss after the best move from each scenario, and |move / step|^2."""
        losses, efforts = np.zeros((2, prices.shape[1]))
        for payoff, row in zip(self.payoffs, prices, strict=True):
            loss, gradient = payoff.transform(step).respond(row)
            losses += loss
            efforts += gradient * gradient
        return losses, efforts

    def moved(self, prices: Floats, step: float) -> Floats:
        pairs = zip(self.payoffs, prices, strict=True)
        return np.array([row + step * f.transform(step).respond(row)[1] for f, row in pairs])

    def contributions(self, prices: Floats, weights: Floats) -> Floats:
        """Each underlying's weighted loss."""
        return np.array([f(row) @ weights for f, row in zip(self.payoffs, prices, strict=True)])


@dataclass(frozen=True)
class MaximumBook:
    """The largest of K affine pieces. Its transform raises each intercept by t |slope|^2 / 2."""

    slopes: Floats
    """(K, d)"""
    intercepts: Floats

    @property
    def end_slopes(self) -> Floats:
        return np.column_stack([self.slopes.min(axis=0), self.slopes.max(axis=0)])

    @property
    def is_exposed(self) -> Bools:
        return np.asarray(self.slopes.any(axis=0))

    @property
    def lipschitz(self) -> float:
        return float(max(norm(slope) for slope in self.slopes))

    @property
    def supremum(self) -> float:
        return math.inf if self.slopes.any() else float(self.intercepts.max())

    def only(self, underlyings: Ints) -> "MaximumBook":
        return MaximumBook(self.slopes[:, underlyings], self.intercepts)

    def divided(self, unit: float) -> "MaximumBook":
        return MaximumBook(self.slopes / unit, self.intercepts / unit)

    def as_payoff(self) -> Payoff:
        return Payoff.of_maximum(self.slopes[:, 0], self.intercepts)

    def respond(self, prices: Floats, step: float) -> tuple[Floats, Floats]:
        pieces, values = (
            np.concatenate(part) for part in zip(*self._best(prices, step), strict=True)
        )
        efforts = (self.slopes**2).sum(axis=1)[pieces]
        return values + step * efforts / 2, efforts

    def moved(self, prices: Floats, step: float) -> Floats:
        pieces = np.concatenate([pieces for pieces, _ in self._best(prices, step)])
        return prices + step * self.slopes[pieces].T

    def _best(self, prices: Floats, step: float) -> Iterator[tuple[Ints, Floats]]:
        """The best piece and the transform, a block of scenarios at a time."""
        raised = self.intercepts + step * (self.slopes**2).sum(axis=1) / 2
        block = max(1, _BLOCK_VALUES // len(raised))
        for start in range(0, prices.shape[1], block):
            values = prices[:, start : start + block].T @ self.slopes.T + raised
            pieces = values.argmax(axis=1)
            yield pieces, values[np.arange(len(values)), pieces]


Book = SeparableBook | MaximumBook
