"""The dates of a `pricing/martingale` request, whether from marginals or from quotes."""

import math
from dataclasses import dataclass

import numpy as np

from schemas.areas.pricing.marginals import MAX_POINTS, ExpiryMarginal, QuoteDiagnostics
from schemas.areas.pricing.martingale import DateMarginal, FittedMarginal, MartingaleRequest
from schemas.base import LARGEST_NUMBER
from schemas.errors import InputError
from worker.adapters.distributions import read_law
from worker.adapters.pricing.marginals import fit_quotes
from worker.context import JobContext, as_probabilities
from worker.solvers.laws import Discrete, Law
from worker.solvers.pricing.grids import DatedLaw
from worker.solvers.pricing.order import Label

# Further out than this, a continuous marginal is only roughly on the grid.
FAR_TAIL = 1e-4


@dataclass(frozen=True)
class PricedDate:
    law: DatedLaw
    label: Label
    body: tuple[float, float] = (-math.inf, math.inf)
    """The prices between which the marginal is neither extrapolated nor cut short."""
    fitted: FittedMarginal | ExpiryMarginal | None = None
    is_on_grid: bool = False
    """Whether the marginal, as solved, depends on `grid`."""


def read_dates(request: MartingaleRequest, context: JobContext) -> list[PricedDate]:
    spot = request.spot
    if request.quotes is None:
        dates = [
            _given(marginal, f"/marginals/{index}", request.has_forwards, context)
            for index, marginal in enumerate(request.marginals or [])
        ]
    else:
        fit = fit_quotes(request.quotes, request.grid, context, spot)
        spot, dates = fit.spot, list(map(_from_quotes, fit.marginals, fit.diagnostics))
    if spot is None:
        return dates
    unit = spot if request.has_forwards else 1.0
    certain = DatedLaw(Discrete.equally_likely(np.array([spot])), unit, is_exact=True)
    return [PricedDate(certain, Label("the spot", "/spot")), *dates]


def _from_quotes(marginal: ExpiryMarginal, diagnostics: QuoteDiagnostics) -> PricedDate:
    law = Discrete(np.array(marginal.points), np.array(marginal.probabilities))
    return PricedDate(
        DatedLaw(law, marginal.forward, is_exact=True),
        Label(f"the expiry {marginal.expiry}", "/quotes"),
        (diagnostics.bid_strikes.lower, diagnostics.bid_strikes.upper),
        marginal,
        is_on_grid=True,
    )


def _given(
    marginal: DateMarginal, pointer: str, has_forwards: bool, context: JobContext
) -> PricedDate:
    law: Law
    if isinstance(marginal, FittedMarginal):
        masses = as_probabilities(np.array(marginal.probabilities), f"{pointer}/probabilities")
        law, fitted = Discrete(np.array(marginal.points), masses), marginal
    else:
        law, fitted = read_law(marginal, pointer, context), None
    if not abs(law.mean) <= 10 * LARGEST_NUMBER:
        raise InputError(
            f"a martingale needs a finite mean below {LARGEST_NUMBER:g}, and this marginal has "
            "none; give it a lighter tail",
            pointer,
        )
    if has_forwards and law.mean < 0.1 / LARGEST_NUMBER:
        raise InputError(f"a forward must be positive, but this mean is {law.mean:g}", pointer)
    is_exact = isinstance(law, Discrete) and len(law.merged.points) <= MAX_POINTS
    dated = DatedLaw(law, law.mean if has_forwards else 1.0, is_exact)
    expiry = "" if fitted is None or fitted.expiry is None else f" ({fitted.expiry})"
    label = Label(f"{pointer[1:]}{expiry}", pointer)
    if is_exact:
        return PricedDate(dated, label, fitted=fitted)
    return PricedDate(dated, label, _body(law), fitted, is_on_grid=True)


def _body(law: Law) -> tuple[float, float]:
    """Nothing is cut from a tail that ends, except at 0, where returns are unbounded."""
    low, high = law.quantile([0.0, FAR_TAIL]), law.upper_quantile([0.0, FAR_TAIL])
    return (
        float(low[1]) if low[0] in (0, -math.inf) else -math.inf,
        float(high[1]) if high[0] == math.inf else math.inf,
    )
