"""Balls of distributions around weighted scenarios. `dataclasses.replace` changes a radius."""

from dataclasses import dataclass
from typing import Literal

from worker.solvers.arrays import Floats

DivergenceName = Literal[
    "kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation", "renyi"
]


@dataclass(frozen=True)
class DivergenceBall:
    """The reweightings q of the nominal probabilities p with D(q, p) <= radius."""

    name: DivergenceName
    radius: float
    order: float = 1.0
    """Of a Renyi ball, at least 1. Order 1 is Kullback-Leibler."""

    @property
    def reaches_impossible(self) -> bool:
        """Whether a scenario of probability zero can gain weight at a finite divergence."""
        return self.name in ("burg", "chi2", "hellinger", "variation")


@dataclass(frozen=True)
class Box:
    """low <= scenario <= high, each of shape (columns,) and infinite where there is no bound."""

    low: Floats
    high: Floats


@dataclass(frozen=True)
class Polyhedron:
    """matrix @ scenario <= bound, of shapes (faces, columns) and (faces,)."""

    matrix: Floats
    bound: Floats


Support = Box | Polyhedron


@dataclass(frozen=True)
class WassersteinBall:
    """The laws reached by moves within the support that have E |move|^order <= radius^order."""

    radius: float
    order: int = 1
    norm: float = 1.0
    """1.0, 2.0 or math.inf."""
    support: Support | None = None


Ball = DivergenceBall | WassersteinBall
