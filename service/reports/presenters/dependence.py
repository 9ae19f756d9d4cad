"""Presenters of the `dependence` analyses."""

from service.reports import wording as say
from service.reports.content import Json, Plot, Presentation, Presenter, Span, Spans
from service.reports.presenters import parts
from service.reports.presenters.parts import column, present_only

_KNOWN = "Each marginal distribution is taken as exact. Nothing is assumed of their dependence."


def _range_text(result: Json) -> str:
    if "lower" in result and "upper" in result:
        return say.between(result["lower"], result["upper"])
    if "lower" in result:
        return (
            "has no lower bound"
            if result["lower"] is None
            else f"is at least {say.number(result['lower'])}"
        )
    return (
        "has no upper bound"
        if result["upper"] is None
        else f"is at most {say.number(result['upper'])}"
    )


def _range_panel(result: Json, value_label: str, reference: str) -> Spans:
    """A side that was not asked for ends at the reference value."""
    known = result.get(reference)
    both = "lower" in result and "upper" in result
    label = (
        "Any dependence" if both else f"To the {'lower' if 'lower' in result else 'upper'} bound"
    )
    span = Span(label, result.get("lower", known), result.get("upper", known), known)
    return Spans(
        "Range under unknown dependence", value_label, [span], marker_label=reference.title()
    )


def _coupling_panel(result: Json, axes: tuple[str, str]) -> Plot | None:
    if not result.get("coupling") or len(result["supports"]) < 2:
        return None
    supports = column(result["supports"], "points")
    return parts.coupling_plot("The couplings at the bounds", axes, supports, result["coupling"])


def _expected_cost(title: str, result: Json, axes: tuple[str, str]) -> Presentation:
    finding = f"Whatever the dependence, the expected cost {_range_text(result)}."
    if result.get("independent") is not None:
        finding += f" Under independence it is {say.number(result['independent'])}."
    assumptions = [_KNOWN]
    if error := result.get("discretization_error"):
        assumptions.append(
            f"Marginals were put on a grid; a bound may be off by about {say.number(error, 2)}."
        )
    intervals = [
        {"bound": side} | result[f"{side}_interval"]
        for side in parts.SIDES
        if f"{side}_interval" in result
    ]
    return Presentation(
        title=title,
        finding=finding,
        figures=parts.figures_of(result, independent="Independent", lower="Lower", upper="Upper"),
        panels=present_only(
            _range_panel(result, "Expected cost", "independent"), _coupling_panel(result, axes)
        ),
        assumptions=assumptions,
        details=present_only(
            parts.table_of(
                "Sampling intervals", intervals, "bound", "lower", "upper", "standard_error"
            )
        ),
    )


def transport(request: Json, result: Json) -> Presentation:
    return _expected_cost("Expected cost of two marginals", result, ("Source", "Target"))


def expectation(request: Json, result: Json) -> Presentation:
    return _expected_cost("Expected cost under unknown dependence", result, ("x1", "x2"))


def aggregate(request: Json, result: Json) -> Presentation:
    name = say.measure_name(request["measure"])
    risks = sum(marginal["count"] for marginal in request["marginals"])
    brackets = [
        {"bound": side} | result[f"{side}_bracket"]
        for side in parts.SIDES
        if f"{side}_bracket" in result
    ]
    return Presentation(
        title="A sum of risks under unknown dependence",
        finding=(
            f"Whatever the dependence of the {say.count_of(risks, 'risk')}, the {name} of their "
            f"sum {_range_text(result)}. If they all move together it is "
            f"{say.number(result['comonotonic'])}."
        ),
        figures=parts.figures_of(
            result, comonotonic="Comonotonic", lower="Best case", upper="Worst case"
        ),
        panels=[_range_panel(result, say.sentence(name), "comonotonic")],
        assumptions=[_KNOWN],
        details=present_only(
            parts.table_of("Where each exact bound lies", brackets, "bound", "lower", "upper")
        ),
    )


PRESENTERS: dict[str, Presenter] = {
    "dependence/transport": transport,
    "dependence/expectation": expectation,
    "dependence/aggregate": aggregate,
}
