"""`pricing/martingale`."""

import math
from dataclasses import replace

import numpy as np

from schemas.areas.pricing import payoffs as given
from schemas.areas.pricing.martingale import (
    HedgePortfolio,
    MartingaleRequest,
    MartingaleResult,
    PriceDate,
    PriceHedges,
)
from schemas.couplings import Coupling, CouplingEntry, coupling_entries
from schemas.results import Certificate, Interval
from worker.adapters.expressions import compile_expression
from worker.adapters.pricing.dates import FAR_TAIL, PricedDate, read_dates
from worker.adapters.pricing.infinite import infinite_periods
from worker.context import JobContext
from worker.solvers.pricing import payoffs
from worker.solvers.pricing.bounds import PriceBound, hedge_of, price_bounds, tail_share
from worker.solvers.pricing.grids import on_common_grid
from worker.solvers.pricing.order import Marginal, mended, require_martingale
from worker.solvers.pricing.transport import PeriodSolution
from worker.solvers.progress import portion

_NOTICEABLE_MENDING = 1e-8
_NOTICEABLE_TAIL_SHARE = 0.05
_NOTICEABLE_GRID_ERROR = 0.02
_SUSPECT_CAP = 0.01

Bounds = tuple[PriceBound, PriceBound]


def martingale(request: MartingaleRequest, context: JobContext) -> MartingaleResult:
    context.solver = "column generation over HiGHS, period by period"
    dates = read_dates(request, context)
    marginals = _marginals(dates, request.grid, context)
    payoff = _payoff(request.payoff, marginals[-1].mean, context)
    # The named payoffs grow no faster than the price, whose mean is finite.
    if isinstance(request.payoff, given.ChainPayoff) and (known := infinite_periods(dates, payoff)):
        return _unbounded(known, dates, marginals, payoff, context)
    bounds = lower, upper = price_bounds(marginals, payoff, portion(context.progress, 0.05, 0.8))
    _warn_of_tails(bounds, marginals, payoff, dates, context)
    replication = coupling = hedge = None
    if isinstance(request.payoff, given.VarianceSwapPayoff):
        maturity = request.payoff.maturity
        replication = payoffs.replication_strike(marginals[0], marginals[-1], maturity)
    periods = list(zip(lower.periods, upper.periods, strict=True))
    if "coupling" in request.include:
        coupling = [Coupling(lower=_entries(low), upper=_entries(high)) for low, high in periods]
    if "hedge" in request.include:
        below, above = (_hedge(bound, marginals, payoff) for bound in bounds)
        hedge = PriceHedges(lower=below, upper=above)
    return MartingaleResult(
        # Where there is only one price, rounding can put the bounds the wrong way round.
        lower=min(lower.value, upper.value),
        upper=max(lower.value, upper.value),
        certificate=Certificate.from_gap(max(lower.gap, upper.gap)),
        periods=[_interval(low.bound, high.bound) for low, high in periods],
        replication=replication,
        discretization_error=_grid_error(bounds, dates, payoff, request.grid, context),
        dates=[_date(*pair, bool(request.include)) for pair in zip(dates, marginals, strict=True)],
        coupling=coupling,
        hedge=hedge,
    )


def _unbounded(
    known: dict[int, Interval],
    dates: list[PricedDate],
    marginals: list[Marginal],
    payoff: payoffs.Payoff,
    context: JobContext,
) -> MartingaleResult:
    periods, count = dict(known), len(marginals) - 1
    for period in sorted(set(range(count)) - set(known)):
        stage = portion(context.progress, period / count, (period + 1) / count)
        bounds = price_bounds(marginals[period : period + 2], payoff, stage)
        periods[period] = _interval(*(bound.value for bound in bounds))
    return MartingaleResult(
        lower=-math.inf,
        upper=math.inf,
        certificate=Certificate(kind="none", gap=None),
        periods=[periods[period] for period in range(count)],
        dates=[_date(*pair, with_support=False) for pair in zip(dates, marginals, strict=True)],
    )


def _marginals(dates: list[PricedDate], grid: int, context: JobContext) -> list[Marginal]:
    marginals = on_common_grid([date.law for date in dates], grid)
    miss = require_martingale(marginals, [date.label for date in dates])
    if miss > _NOTICEABLE_MENDING:
        context.warn(
            "marginals_adjusted",
            f"The marginals miss equal means or convex order by {miss:.2g} of their mean absolute "
            "deviation. That was taken for rounding, and their probabilities were adjusted.",
        )
    return mended(marginals)


def _payoff(payoff: given.Payoff, forward: float, context: JobContext) -> payoffs.Payoff:
    match payoff:
        case given.CliquetPayoff(relative=relative, local_cap=cap):
            if not relative and cap is not None and 0 < cap < min(1, _SUSPECT_CAP * forward):
                context.warn(
                    "looks_like_return",
                    f"local_cap {cap:g} is in price units, beside a price of {forward:.6g}. If it "
                    'is a return, set "relative": true.',
                )
            return payoffs.cliquet(payoff.local_floor, cap, relative=relative)
        case given.VarianceSwapPayoff():
            return payoffs.variance_swap(payoff.maturity)
        case given.ForwardStartPayoff():
            return payoffs.forward_start(payoff.strike)
        case given.ChainPayoff():
            return compile_expression(payoff.expression, ("x", "y"), "/payoff/expression")


def _grid_error(
    bounds: Bounds, dates: list[PricedDate], payoff: payoffs.Payoff, grid: int, context: JobContext
) -> float | None:
    if not any(date.is_on_grid for date in dates):
        return None
    laws = [replace(date.law, is_exact=not date.is_on_grid) for date in dates]
    halved = mended(on_common_grid(laws, grid // 2))
    coarse = price_bounds(halved, payoff, portion(context.progress, 0.8, 1.0))
    error = max(abs(a.value - b.value) for a, b in zip(bounds, coarse, strict=True))
    if error > _NOTICEABLE_GRID_ERROR * max(bound.size for bound in bounds):
        context.warn(
            "coarse_grid",
            f"Halving the grid moves a bound by {error:.3g}; raise `grid` above {grid}.",
        )
    return error


def _warn_of_tails(
    bounds: Bounds,
    marginals: list[Marginal],
    payoff: payoffs.Payoff,
    dates: list[PricedDate],
    context: JobContext,
) -> None:
    share = max(tail_share(b, marginals, payoff, [date.body for date in dates]) for b in bounds)
    if share > _NOTICEABLE_TAIL_SHARE:
        context.warn(
            "tail_sensitive",
            f"{share:.0%} of a bound is paid on moves into the far tails: beyond the last strikes "
            f"with a bid, or a marginal's outer {FAR_TAIL:g}. The grid cuts those tails short, so "
            "the true range may be wider, or infinite. A cap on the payoff removes the doubt.",
        )


def _interval(*ends: float) -> Interval:
    return Interval(lower=min(ends), upper=max(ends))


def _entries(period: PeriodSolution) -> list[CouplingEntry]:
    moves = period.moves
    indices = np.column_stack([moves.sources, moves.targets])
    order = np.lexsort((moves.targets, moves.sources))
    return coupling_entries(indices[order].tolist(), moves.masses[order].tolist())


def _hedge(bound: PriceBound, marginals: list[Marginal], payoff: payoffs.Payoff) -> HedgePortfolio:
    hedge = hedge_of(bound, marginals, payoff)
    return HedgePortfolio(
        cost=hedge.cost,
        static=[claim.tolist() for claim in hedge.static],
        shares=[position.tolist() for position in hedge.shares],
        growth=hedge.growth,
        largest_violation=hedge.violation,
    )


def _date(date: PricedDate, marginal: Marginal, with_support: bool) -> PriceDate:
    fitted = date.fitted
    return PriceDate(
        expiry=fitted.expiry if fitted else None,
        forward=marginal.mean,
        discount=fitted.discount if fitted else None,
        share_within_spread=fitted.share_within_spread if fitted else None,
        points=marginal.points.tolist() if with_support else None,
        probabilities=marginal.probabilities.tolist() if with_support else None,
    )
