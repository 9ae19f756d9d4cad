"""`pricing/marginals`: the price's distribution at each expiry, from option quotes."""

from datetime import date
from typing import Annotated

from pydantic import Field

from schemas.areas.pricing.quotes import Quotes, check_quotes
from schemas.base import Request, ShapeOf
from schemas.results import Interval, Result

MAX_POINTS = 2_000
DEFAULT_GRID = 300

PriceGrid = Annotated[int, Field(ge=4, le=MAX_POINTS)]


class MarginalsRequest(Request):
    """Forwards, discount factors and smooth, arbitrage-free marginals from option quotes."""

    quotes: Quotes
    grid: PriceGrid = DEFAULT_GRID
    """The most points that a marginal has."""

    def check_shapes(self, shape_of: ShapeOf) -> None:
        check_quotes(self.quotes, self.grid, shape_of)


class ExpiryMarginal(Result):
    """It can be passed as it is in the `marginals` of `pricing/martingale`."""

    expiry: date | float
    forward: float
    """The mean of the marginal."""
    discount: float
    share_within_spread: float
    """Of the quotes fitted, the share whose fitted price lies between the bid and the ask."""
    points: list[float]
    """Prices at expiry, in increasing order."""
    probabilities: list[float]


class QuoteDiagnostics(Result):
    """What became of one expiry's quotes."""

    expiry: date | float
    fitted: int
    """The quotes fitted: one a strike, out of the money where there is one."""
    outside_spread: int
    largest_miss: float
    """The furthest that a fitted price lies outside its spread, in price units."""
    zero_bids: int
    """Calls and puts with an ask but no bid. The ask caps the price."""
    missing: int
    """Calls and puts with no positive ask or price. They are left out."""
    crossed: int
    """Calls and puts with a bid above the ask. They are left out."""
    bid_strikes: Interval
    """The outermost fitted strikes with a bid. Beyond them the marginal is extrapolated."""


class MarginalsResult(Result):
    spot: float
    marginals: list[ExpiryMarginal]
    """In date order. The prices over their forwards are in convex order."""
    diagnostics: list[QuoteDiagnostics]
