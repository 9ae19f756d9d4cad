"""Studies that run through the HTTP API: `python -m examples.NAME`."""
