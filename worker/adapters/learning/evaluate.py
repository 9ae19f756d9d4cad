"""`learning/evaluate`."""

import math
from dataclasses import dataclass, field

import numpy as np

from schemas.areas.learning.evaluate import (
    EvaluatedModel,
    EvaluateRequest,
    EvaluateResult,
    SplitStatistic,
)
from schemas.errors import quoted
from worker.adapters.learning.data import as_numbers, as_signs, read_rows, warn_if_degenerate
from worker.adapters.learning.fit import recipe_of
from worker.context import JobContext
from worker.solvers.arrays import Floats
from worker.solvers.errors import SolverError
from worker.solvers.learning.evaluation import SplitScore, score_split, training_rows
from worker.solvers.learning.problem import Criterion
from worker.solvers.learning.recipe import MetricLearning, RadiusSearch, Recipe


@dataclass
class _Entrant:
    name: str
    recipe: Recipe
    pointer: str
    scores: list[SplitScore] = field(default_factory=list)


def evaluate(request: EvaluateRequest, context: JobContext) -> EvaluateResult:
    table, labels = read_rows(request.features, request.target, "target", context)
    size = request.training_size(len(table))
    losses = {model.loss for model in request.models}
    signs = as_signs(labels)[1] if losses - {"squared"} else None
    numbers = as_numbers(labels) if "squared" in losses else None
    entrants = []
    for index, model in enumerate(request.models):
        pointer = f"/models/{index}"
        recipe = recipe_of(model, table.columns, pointer, context, request.noise)
        entrants.append(_Entrant(model.name, recipe, pointer))
    baselines = _baselines(signs, size, context) if request.baselines and signs is not None else []
    warn_if_degenerate(table, context)
    context.solver = "repeated splits"
    splits = []
    for repeat in range(request.repeats):
        context.progress(repeat / request.repeats, f"split {repeat + 1} of {request.repeats}")
        train = training_rows(
            len(table), size, signs, np.random.default_rng([request.seed, repeat])
        )
        if request.include:
            splits.append(table.positions()[train].tolist())
        for entrant in entrants + baselines:
            target = numbers if entrant.recipe.criterion.loss == "squared" else signs
            assert target is not None
            # A stream of its own keeps a model's scores the same in any company.
            rng = np.random.default_rng([request.seed, repeat, 1])
            try:
                entrant.scores.append(score_split(table.values, target, train, entrant.recipe, rng))
            except SolverError as error:
                message = f"{quoted(entrant.name)}, split {repeat + 1}: {error.message}"
                raise type(error)(message, entrant.pointer) from error
    for entrant in entrants:
        lacking = sum(score.lacks_metric for score in entrant.scores)
        if lacking and isinstance(entrant.recipe.metric, MetricLearning):
            context.warn(
                "identity_metric",
                f"For {quoted(entrant.name)}, the trusted side information favoured no metric in "
                f"{lacking} of {request.repeats} splits, where the identity was used.",
            )
    return EvaluateResult(
        models=[_summary(entrant, bool(splits)) for entrant in entrants],
        baselines=[_summary(entrant, bool(splits)) for entrant in baselines] or None,
        train_size=size,
        test_size=len(table) - size,
        repeats=request.repeats,
        splits=splits or None,
    )


def _baselines(signs: Floats, size: int, context: JobContext) -> list[_Entrant]:
    plain = _Entrant("logistic", Recipe(Criterion("logistic"), 0.0), "/baselines")
    if size < RadiusSearch().folds or min((signs > 0).sum(), (signs < 0).sum()) < 2:
        context.warn("few_rows", "There are too few rows to cross-validate the L1 baseline.")
        return [plain]
    # The L1 penalty is the worst case over moves measured in the maximum norm.
    sparse = Recipe(Criterion("logistic", norm=math.inf), RadiusSearch())
    return [plain, _Entrant("logistic_l1", sparse, "/baselines")]


def _summary(entrant: _Entrant, with_values: bool) -> EvaluatedModel:
    def statistic(name: str) -> SplitStatistic:
        values = np.array([getattr(score, name) for score in entrant.scores])
        unit = float(values.max()) or 1.0
        std = unit * float(np.std(values / unit, ddof=1)) if len(values) > 1 else 0.0
        listed = values.tolist() if with_values else None
        return SplitStatistic(mean=float(values.mean()), std=std, values=listed)

    return EvaluatedModel(
        name=entrant.name,
        train_loss=statistic("train_loss"),
        test_loss=statistic("test_loss"),
        accuracy=None if entrant.recipe.criterion.loss == "squared" else statistic("accuracy"),
        radius=statistic("radius"),
    )
