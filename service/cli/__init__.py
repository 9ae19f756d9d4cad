"""The `tailbound` command."""

import sys

from pydantic import ValidationError


def main() -> None:
    try:
        # Limits are read from the environment on import, so a bad one is caught here too.
        from service.cli.app import run_app

        run_app()
    except ValidationError as error:
        if error.title not in ("Settings", "Limits"):
            raise
        for fault in error.errors():
            name = f"TAILBOUND_{str(fault['loc'][0]).upper()}"
            print(f"error: {name}: {fault['msg'].removeprefix('Value error, ')}", file=sys.stderr)
        sys.exit(2)
