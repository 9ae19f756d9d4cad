"""`extremes/quantile`."""

import math
from dataclasses import dataclass

from schemas.areas.extremes.quantile import ExtremeQuantileRequest
from schemas.areas.extremes.quantile_result import (
    ExceedanceProbability,
    ExtremeQuantile,
    ExtremeQuantileResult,
    FittedTail,
    ObservationExceedance,
    TailReweighting,
)
from schemas.errors import InputError
from schemas.results import Certificate, Interval, WorstCasePoint
from worker.adapters.extremes.ball import Ball, choose_ball
from worker.adapters.extremes.fitted import describe_fit, diagnostics, intervals, warn_of_fit
from worker.adapters.extremes.selection import Selection, select_extremes, tail_sign
from worker.adapters.extremes.targets import checked_log_tails
from worker.context import JobContext
from worker.solvers.arrays import Floats
from worker.solvers.extremes.fit import fit_tail
from worker.solvers.extremes.tail_model import TailModel
from worker.solvers.extremes.worst_case import worst_log_tail, worst_quantile, worst_shape


def extreme_quantile(request: ExtremeQuantileRequest, context: JobContext) -> ExtremeQuantileResult:
    context.solver = "Renyi two-point equation"
    if request.model is not None:
        return _of_given_model(request, context)
    context.solver = f"maximum likelihood by Newton steps, {context.solver}"
    selection = select_extremes(request, context)
    extremes = selection.extremes
    source = "/maxima" if request.maxima else "/sample"
    fit = fit_tail(extremes.values, extremes.threshold, source)
    log_tails = checked_log_tails(request, selection)
    ball = choose_ball(request, fit.model, context, fit, selection, log_tails)
    bounds = _Bounds(request, fit.model, ball, [])
    quantiles = bounds.quantiles(log_tails, intervals(request, fit, selection, log_tails, context))
    exceedances = bounds.exceedances(selection)
    checks = diagnostics(request, fit, selection)
    warn_of_fit(request, fit, checks, context)
    return bounds.result(describe_fit(fit), quantiles, exceedances, context).model_copy(
        update={
            "choices": selection.choices + ball.choices,
            "data": selection.used,
            "diagnostics": checks,
        }
    )


def _of_given_model(request: ExtremeQuantileRequest, context: JobContext) -> ExtremeQuantileResult:
    assert request.model is not None
    parameters = request.model.model_dump()
    model = TailModel(**parameters)
    bounds = _Bounds(request, model, choose_ball(request, model, context), [])
    quantiles = bounds.quantiles(checked_log_tails(request, None), None)
    return bounds.result(FittedTail(**parameters), quantiles, bounds.exceedances(None), context)


@dataclass(frozen=True)
class _Bounds:
    request: ExtremeQuantileRequest
    model: TailModel
    ball: Ball
    gaps: list[float]

    def quantiles(self, log_tails: Floats, ranges: list[Interval] | None) -> list[ExtremeQuantile]:
        request, sign, found = self.request, tail_sign(self.request), []
        for index, log_tail in enumerate(log_tails.tolist()):
            worst = worst_quantile(self.model, log_tail, self.ball.order, self.ball.radius)
            self.gaps.append(worst.gap)
            reweighting = TailReweighting(
                split=sign * worst.value,
                nominal_probability=math.exp(worst.nominal_log_tail),
                probability=math.exp(log_tail),
            )
            found.append(
                ExtremeQuantile(
                    return_period=request.return_periods[index] if request.return_periods else None,
                    level=request.levels[index] if request.levels else None,
                    nominal=sign * float(self.model.level(log_tail)),
                    interval=ranges[index] if ranges else None,
                    worst_case=sign * worst.value,
                    curve=self._curve(log_tail),
                    distribution=reweighting if request.include else None,
                )
            )
        return found

    def _curve(self, log_tail: float) -> list[WorstCasePoint] | None:
        curve = []
        for radius in self.request.radii or ():
            worst = worst_quantile(self.model, log_tail, self.ball.order, radius)
            self.gaps.append(worst.gap)
            value = tail_sign(self.request) * worst.value
            curve.append(WorstCasePoint(radius=radius, worst_case=value))
        return curve or None

    def exceedances(self, selection: Selection | None) -> list[ExceedanceProbability]:
        sign, found = tail_sign(self.request), []
        threshold = selection.extremes.threshold if selection else None
        for index, value in enumerate(self.request.exceedances_of or ()):
            if threshold is not None and sign * value < threshold:
                raise InputError(
                    f"{value:g} is short of the threshold {sign * threshold:g}, where the model "
                    "begins; move the threshold, or count the observations",
                    f"/exceedances_of/{index}",
                )
            nominal = float(self.model.log_tail(sign * value))
            worst, gap = worst_log_tail(nominal, self.ball.order, self.ball.radius)
            self.gaps.append(gap)
            found.append(_exceedance(value, nominal, worst, selection))
        return found

    def result(
        self,
        described: FittedTail,
        quantiles: list[ExtremeQuantile],
        exceedances: list[ExceedanceProbability],
        context: JobContext,
    ) -> ExtremeQuantileResult:
        shape = worst_shape(self.model.shape, self.ball.order, self.ball.radius)
        if math.isinf(shape):
            context.warn(
                "unbounded",
                "At order 1 the worst-case tail falls only like a logarithm, so worst_case_shape "
                "is null, as is any bound beyond the range of a double. Use an order above 1.",
            )
        return ExtremeQuantileResult(
            model=described,
            order=self.ball.order,
            radius=self.ball.radius,
            worst_case_shape=shape,
            quantiles=quantiles or None,
            exceedances=exceedances or None,
            curve=quantiles[0].curve if quantiles else None,
            certificate=Certificate.from_gap(max(self.gaps)),
            choices=self.ball.choices,
            calibration=self.ball.calibration,
        )


def _exceedance(
    value: float, nominal: float, worst: float, selection: Selection | None
) -> ExceedanceProbability:
    """From the log tail probabilities of one extreme."""
    main = ObservationExceedance(nominal=math.exp(nominal), worst_case=math.exp(worst))
    if selection is None:
        return ExceedanceProbability(value=value, **dict(main))
    convert = selection.extremes.per_observation
    single = ObservationExceedance(nominal=convert(nominal), worst_case=convert(worst))
    if selection.extremes.threshold is None:
        in_blocks = single if selection.used.block else None
        return ExceedanceProbability(value=value, **dict(main), per_observation=in_blocks)
    yearly = None
    if years := selection.used.years:
        rate = selection.used.count / years
        yearly = ObservationExceedance(
            nominal=rate * main.nominal, worst_case=rate * main.worst_case
        )
    return ExceedanceProbability(value=value, **dict(single), per_year=yearly)
