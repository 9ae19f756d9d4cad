"""Runs a request through its schema, adapter and solver in this process, on inline data."""

import json
from dataclasses import dataclass

from schemas.catalogue import CATALOGUE
from schemas.datasets import checked_shapes
from schemas.errors import InputError
from schemas.parsing import InvalidRequest, parse
from worker.context import JobContext
from worker.execution import load_adapter
from worker.solvers.errors import SolverError
from worker.solvers.progress import no_progress


@dataclass(frozen=True)
class Solved:
    result: dict
    warnings: dict

    def __getitem__(self, field):
        return self.result[field]


@dataclass(frozen=True)
class Refusal:
    code: str
    pointer: str | None
    message: str


def _dump(request):
    return json.dumps(request, default=lambda value: value.tolist()).encode()


def solve(kind, request, progress=no_progress):
    """NumPy arrays may stand for lists. The request is parsed twice, as in the service."""
    analysis = CATALOGUE[kind]
    stored = parse(analysis.request, _dump(request)).model_dump_json().encode()
    parsed = parse(analysis.request, stored)
    checked_shapes(parsed, {})
    context = JobContext({}, None, progress)
    text, is_unbounded = load_adapter(analysis)(parsed, context).to_json()
    analysis.result.model_validate_json(text)
    warnings = {"unbounded": ""} if is_unbounded else {}
    return Solved(json.loads(text), warnings | dict(context.warnings))


def refusal(kind, request):
    try:
        solve(kind, request)
    except InvalidRequest as error:
        return Refusal("invalid_input", error.faults[0].pointer, error.faults[0].message)
    except InputError as error:
        return Refusal("invalid_input", error.pointer, error.message)
    except SolverError as error:
        return Refusal(error.code, error.pointer, error.message)
    raise AssertionError("the request was not refused")
