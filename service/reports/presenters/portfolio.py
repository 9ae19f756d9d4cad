"""Presenters of the `portfolio` analyses."""

from service.reports import wording as say
from service.reports.content import (
    Bars,
    Json,
    Plot,
    Presentation,
    Presenter,
    Series,
    Table,
)
from service.reports.presenters import parts
from service.reports.presenters.parts import column, present_only


def _calibration_plot(result: Json) -> Plot | None:
    candidates = result.get("calibration", {}).get("candidates", [])
    scored = [candidate for candidate in candidates if "score" in candidate]
    if not scored:
        return None
    chosen = [candidate for candidate in scored if candidate["radius"] == result["radius"]]
    series = [
        Series(
            "Candidates", column(scored, "radius"), column(scored, "score"), "nominal", "marked"
        ),
        Series("Chosen", column(chosen, "radius"), column(chosen, "score"), "worst", "dots"),
    ]
    return Plot("Out-of-sample risk by radius", "Radius", "Risk on held-out rows", series)


def optimize(request: Json, result: Json) -> Presentation:
    name = say.measure_name(request["measure"])
    if request["return_weight"]:
        name += f" less {say.number(request['return_weight'])} times the return"
    aim = "The portfolio with the least worst case"
    if request["objective"] == "max_return":
        aim = f"The best portfolio within the risk limit of {say.number(request['max_risk'])}"
    assumptions = say.ambiguity_assumptions(request["ambiguity"], result.get("calibration"))
    if interval := result.get("interval"):
        where = say.between(interval["lower"], interval["upper"])
        assumptions.append(f"Given the constants, the least risk under the true law {where}.")
    return Presentation(
        title="Robust portfolio",
        finding=(
            f"{aim} has an expected return of {say.number(result['expected_return'], 4)}. Its "
            f"{name} is {say.number(result['nominal'])} under the nominal model, and "
            f"{say.reaches(result['worst_case'])} among "
            f"{say.model_set(request['ambiguity'], result.get('radius'))}."
        ),
        figures=parts.figures_of(
            result,
            nominal="Nominal",
            worst_case="Worst case",
            unreduced_nominal="Nominal, unreduced",
            expected_return="Expected return",
            radius="Radius",
            turnover="Turnover",
        ),
        panels=present_only(
            Bars("Weights", "Weight", result["assets"], result["weights"]),
            parts.nominal_and_worst(result, say.sentence(name)),
            parts.curve_plot(result, say.sentence(name)),
            parts.contribution_bars(result["assets"], result),
            _calibration_plot(result),
        ),
        assumptions=[*assumptions, "The loss is minus one period's return, before trading costs."],
        table=parts.table_by(
            "By asset",
            asset=result["assets"],
            weight=result["weights"],
            contribution=result.get("contributions"),
        ),
        details=present_only(parts.curve_table(result)),
    )


def backtest(request: Json, result: Json) -> Presentation:
    strategies = result["strategies"]
    best = max(strategies, key=lambda strategy: strategy["final_wealth"])
    times = result.get("dates") or range(len(best["wealth"]))
    names = (
        "final_wealth",
        "realized",
        "mean_worst_case",
        "reliability",
        "max_drawdown",
        "turnover",
    )
    rows = [
        [each["name"], *(each[name] for name in names), each["kupiec"]["p_value"]]
        for each in strategies
    ]
    sides = {"realized": "realised", "mean_worst_case": "bound"}
    risks = Bars(
        "Realised risk against the average bound",
        "Each strategy's own measure",
        [f"{each['name']}: {word}" for each in strategies for word in sides.values()],
        [each[side] for each in strategies for side in sides],
        ("nominal", "worst") * len(strategies),
    )
    return Presentation(
        title="Backtest",
        finding=(
            f"Over {say.count_of(result['periods'], 'period')}, “{best['name']}” ended with the "
            f"most wealth, {say.number(best['final_wealth'], 4)} from 1. Its realised risk was "
            f"{say.number(best['realized'], 4)}, against an average worst case of "
            f"{say.number(best['mean_worst_case'], 4)}."
        ),
        figures=parts.figures_of(
            best,
            name="Best strategy",
            final_wealth="Final wealth",
            realized="Realised risk",
            mean_worst_case="Average worst case",
        ),
        panels=[
            Plot(
                "Wealth, net of costs",
                "" if "dates" in result else "Period",
                "Wealth",
                [Series(each["name"], times, each["wealth"]) for each in strategies],
            ),
            risks,
        ],
        assumptions=[
            f"Each choice of weights saw {say.count_of(request['window'], 'period')}, and then "
            f"drifted for {say.count_of(request['rebalance_every'], 'period')}.",
            f"Trading costs {say.percent(request['transaction_cost'])} of the amount traded.",
            "One history is a single draw: small differences between strategies may be chance.",
        ],
        table=Table("By strategy", ["strategy", *names, "kupiec_p_value"], rows),
    )


PRESENTERS: dict[str, Presenter] = {"portfolio/optimize": optimize, "portfolio/backtest": backtest}
