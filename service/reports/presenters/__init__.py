"""One presenter for each analysis, in a module for each area."""

from service.reports.content import Json, Presentation, Presenter
from service.reports.presenters import (
    decisions,
    dependence,
    extremes,
    learning,
    portfolio,
    pricing,
    risk,
)

PRESENTERS: dict[str, Presenter] = {
    kind: presenter
    for area in (risk, portfolio, decisions, extremes, dependence, pricing, learning)
    for kind, presenter in area.PRESENTERS.items()
}


def present(job: Json, request: Json) -> Presentation:
    return PRESENTERS[job["kind"]](request, job["result"])
