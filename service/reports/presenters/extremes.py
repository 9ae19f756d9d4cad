"""Presenters of the `extremes` analyses."""

from service.reports import wording as say
from service.reports.content import (
    Band,
    Bars,
    Json,
    Plot,
    Presentation,
    Presenter,
    Series,
    Span,
    Spans,
    Table,
)
from service.reports.presenters import parts
from service.reports.presenters.parts import column, present_only


def _flat(row: Json, nested: str) -> Json:
    """The row with a nested interval as two fields."""
    return row | {f"{nested}_{end}": value for end, value in row.get(nested, {}).items()}


def _quantile_name(quantile: Json) -> str:
    if "return_period" in quantile:
        return f"level with a return period of {say.number(quantile['return_period'])}"
    return f"{say.percent(quantile['level'], 12)} quantile"


def _rarity(quantile: Json) -> float:
    return quantile.get("return_period") or 1 / (1 - quantile["level"])


def _return_levels(quantiles: list[Json], tail: str) -> Plot | Spans:
    if len(quantiles) == 1:
        (only,) = quantiles
        nominal, worst = only["nominal"], only["worst_case"]
        low, high = (worst, nominal) if tail == "lower" else (nominal, worst)
        spans = [Span("To the worst case", low, high, nominal)]
        if interval := only.get("interval"):
            spans.insert(
                0, Span("Sampling interval", interval["lower"], interval["upper"], nominal)
            )
        return Spans(say.sentence(_quantile_name(only)), "Level", spans)
    rows = sorted((_flat(quantile, "interval") for quantile in quantiles), key=_rarity)
    periods = [*map(_rarity, rows)]
    series = [
        Series("Worst case", periods, column(rows, "worst_case"), "worst", "marked"),
        Series("Fitted model", periods, column(rows, "nominal"), "nominal", "marked"),
    ]
    bands = []
    if all("interval" in row for row in rows):
        ends = [column(rows, "interval_lower"), column(rows, "interval_upper")]
        bands.append(Band("Sampling interval", periods, ends[0], ends[1], "nominal"))
    x_label = "Return period" if "return_period" in rows[0] else "1 / (1 - level)"
    return Plot("Return levels", x_label, "Level", series, bands, log_x=True)


def _exceedance_plot(exceedances: list[Json]) -> Plot | Bars:
    if len(exceedances) == 1:
        label = f"Probability of passing {say.number(exceedances[0]['value'])}"
        return parts.nominal_and_worst(exceedances[0], label)
    rows = sorted(exceedances, key=lambda row: row["value"])
    series = [
        Series("Worst case", column(rows, "value"), column(rows, "worst_case"), "worst", "marked"),
        Series("Fitted model", column(rows, "value"), column(rows, "nominal"), "nominal", "marked"),
    ]
    return Plot("Exceedance probabilities", "Value", "Probability", series, log_y=True)


def _qq_plot(diagnostics: Json | None) -> Plot | None:
    if not diagnostics:
        return None
    observed = column(diagnostics["qq"], "observed")
    ends = [min(observed), max(observed)]
    series = [
        Series("Data", column(diagnostics["qq"], "model"), observed, "nominal", "dots"),
        Series("Perfect fit", ends, ends, "muted", "dashed"),
    ]
    return Plot("Data against the fitted model", "Model quantile", "Observed", series)


def quantile(request: Json, result: Json) -> Presentation:
    quantiles, exceedances = result.get("quantiles"), result.get("exceedances")
    lead = max(quantiles, key=_rarity) if quantiles else result["exceedances"][0]
    name = (
        _quantile_name(lead) if quantiles else f"probability of passing {say.number(lead['value'])}"
    )
    worst = "has no bound" if lead["worst_case"] is None else say.reaches(lead["worst_case"])
    ball = say.model_set({"type": "renyi", "order": result["order"]}, result["radius"])
    model = result["model"]
    names = ("return_period", "level", "nominal", "interval_lower", "interval_upper", "worst_case")
    tables = present_only(
        parts.table_of("Quantiles", [_flat(row, "interval") for row in quantiles or ()], *names),
        parts.table_of("Exceedances", exceedances, "value", "nominal", "worst_case"),
    )
    return Presentation(
        title="Worst-case extremes",
        finding=(
            f"The {name} is {say.number(lead['nominal'])} under the fitted model, and "
            f"{worst} among {ball}."
        ),
        figures=[
            *parts.figures_of(lead, nominal="Nominal", worst_case="Worst case"),
            ("Fitted shape", model["shape"]),
            ("Worst-case shape", result["worst_case_shape"]),
        ],
        panels=present_only(
            _return_levels(quantiles, request["tail"]) if quantiles else None,
            _exceedance_plot(exceedances) if exceedances else None,
            _qq_plot(result.get("diagnostics")),
            parts.curve_plot(result, say.sentence(_quantile_name(quantiles[0])))
            if quantiles
            else None,
        ),
        assumptions=[
            f"The reference model is a {model['family'].upper()} with location "
            f"{say.number(model['location'])}, scale {say.number(model['scale'])} and shape "
            f"{say.number(model['shape'], 3)}.",
            "The extremes are independent, and their law does not change over time.",
            *result["choices"],
        ],
        table=tables[0],
        details=tables[1:],
    )


def _tail_table(result: Json) -> Table | None:
    rows = [
        row | {"region": ", ".join(map(say.number, row["region"]))}
        for row in result.get("tail_probabilities", ())
    ]
    title = "Probability that some component exceeds its level"
    return parts.table_of(title, rows, "region", "nominal", "lower", "upper")


def _pickands_panel(points: list[Json]) -> Plot | Spans:
    if len(points) < 3:
        spans = [Span(f"z = {p['z']:g}", p["lower"], p["upper"], p["nominal"]) for p in points]
        return Spans("Pickands' function", "A(z)", spans)
    z = column(points, "z")
    series = [
        Series("Model", z, column(points, "nominal"), "nominal"),
        Series("Square-root bound", z, column(points, "sqrt_upper"), "worst", "dashed"),
        Series("", z, column(points, "sqrt_lower"), "worst", "dashed"),
        Series("Admissible", [0, 0.5, 1, 0], [1, 0.5, 1, 1], "muted", "dashed"),
    ]
    bands = [Band("Nearby models", z, column(points, "lower"), column(points, "upper"), "worst")]
    if "bootstrap" in points[0]:
        ends = column(points, "bootstrap")
        bands.append(Band("Bootstrap", z, column(ends, "lower"), column(ends, "upper"), "nominal"))
    return Plot("Pickands' function: 1 is independence", "z", "A(z)", series, bands)


def dependence(request: Json, result: Json) -> Presentation:
    coefficient = result["extremal_coefficient"]
    points = sorted(result["pickands"], key=lambda point: point["z"])
    curve_z = request["points"][0] if isinstance(request["points"], list) else 0.5
    span = Span("", coefficient["lower"], coefficient["upper"], coefficient["nominal"])
    names = ("z", "nominal", "lower", "upper", "sqrt_lower", "sqrt_upper")
    return Presentation(
        title="Dependence of extremes",
        finding=(
            f"The extremal coefficient (1 if extremes always coincide, 2 if never) is "
            f"{say.number(coefficient['nominal'], 4)} under the model, and "
            f"{say.between(coefficient['lower'], coefficient['upper'])} among models within a "
            f"squared distance of {say.number(result['radius'], 4)}."
        ),
        figures=[
            *parts.figures_of(
                coefficient, nominal="Nominal coefficient", lower="Lower", upper="Upper"
            ),
            ("Radius", result["radius"]),
        ],
        panels=present_only(
            _pickands_panel(points),
            parts.curve_plot(result, f"A({curve_z:g})")
            or Spans("Extremal coefficient", "1 is full dependence, 2 independence", [span]),
        ),
        assumptions=[
            f"The reference model is of the {result['model']['family'].replace('_', '-')} family. "
            "Only the dependence is in doubt; the marginal tails are taken as exact.",
            *result["choices"],
        ],
        table=parts.table_of("Pickands' function", points, *names),
        details=present_only(_tail_table(result)),
    )


def _var_spans(title: str, value_label: str, bounds: Json) -> Spans:
    exact = Span("Exact", bounds["lower"], bounds["upper"], bounds["nominal"])
    loose = Span("Square-root bound", bounds["sqrt_lower"], bounds["sqrt_upper"], bounds["nominal"])
    return Spans(title, value_label, [exact, loose])


def portfolio_var(request: Json, result: Json) -> Presentation:
    ratio, var = result["ratio"], result.get("var")
    name = "ratio of the portfolio's far-tail VaR to the first factor's"
    if var:
        name = f"portfolio's {say.percent(request['level'], 12)} value at risk"
    lead = var or ratio
    rows = [{"quantity": each} | result[each] for each in ("ratio", "var") if each in result]
    return Presentation(
        title="Portfolio VaR under uncertain tail dependence",
        finding=(
            f"The {name} is {say.number(lead['nominal'])} under the model, and "
            f"{say.between(lead['lower'], lead['upper'])} among models within a squared distance "
            f"of {say.number(result['radius'], 4)}."
        ),
        figures=[
            *parts.figures_of(lead, nominal="Nominal", lower="Lower", upper="Upper"),
            ("Tail index", result["tail_index"]),
        ],
        panels=present_only(
            _var_spans("The portfolio's VaR over the first factor's", "Ratio", ratio),
            _var_spans("The portfolio's VaR", "In the data's units", var) if var else None,
            parts.curve_plot(result, "Ratio", ratio["nominal"]),
        ),
        assumptions=[
            "All factors have power tails with one index, and the level is high enough for the "
            "limit to hold. Only their dependence is in doubt.",
            *result["choices"],
        ],
        table=parts.table_of("Bounds", rows, "quantity", *ratio),
        details=present_only(_tail_table(result), parts.curve_table(result)),
    )


PRESENTERS: dict[str, Presenter] = {
    "extremes/quantile": quantile,
    "extremes/dependence": dependence,
    "extremes/portfolio-var": portfolio_var,
}
