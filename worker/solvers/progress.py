"""Progress callbacks. They are cheap: the runner thins out the calls."""

from collections.abc import Callable

Progress = Callable[[float, str], None]


def no_progress(fraction: float, message: str) -> None:
    """The default callback, for callers that do not watch."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """A callback for one stage, whose 0 to 1 spans `start` to `end` of the whole."""
    return lambda fraction, message: progress(start + (end - start) * fraction, message)
