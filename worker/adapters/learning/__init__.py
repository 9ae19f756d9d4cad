"""From learning requests to solver calls."""
