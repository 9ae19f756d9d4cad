"""`risk/measure`."""

from dataclasses import replace
from typing import Any

import numpy as np

from schemas.ambiguity import BootstrapRule, ConfidenceRule, Distance, MomentSet
from schemas.areas.risk.measure import RiskMeasureRequest, RiskMeasureResult
from schemas.calibration import RadiusCalibration
from schemas.results import WorstCasePoint
from worker.adapters.conversions import to_ball, to_measure
from worker.adapters.radius_rules import (
    bootstrap_calibration,
    confidence_radius,
    warn_if_cells_hide_risk,
)
from worker.adapters.risk.moment_set import over_moment_set
from worker.adapters.risk.scenarios import (
    Book,
    included_parts,
    nominal_value,
    read_book,
    solver_name,
    warn_of_limits,
    widest_certificate,
)
from worker.context import JobContext
from worker.solvers.progress import portion
from worker.solvers.risk.balls import Ball
from worker.solvers.risk.measures import Measure
from worker.solvers.risk.radius.bootstrap import bootstrap_radius
from worker.solvers.risk.scenarios import Scenarios
from worker.solvers.risk.worst_case import worst_case

_BOOTSTRAP_SHARE = 0.9


def measure(request: RiskMeasureRequest, context: JobContext) -> RiskMeasureResult:
    risk, ambiguity = to_measure(request.measure), request.ambiguity
    book = read_book(request, risk, context)
    nominal = nominal_value(risk, book.scenarios)
    if isinstance(ambiguity, MomentSet):
        return over_moment_set(request, ambiguity, risk, book, nominal, context)
    ball, rule = to_ball(ambiguity, 0.0, book.columns), ambiguity.radius
    calibrated: dict[str, Any] = {}
    progress = context.progress
    if isinstance(rule, ConfidenceRule):
        radius, calibration, book = _confidence(rule, ambiguity, book, request.seed, context)
        calibrated = {"calibration": calibration}
        if calibration.reduced:
            calibrated["unreduced_nominal"] = nominal
            nominal = nominal_value(risk, book.scenarios)
    elif isinstance(rule, BootstrapRule):
        radius, calibration = _bootstrap(rule, risk, book.scenarios, ball, request.seed, context)
        calibrated, progress = {"calibration": calibration}, portion(progress, _BOOTSTRAP_SHARE, 1)
    else:
        assert isinstance(rule, float)
        radius = rule
    ball = replace(ball, radius=radius)
    worst = worst_case(risk, book.scenarios, ball)
    warn_of_limits(risk, book.scenarios, ball, nominal, worst, context)
    if "unreduced_nominal" in calibrated:
        warn_if_cells_hide_risk(worst.value, calibrated["unreduced_nominal"], context)
    curve, gaps = [], [worst.gap]
    for index, each in enumerate(radii := request.radii or []):
        progress((index + 1) / (len(radii) + 1), f"radius {each:g}")
        point = worst_case(risk, book.scenarios, replace(ball, radius=each))
        curve.append(WorstCasePoint(radius=each, worst_case=max(point.value, nominal)))
        gaps.append(point.gap)
    certificate = widest_certificate(gaps)
    context.solver = solver_name(ball, certificate)
    return RiskMeasureResult(
        nominal=nominal,
        worst_case=max(worst.value, nominal),
        radius=radius,
        certificate=certificate,
        curve=curve or None,
        **calibrated,
        **included_parts(request, risk, book, worst),
    )


def _confidence(
    rule: ConfidenceRule, distance: Distance, book: Book, seed: int, context: JobContext
) -> tuple[float, RadiusCalibration, Book]:
    given = book.scenarios
    found = confidence_radius(
        rule, distance, given.factors, given.probabilities, context, seed, along=given.losses
    )
    if found.calibration.reduced:
        cells = Scenarios.of_book(found.points, -given.exposures, found.probabilities)
        book = replace(book, scenarios=cells)
    return found.radius, found.calibration, book


def _bootstrap(
    rule: BootstrapRule,
    risk: Measure,
    scenarios: Scenarios,
    ball: Ball,
    seed: int,
    context: JobContext,
) -> tuple[float, RadiusCalibration]:
    found = bootstrap_radius(
        risk,
        scenarios,
        ball,
        rule.reliability,
        rule.resamples,
        np.random.default_rng(seed),
        rule.candidates,
        portion(context.progress, 0, _BOOTSTRAP_SHARE),
    )
    return found.radius, bootstrap_calibration(rule, found)
