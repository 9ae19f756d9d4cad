"""Reading and doubting the inputs that the risk, portfolio and decision analyses have in common."""

import numpy as np

from schemas.inputs import Series
from schemas.measures import Measure
from worker.context import JobContext, as_probabilities
from worker.frames import Frame, align
from worker.solvers.arrays import Floats
from worker.solvers.risk.tail import upper_tail
from worker.suspect import warn_if_thin_tail

LARGEST_USUAL_TAIL_MASS = 0.1


def with_probabilities(
    frame: Frame, probabilities: Series | None, context: JobContext
) -> tuple[Frame, Floats | None]:
    """The rows that have a probability, and those probabilities if any were given."""
    if probabilities is None:
        return frame, None
    frame, given = align(frame, context.series(probabilities, "/probabilities"))
    return frame, as_probabilities(given.values, "/probabilities")


def warn_if_tail_mass(measure: Measure, context: JobContext) -> None:
    level = getattr(measure, "level", 1.0)
    if level <= LARGEST_USUAL_TAIL_MASS:
        context.warn(
            "looks_like_tail_mass",
            f"A level is a confidence, so {measure.type} at {level:g} is far below the risk of the "
            f"worst {level:g} of outcomes. If those are meant, use the level {1 - level:.12g}.",
        )


def warn_if_few_beyond(
    losses: Floats, probabilities: Floats, level: float, context: JobContext
) -> None:
    """With unequal probabilities, the number of rows says nothing about the tail's."""
    if probabilities.min() == probabilities.max():
        beyond = len(losses) * (1 - level)
    else:
        tail = upper_tail(losses, probabilities, level)
        is_possible = tail.probabilities > 0
        beyond = np.sum(tail.within(1 - level)[is_possible] / tail.probabilities[is_possible])
    warn_if_thin_tail(float(beyond), level, context)
