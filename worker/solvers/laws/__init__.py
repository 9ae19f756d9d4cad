"""Distributions of one number, and the ways to put them on finitely many points."""

from worker.solvers.laws.base import Law
from worker.solvers.laws.discrete import Discrete
from worker.solvers.laws.discretize import cell_means, discretize, equal_cells, split_onto
from worker.solvers.laws.extreme import Gev, Gpd
from worker.solvers.laws.families import Gamma, Lognormal, Normal, StudentT, Uniform

__all__ = [
    "Discrete",
    "Gamma",
    "Gev",
    "Gpd",
    "Law",
    "Lognormal",
    "Normal",
    "StudentT",
    "Uniform",
    "cell_means",
    "discretize",
    "equal_cells",
    "split_onto",
]
