"""The error for a stack that cannot start."""


class LaunchError(Exception):
    """Its message is for the person at the terminal."""
