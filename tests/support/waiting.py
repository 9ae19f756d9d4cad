"""Waiting for a condition. The deadline only bounds a failing test; it measures nothing."""

import time


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value
