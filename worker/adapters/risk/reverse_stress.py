"""`risk/reverse-stress`."""

import math
from dataclasses import replace

from schemas.areas.risk.measure import ReverseStressRequest, ReverseStressResult
from schemas.errors import InputError
from schemas.results import Certificate
from worker.adapters.conversions import to_ball, to_measure
from worker.adapters.risk.scenarios import (
    included_parts,
    nominal_value,
    read_book,
    solver_name,
    warn_of_limits,
)
from worker.context import JobContext
from worker.solvers.risk.radius.reverse import smallest_radius


def reverse_stress(request: ReverseStressRequest, context: JobContext) -> ReverseStressResult:
    measure = to_measure(request.measure)
    book = read_book(request, measure, context)
    nominal = nominal_value(measure, book.scenarios)
    ball = to_ball(request.ambiguity, 0.0, book.columns)
    found = smallest_radius(measure, book.scenarios, ball, request.target, context.progress)
    if found.worst.value == math.inf and found.gap == found.radius:
        raise InputError(
            "the worst case is infinite at every radius above 0, so no radius is the smallest: "
            "this loss function grows faster than the transport cost. Use a divergence ball, or "
            "a loss function that grows more slowly",
            "/measure/loss",
        )
    if found.radius == 0:
        context.warn(
            "target_already_reached",
            f"The nominal value {nominal:.6g} already reaches the target {request.target:.6g}.",
        )
    ball = replace(ball, radius=found.radius)
    warn_of_limits(measure, book.scenarios, ball, nominal, found.worst, context)
    certificate = Certificate.from_gap(found.gap)
    context.solver = solver_name(ball, certificate)
    return ReverseStressResult(
        nominal=nominal,
        worst_case=found.worst.value,
        radius=found.radius,
        target=request.target,
        certificate=certificate,
        **included_parts(request, measure, book, found.worst),
    )
