"""The classical side of a fitted tail: its parameters, intervals, diagnostics and warnings."""

import numpy as np

from schemas.areas.extremes.quantile import (
    MAX_REFITTED_VALUES,
    ExtremeQuantileRequest,
    QuantileInterval,
)
from schemas.areas.extremes.quantile_result import (
    FittedTail,
    QqPoint,
    StabilityPoint,
    TailDiagnostics,
    TailGoodnessOfFit,
    TailStandardErrors,
)
from schemas.errors import InputError
from schemas.results import Interval
from worker.adapters.extremes.selection import Selection, tail_sign
from worker.adapters.extremes.targets import log_tails_of
from worker.context import JobContext
from worker.solvers.arrays import Floats
from worker.solvers.extremes.diagnostics import (
    goodness_of_fit,
    other_blocks,
    other_thresholds,
    qq_points,
    refitted,
)
from worker.solvers.extremes.fit import TailFit
from worker.solvers.extremes.intervals import (
    bootstrap_intervals,
    delta_intervals,
    profile_intervals,
)
from worker.solvers.progress import portion

_IRREGULAR_SHAPE = -0.5
# Anderson-Darling statistics that a right model passes in under one sample in a hundred.
_POOR_FIT = {"gev": 1.2, "gpd": 2.0}


def describe_fit(fit: TailFit) -> FittedTail:
    errors = None
    if fit.standard_errors is not None:
        location, scale, shape = fit.standard_errors
        errors = TailStandardErrors(
            location=location if fit.family == "gev" else None, scale=scale, shape=shape
        )
    return FittedTail(**vars(fit.model), standard_errors=errors, log_likelihood=fit.log_likelihood)


def intervals(
    request: ExtremeQuantileRequest,
    fit: TailFit,
    selection: Selection,
    log_tails: Floats,
    context: JobContext,
) -> list[Interval] | None:
    asked = request.interval or QuantileInterval()
    if not log_tails.size or (fit.covariance is None and asked.method != "bootstrap"):
        return None
    if asked.refits(len(log_tails)) * len(fit.values) > MAX_REFITTED_VALUES:
        raise InputError(
            f"this interval costs {asked.refits(len(log_tails)):,} fits of {len(fit.values):,} "
            f"values, above the limit of {MAX_REFITTED_VALUES:,} in all; use the delta method",
            "/interval",
        )
    progress = portion(context.progress, 0.3, 0.95)
    if asked.method == "delta":
        ends = delta_intervals(fit, log_tails, asked.level, selection.rate_error)
    elif asked.method == "profile":
        ends = profile_intervals(fit, log_tails, asked.level, progress)
    else:
        rng = np.random.default_rng(request.seed)
        found = bootstrap_intervals(
            fit, log_tails, asked.level, selection.rate_error, asked.resamples, rng, progress
        )
        ends = found.intervals
        if found.failed:
            context.warn(
                "resamples_dropped",
                f"{found.failed} of {asked.resamples} resamples have no fit and are left out.",
            )
    return [Interval(lower=low, upper=high) for low, high in np.sort(tail_sign(request) * ends)]


def diagnostics(
    request: ExtremeQuantileRequest, fit: TailFit, selection: Selection
) -> TailDiagnostics:
    model, observed = (tail_sign(request) * np.array(qq_points(fit))).tolist()
    return TailDiagnostics(
        qq=[QqPoint(model=x, observed=y) for x, y in zip(model, observed, strict=True)],
        goodness_of_fit=TailGoodnessOfFit(**vars(goodness_of_fit(fit))),
        stability=_stability(request, fit, selection),
    )


def _stability(
    request: ExtremeQuantileRequest, fit: TailFit, selection: Selection
) -> list[StabilityPoint]:
    chosen, sign, points = selection.extremes, tail_sign(request), []
    if chosen.threshold is None:
        choices = other_blocks(chosen, selection.sample if isinstance(request.block, int) else None)
    else:
        choices = other_thresholds(chosen, selection.sample, selection.used.run_length or 0)
    for extremes, other in refitted(choices, chosen, fit):
        first = log_tails_of(request, selection, extremes)[:1]
        errors = other.standard_errors
        points.append(
            StabilityPoint(
                block=extremes.block_size if extremes.threshold is None else None,
                threshold=None if extremes.threshold is None else sign * extremes.threshold,
                count=len(extremes.values),
                shape=other.model.shape,
                shape_standard_error=None if errors is None else errors[2],
                nominal=sign * other.model.level(first[0]) if (first < 0).any() else None,
            )
        )
    return points


def warn_of_fit(
    request: ExtremeQuantileRequest, fit: TailFit, checks: TailDiagnostics, context: JobContext
) -> None:
    model = fit.model
    if model.shape <= _IRREGULAR_SHAPE:
        errors = "are not reliable" if fit.covariance is not None else "do not exist at shape -1"
        context.warn(
            "irregular_shape",
            f"The shape is {model.shape:.3g}, at or below {_IRREGULAR_SHAPE}: standard errors and "
            f"likelihood intervals {errors}. The model ends at "
            f"{tail_sign(request) * model.upper_end:.6g}, and no law in the ball goes further.",
        )
    statistic = checks.goodness_of_fit.anderson_darling
    if statistic > _POOR_FIT[fit.family]:
        context.warn(
            "poor_fit",
            f"The Anderson-Darling statistic is {statistic:.3g}, too high for a "
            f"{fit.family.upper()}; coarse rounding raises it too. See the diagnostics, and try "
            "longer blocks or a more extreme threshold.",
        )
