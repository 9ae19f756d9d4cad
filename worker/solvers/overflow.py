"""Turning an overflow into a refusal, where no choice of units can avoid one."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from worker.solvers.errors import InvalidInput


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """A context manager, and a decorator."""
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, OverflowError) as error:
        raise InvalidInput(
            "the numbers span too many orders of magnitude to compute with; "
            "check their units, and leave out any that only stand for infinity"
        ) from error
