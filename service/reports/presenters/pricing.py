"""Presenters of the `pricing` analyses."""

import numpy as np

from service.reports import wording as say
from service.reports.content import Json, Panel, Plot, Presentation, Presenter, Series, Span, Spans
from service.reports.presenters import parts
from service.reports.presenters.parts import column, present_only

_PAYOFFS = {
    "cliquet": "cliquet",
    "variance_swap": "variance swap",
    "forward_start": "forward-start option",
    "chain": "payoff",
}
_NEGLIGIBLE_TAIL = 0.002


def _body(law: Json) -> np.ndarray:
    """Which points lie inside the far tails, whose width would flatten a picture."""
    masses = np.array(law["probabilities"])
    below, above = masses.cumsum(), masses[::-1].cumsum()[::-1]
    return (below >= _NEGLIGIBLE_TAIL) & (above >= _NEGLIGIBLE_TAIL)


def _density(marginal: Json) -> Series:
    points, kept = np.array(marginal["points"]), _body(marginal)
    density = np.array(marginal["probabilities"]) / (np.gradient(points) if len(points) > 1 else 1)
    return Series(str(marginal["expiry"]), points[kept].tolist(), density[kept].tolist())


def marginals(request: Json, result: Json) -> Presentation:
    fitted, checks = result["marginals"], result["diagnostics"]
    quotes, outside = sum(column(checks, "fitted")), sum(column(checks, "outside_spread"))
    rows = [marginal | check for marginal, check in zip(fitted, checks, strict=True)]
    names = ("expiry", "forward", "discount", "share_within_spread", "fitted", "zero_bids")
    return Presentation(
        title="Price distributions implied by option quotes",
        finding=(
            f"Arbitrage-free distributions for {say.count_of(len(fitted), 'date')} price "
            f"{quotes - outside:,} of the {say.count_of(quotes, 'quote')} inside their spreads."
        ),
        figures=[
            ("Spot", result["spot"]),
            ("Quotes used", quotes),
            ("Outside the spread", outside),
        ],
        panels=[Plot("Implied densities by expiry", "Price", "Density", [*map(_density, fitted)])],
        assumptions=[
            "The options are European. Forwards not given follow from put-call parity.",
            "Among the distributions that fit, these are smooth; beyond the outermost strikes "
            "with a bid they are extrapolated.",
        ],
        table=parts.table_of("By expiry", rows, *names, "missing", "crossed"),
    )


def _hedge_plot(result: Json) -> Plot:
    series = []
    for index, (date, payoff) in enumerate(
        zip(result["dates"], result["hedge"]["upper"]["static"], strict=True)
    ):
        if len(payoff) > 1:
            kept = _body(date)
            points, values = np.array(date["points"])[kept], np.array(payoff)[kept]
            series.append(Series(str(date.get("expiry", f"Date {index}")), [*points], [*values]))
    return Plot(
        "Options held in the hedge at the upper price", "Price at the date", "Payoff", series
    )


def martingale(request: Json, result: Json) -> Presentation:
    payoff = _PAYOFFS[request["payoff"]["type"]]
    periods = [{"period": n} | each for n, each in enumerate(result["periods"], start=1)]
    spans = [Span("Whole payoff", result["lower"], result["upper"], result.get("replication"))]
    if len(periods) > 1:
        spans += [
            Span(f"Period {each['period']}", each["lower"], each["upper"]) for each in periods
        ]
    panels: list[Panel] = [
        Spans("Prices free of arbitrage", "Undiscounted price", spans, marker_label="Replication")
    ]
    if "coupling" in result:
        supports = column(result["dates"][-2:], "points")
        axes = ("Price at the start", "Price at the end")
        title = "The extreme transitions in the last period"
        panels.append(parts.coupling_plot(title, axes, supports, result["coupling"][-1]))
    if "hedge" in result:
        panels.append(_hedge_plot(result))
    assumptions = [
        "The price, net of carry, is a martingale with the given distribution at each date. "
        "Nothing else is assumed of how it moves.",
        "Prices are undiscounted, and the payoff is observed at those dates only.",
    ]
    if error := result.get("discretization_error"):
        assumptions.append(f"Halving the grid moves a bound by {say.number(error, 2)}.")
    return Presentation(
        title=f"Model-free price of a {payoff}",
        finding=(
            f"Under every model that fits these marginals, the price of the {payoff} "
            f"{say.between(result['lower'], result['upper'])}."
        ),
        figures=parts.figures_of(
            result, replication="Replication strike", lower="Lower", upper="Upper"
        ),
        panels=panels,
        assumptions=assumptions,
        details=present_only(parts.table_of("By period", periods, "period", "lower", "upper")),
    )


PRESENTERS: dict[str, Presenter] = {
    "pricing/marginals": marginals,
    "pricing/martingale": martingale,
}
