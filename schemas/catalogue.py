"""The catalogue of analyses. Routes, OpenAPI, the command line and the console follow from it."""

from importlib import import_module
from pkgutil import iter_modules

from schemas import areas
from schemas.analysis import Analysis
from schemas.inputs import find_name

AREA_ORDER = ("risk", "portfolio", "decisions", "extremes", "dependence", "pricing", "learning")
MAIN_KIND = "risk/measure"


def _collect() -> dict[str, Analysis]:
    found: list[Analysis] = []
    for module in iter_modules(areas.__path__, f"{areas.__name__}."):
        found += getattr(import_module(module.name), "ANALYSES", ())
    found.sort(
        key=lambda entry: (AREA_ORDER.index(entry.kind.split("/")[0]), entry.kind != MAIN_KIND)
    )
    return {analysis.kind: analysis for analysis in found}


CATALOGUE = _collect()


def find_analysis(kind: str, pointer: str = "") -> Analysis:
    kinds = list(CATALOGUE)
    return CATALOGUE[kinds[find_name(kind, kinds, pointer, "analysis")]]
