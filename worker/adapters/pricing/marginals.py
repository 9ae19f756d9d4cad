"""`pricing/marginals`, and the fit that `pricing/martingale` shares with it."""

from schemas.areas.pricing.marginals import (
    ExpiryMarginal,
    MarginalsRequest,
    MarginalsResult,
    QuoteDiagnostics,
)
from schemas.areas.pricing.quotes import Expiry, Quotes, check_fit_size
from schemas.errors import InputError
from schemas.results import Interval
from worker.adapters.pricing.quote_table import read_quotes
from worker.context import JobContext
from worker.solvers.pricing.parity import Parity, fit_parity
from worker.solvers.pricing.quotes import Chain, Smile, out_of_the_money

_LARGEST_FORWARD_TO_SPOT = 100.0
_LEAST_PARITY_SHARE = 0.5


def marginals(request: MarginalsRequest, context: JobContext) -> MarginalsResult:
    context.solver = "put-call parity and a quadratic program (Clarabel)"
    return fit_quotes(request.quotes, request.grid, context)


def fit_quotes(
    quotes: Quotes, grid: int, context: JobContext, spot: float | None = None
) -> MarginalsResult:
    # CVXPY is slow to load, and bounds from given marginals do not need it.
    from worker.solvers.pricing.smoothing import fit_smiles

    table = read_quotes(quotes, context, spot)
    check_fit_size(len(table.chains), grid)
    known = {entry.expiry: Parity(entry.forward, entry.discount) for entry in quotes.forwards or []}
    parities = [
        _checked(
            known.get(e) or fit_parity(chain, f"the expiry {e}", "/quotes"), e, table.spot, context
        )
        for e, chain in table.chains.items()
    ]
    smiles = [
        _smile(*item, parity) for item, parity in zip(table.chains.items(), parities, strict=True)
    ]
    context.progress(0.02, f"fitting the quotes of {len(smiles)} expiries")
    fitted, diagnostics = [], []
    for (expiry, chain), parity, smile, fit in zip(
        table.chains.items(), parities, smiles, fit_smiles(smiles, grid), strict=True
    ):
        bid_strikes = smile.strikes[smile.has_bid] * parity.forward
        fitted.append(
            ExpiryMarginal(
                expiry=expiry,
                forward=parity.forward,
                discount=parity.discount,
                share_within_spread=float((fit.misses == 0).mean()),
                points=(fit.marginal.points * parity.forward).tolist(),
                probabilities=fit.marginal.probabilities.tolist(),
            )
        )
        diagnostics.append(
            QuoteDiagnostics(
                expiry=expiry,
                fitted=len(fit.misses),
                outside_spread=int((fit.misses > 0).sum()),
                largest_miss=float(fit.misses.max()) * parity.forward * parity.discount,
                zero_bids=chain.zero_bids,
                missing=chain.missing,
                crossed=chain.crossed,
                bid_strikes=Interval(lower=bid_strikes[0], upper=bid_strikes[-1]),
            )
        )
    _report(diagnostics, context)
    return MarginalsResult(spot=table.spot, marginals=fitted, diagnostics=diagnostics)


def _checked(parity: Parity, expiry: Expiry, spot: float, context: JobContext) -> Parity:
    if not spot / _LARGEST_FORWARD_TO_SPOT <= parity.forward <= spot * _LARGEST_FORWARD_TO_SPOT:
        raise InputError(
            f"the expiry {expiry} has a forward of {parity.forward:.6g} against a spot of "
            f"{spot:.6g}; give strikes, prices and the spot in the same units",
            "/quotes",
        )
    if parity.share_within_spread < _LEAST_PARITY_SHARE:
        context.warn(
            "parity_violated",
            f"At the expiry {expiry}, put-call parity holds within the spreads at only "
            f"{parity.share_within_spread:.0%} of the strikes, so the forward and the discount are "
            "unsure. The options may be American or the quotes stale; `forwards` can set both.",
        )
    return parity


def _smile(expiry: Expiry, chain: Chain, parity: Parity) -> Smile:
    smile = out_of_the_money(chain, parity.forward, parity.discount)
    if not smile.has_bid.any():
        raise InputError(
            f"at the expiry {expiry} no option has a bid above its intrinsic value, so the quotes "
            "show no distribution; leave this expiry out",
            "/quotes",
        )
    return smile


def _report(diagnostics: list[QuoteDiagnostics], context: JobContext) -> None:
    missing, crossed = sum(d.missing for d in diagnostics), sum(d.crossed for d in diagnostics)
    if missing or crossed:
        context.warn(
            "quotes_dropped", f"{missing} missing and {crossed} crossed quotes were left out."
        )
    if zero_bids := sum(d.zero_bids for d in diagnostics):
        context.warn(
            "zero_bids", f"{zero_bids} quotes have a zero bid. Their asks only cap the price."
        )
    if outside := sum(d.outside_spread for d in diagnostics):
        worst = max(diagnostics, key=lambda d: d.largest_miss)
        context.warn(
            "outside_spread",
            f"{outside} of {sum(d.fitted for d in diagnostics)} fitted prices lie outside their "
            f"spreads, by up to {worst.largest_miss:.4g} at the expiry {worst.expiry}. Those "
            "quotes allow arbitrage across strikes or expiries, or need a rougher marginal or a "
            "finer `grid`.",
        )
