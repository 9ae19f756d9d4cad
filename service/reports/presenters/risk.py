"""Presenters of the `risk` analyses."""

from service.reports import wording as say
from service.reports.content import (
    Bars,
    Json,
    Panel,
    Plot,
    Presentation,
    Presenter,
    Span,
    Spans,
    Table,
    Tone,
)
from service.reports.presenters import parts
from service.reports.presenters.parts import present_only

_HEADLINE = {"nominal": "Nominal", "worst_case": "Worst case", "radius": "Radius"}


def _nominal_law(request: Json, result: Json) -> Json | None:
    """The scenarios' own law, where the job holds enough to know it."""
    probabilities, losses = request.get("probabilities"), request.get("losses")
    if "distribution" not in result or isinstance(probabilities, dict):
        return None
    if not isinstance(losses, list):
        is_reweighted = request["ambiguity"]["type"] not in ("wasserstein", "moments")
        if not is_reweighted or result.get("calibration", {}).get("reduced"):
            return None
        losses = result["distribution"]["points"]
    return {"points": losses, "probabilities": probabilities or [1 / len(losses)] * len(losses)}


def _worst_case_panels(request: Json, result: Json, names: list[str] | None) -> list[Panel]:
    measure = say.sentence(say.measure_name(request["measure"]))
    return present_only(
        parts.nominal_and_worst(result, measure),
        parts.curve_plot(result, measure, result["nominal"]),
        parts.tail_plot(result.get("distribution"), _nominal_law(request, result)),
        parts.contribution_bars(names, result),
    )


def _worst_case_tables(result: Json, names: list[str] | None) -> list[Table]:
    by_asset = None
    if names and "contributions" in result:
        by_asset = parts.table_by("By asset", asset=names, contribution=result["contributions"])
    return present_only(parts.curve_table(result), by_asset)


def _worst_case_finding(request: Json, result: Json) -> str:
    return (
        f"The {say.measure_name(request['measure'])} is {say.number(result['nominal'])} under the "
        f"nominal model, and {say.reaches(result['worst_case'])} among "
        f"{say.model_set(request['ambiguity'], result.get('radius'))}."
    )


def measure(request: Json, result: Json) -> Presentation:
    return Presentation(
        title=f"Worst-case {say.measure_name(request['measure'])}",
        finding=_worst_case_finding(request, result),
        figures=parts.figures_of(result, **_HEADLINE, unreduced_nominal="Nominal, unreduced"),
        panels=_worst_case_panels(request, result, result.get("assets")),
        assumptions=[
            "The nominal model is the given scenarios. Losses are positive.",
            *say.ambiguity_assumptions(request["ambiguity"], result.get("calibration")),
        ],
        details=_worst_case_tables(result, result.get("assets")),
    )


def reverse_stress(request: Json, result: Json) -> Presentation:
    return Presentation(
        title="Reverse stress test",
        finding=(
            f"The {say.measure_name(request['measure'])} is {say.number(result['nominal'])} under "
            f"the nominal model. The {say.distance_name(request['ambiguity'])} must be "
            f"{say.number(result['radius'], 4)} for it to reach the target of "
            f"{say.number(result['target'])}."
        ),
        figures=parts.figures_of(
            result, nominal="Nominal", target="Target", radius="Radius needed"
        ),
        panels=_worst_case_panels(request, result, result.get("assets")),
        assumptions=[
            "The nominal model is the given scenarios. The smaller the radius, the less model "
            "error it takes to reach the target.",
            *say.ambiguity_assumptions(request["ambiguity"]),
        ],
        details=_worst_case_tables(result, result.get("assets")),
    )


def expectation(request: Json, result: Json) -> Presentation:
    spans = [Span("Exact", result["lower"], result["upper"], result["nominal"])]
    if "sqrt_lower" in result:
        spans.append(
            Span("Square-root bound", result["sqrt_lower"], result["sqrt_upper"], result["nominal"])
        )
    laws = result.get("distribution")
    tails = laws and [
        parts.exceedance_series(f"{side.title()} bound", laws[side], tone)
        for side, tone in parts.SIDES.items()
    ]
    preserved = ["Every model keeps the means of the given columns."]
    return Presentation(
        title="Range of an expectation",
        finding=(
            f"The mean is {say.number(result['nominal'])} under the nominal model, and "
            f"{say.between(result['lower'], result['upper'])} among "
            f"{say.model_set(request['ambiguity'], result['radius'])}."
        ),
        figures=parts.figures_of(
            result, nominal="Nominal", lower="Lower", upper="Upper", radius="Radius"
        ),
        panels=present_only(
            Spans("Range of the mean", "Mean", spans),
            parts.curve_plot(result, "Mean", result["nominal"]),
            Plot("The extreme distributions", "Value", "Probability of a larger value", tails)
            if tails
            else None,
        ),
        assumptions=[
            *say.ambiguity_assumptions(request["ambiguity"], result.get("calibration")),
            *(preserved if request["preserve_means"] else []),
        ],
        details=present_only(parts.curve_table(result)),
    )


def moments(request: Json, result: Json) -> Presentation:
    name, families = say.measure_name(request["measure"]), result["by_family"]
    labels = [say.sentence(family.replace("_", " ")) for family in families]
    tones: list[Tone] = ["worst" if family == request["family"] else "muted" for family in families]
    return Presentation(
        title=f"Worst-case {name} from two moments",
        finding=(
            f"The {name} is {say.number(result['nominal'])} if returns are Gaussian, and "
            f"{say.reaches(result['worst_case'])} among {say.FAMILIES[request['family']]} with "
            "these moments."
        ),
        figures=parts.figures_of(
            result,
            nominal="Nominal (Gaussian)",
            worst_case="Worst case",
            loss_mean="Mean loss",
            loss_std="Standard deviation",
        ),
        panels=present_only(
            Bars(
                "Worst case by what is assumed",
                say.sentence(name),
                labels,
                [*families.values()],
                tones,
            ),
            parts.tail_plot(result.get("distribution")),
            parts.contribution_bars(result["assets"], result),
        ),
        assumptions=say.moment_assumptions(request["family"], request["moment_uncertainty"]),
        details=_worst_case_tables(result, result["assets"]),
    )


def option_book(request: Json, result: Json) -> Presentation:
    assumptions = [
        "The loss is minus the book's final value; options are worth their payoff at expiry.",
        *say.ambiguity_assumptions(request["ambiguity"]),
    ]
    if error := result.get("sampling_error"):
        assumptions.append(
            f"Prices were sampled at {say.count_of(error['samples'], 'point')}, which leaves a "
            f"sampling error of about {say.number(error['worst_case'], 2)} in the worst case."
        )
    return Presentation(
        title=f"Worst-case {say.measure_name(request['measure'])} of an option book",
        finding=_worst_case_finding(request, result),
        figures=parts.figures_of(result, **_HEADLINE),
        panels=_worst_case_panels(request, result, result["underlyings"]),
        assumptions=assumptions,
        details=_worst_case_tables(result, result["underlyings"]),
    )


PRESENTERS: dict[str, Presenter] = {
    "risk/measure": measure,
    "risk/reverse-stress": reverse_stress,
    "risk/expectation": expectation,
    "risk/moments": moments,
    "risk/option-book": option_book,
}
