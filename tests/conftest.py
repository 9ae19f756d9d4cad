import os
from pathlib import Path

import pytest
from hypothesis import settings

from service.client import Client
from service.launcher.private import private_stack

# The stack's processes must run this checkout, whatever is installed.
os.environ["PYTHONPATH"] = str(Path(__file__).parent.parent)
for name in [name for name in os.environ if name.startswith("TAILBOUND_")]:
    del os.environ[name]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def stack():
    with private_stack() as launched:
        yield launched


@pytest.fixture(scope="session")
def client(stack):
    """A live service, shared by the tests that do not disturb it."""
    with Client(stack.url) as client:
        yield client


def pytest_make_parametrize_id(val, argname):
    """An archive holds the time at which it was made, and parallel runs need equal test names."""
    return argname if isinstance(val, bytes) or (isinstance(val, str) and len(val) > 60) else None
