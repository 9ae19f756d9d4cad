"""A whole fit: standardise, learn the metric, choose the radius, solve."""

from dataclasses import dataclass

import numpy as np

from worker.solvers.arrays import Floats
from worker.solvers.errors import require_gap
from worker.solvers.learning.costs import LinearCost, QuadraticCost
from worker.solvers.learning.exact import ExactFit
from worker.solvers.learning.geometry import Geometry
from worker.solvers.learning.losses import row_losses
from worker.solvers.learning.problem import Linear, constant_score, worst_case_loss
from worker.solvers.learning.quadratic_bracket import bracket
from worker.solvers.learning.recipe import RadiusSearch, Recipe
from worker.solvers.learning.selection import Selection, candidate_shrinkages, select
from worker.solvers.learning.sgd import fit_by_sgd
from worker.solvers.norms import dual_norm
from worker.solvers.progress import Progress, no_progress, portion

# How far above the optimum a stochastic fit may end, as a share of a constant model's loss.
SGD_GAP = 0.03
# Outside this range of radii, beside the one that leaves a constant model, moves are not sampled.
_NEGLIGIBLE_RADIUS, _HOPELESS_RADIUS = 1e-12, 1e3


@dataclass(frozen=True)
class Bound:
    worst_case: float
    gap: float
    """To the proven lower bound on all models; for a bracket, up to its proven end."""
    is_bracket: bool = False


class Training:
    """Fits on construction. `model` is in the features' own units."""

    def __init__(
        self,
        features: Floats,
        target: Floats,
        recipe: Recipe,
        rng: np.random.Generator,
        progress: Progress = no_progress,
    ) -> None:
        self._recipe, self._target = recipe, target
        self.geometry = Geometry(features, target, recipe, rng)
        self.selection: Selection | None = None
        self.steps: int | None = None
        shrinkages = candidate_shrinkages(recipe, self.geometry)
        if isinstance(recipe.radius, RadiusSearch) or len(shrinkages) > 1:
            searching = portion(progress, 0, 0.5 if recipe.sgd else 0.9)
            self.selection = select(features, target, recipe, self.geometry, rng, searching)
            self.radius = self.selection.chosen.radius
            self.shrinkage = self.selection.chosen.shrinkage
            progress = portion(progress, 0.5 if recipe.sgd else 0.9, 1)
        else:
            self.radius, self.shrinkage = recipe.radius, shrinkages[0]
        progress(0.0, "fitting")
        factor = self.geometry.factor(self.shrinkage)
        fitter = self.geometry.fitter(factor)
        exact = fitter.fit(self.radius)
        self._bound: Bound | None = Bound(exact.worst_case, exact.gap)
        self._found = exact.model
        self._constant = Linear(0 * exact.model.weights, constant_score(recipe.criterion.loss, target))
        if recipe.sgd and recipe.quadratic:
            assert factor is not None
            self._found, factor = Linear(factor @ exact.model.weights, exact.model.intercept), None
            self._bound = None
            largest = fitter.largest_radius
            if _NEGLIGIBLE_RADIUS * largest < self.radius < _HOPELESS_RADIUS * largest:
                self._descend(self._quadratic_cost(), self._found, self.radius, rng, progress)
        elif recipe.sgd and self.radius < fitter.largest_radius:
            design = self.geometry.design(factor)
            radius = self.radius if self.radius > _NEGLIGIBLE_RADIUS * fitter.largest_radius else 0.0
            cost = LinearCost(design, recipe.criterion.norm)
            self._descend(cost, self._constant, radius, rng, progress)
            self._bound = self._measured(design, exact)
        self.model = self.geometry.in_own_units(self._found, factor)

    def bound(self) -> Bound:
        """The worst-case expected loss of `model`."""
        if self._bound is not None:
            return self._bound
        cost, criterion = self._quadratic_cost(), self._recipe.criterion
        lower, upper = bracket(criterion, cost, self._target, self._found, self.radius)
        return Bound(lower, upper - lower, is_bracket=True)

    def _quadratic_cost(self) -> QuadraticCost:
        return QuadraticCost(self.geometry.points, self.geometry.metric(self.shrinkage))

    def _descend(
        self,
        cost: LinearCost | QuadraticCost,
        start: Linear,
        radius: float,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        criterion, settings = self._recipe.criterion, self._recipe.sgd
        assert settings is not None
        fit = fit_by_sgd(criterion, cost, self._target, radius, start, settings, rng, progress)
        self._found, self.steps = fit.model, fit.steps

    def _measured(self, design: Floats, exact: ExactFit) -> Bound:
        """The exact worst case of the stochastic fit, against the exact solver's proven bound."""
        criterion, target = self._recipe.criterion, self._target
        reach = self.radius * dual_norm(self._found.weights, criterion.norm)
        value = worst_case_loss(criterion, self._found.scores(design), target, reach)
        constant = float(row_losses(criterion.loss, self._constant.scores(design), target).mean())
        if constant < value:
            self._found, value = self._constant, constant
        gap = value - (exact.worst_case - exact.gap)
        return Bound(value, require_gap(gap, SGD_GAP * constant, "the stochastic gradient method"))
