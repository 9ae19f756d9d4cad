"""Option quotes, inline or in a dataset."""

from datetime import date
from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from schemas.base import LARGEST_NUMBER, Model, NonNegative, ShapeOf
from schemas.errors import InputError, listed
from schemas.inputs import DatasetReference, by_form, name_key

MAX_EXPIRIES = 60
MAX_QUOTE_ROWS = 25_000
MIN_FIT_GRID = 20
MAX_FIT_NODES = 20_000
PRICE_COLUMNS = ("call_bid", "call_ask", "call", "put_bid", "put_ask", "put")

Price = Annotated[float, Field(ge=1 / LARGEST_NUMBER, le=LARGEST_NUMBER)]
Discount = Annotated[float, Field(ge=0.01, le=1.5)]
Expiry = Annotated[
    Annotated[date, Tag("<date>")] | Annotated[NonNegative, Tag("<number>")],
    Discriminator(lambda value: "<number>" if isinstance(value, int | float) else "<date>"),
]


class QuoteRow(Model):
    """The call and the put at one strike. A price that is left out or null is missing."""

    expiry: Expiry
    """A date, or a number such as the years to expiry. It only groups and orders the rows."""
    strike: Price
    call_bid: NonNegative | None = None
    call_ask: NonNegative | None = None
    put_bid: NonNegative | None = None
    put_ask: NonNegative | None = None
    call: NonNegative | None = None
    """A single price, used where there is no ask."""
    put: NonNegative | None = None
    """A single price, used where there is no ask."""


class KnownForward(Model):
    expiry: Expiry
    forward: Price
    discount: Discount = 1.0


class QuoteOptions(Model):
    expiries: Annotated[list[Expiry], Field(min_length=1, max_length=MAX_EXPIRIES)] | None = None
    """The expiries to use. By default, all."""
    forwards: Annotated[list[KnownForward], Field(max_length=MAX_EXPIRIES)] | None = None
    """Forwards and discount factors to use in place of those from put-call parity."""
    price_tolerance: Price | None = None
    """How far a fitted price may lie from a single price. By default, 0.00005 x spot."""

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        known = [entry.expiry for entry in self.forwards or []]
        for field, expiries in (("expiries", self.expiries or []), ("forwards", known)):
            for index, expiry in enumerate(expiries):
                if expiry in expiries[:index]:
                    raise InputError(f"the expiry {expiry} is repeated", f"/{field}/{index}")
        return self


class InlineQuotes(QuoteOptions):
    """European options on one underlying, quoted at one time."""

    spot: Price
    rows: Annotated[list[QuoteRow], Field(min_length=1, max_length=MAX_QUOTE_ROWS, fail_fast=True)]

    @model_validator(mode="after")
    def _check_expiries(self) -> Self:
        for index, row in enumerate(self.rows):
            if isinstance(row.expiry, date) != isinstance(self.rows[0].expiry, date):
                raise InputError(
                    "expiries must be all dates or all numbers", f"/rows/{index}/expiry"
                )
        chosen_expiries(self, sorted({row.expiry for row in self.rows}), "")
        return self


class DatasetQuotes(QuoteOptions, DatasetReference):
    """A dataset with the columns of an inline row, and `spot`. Other columns are ignored."""

    spot: Price | None = None
    """By default, the value in the `spot` column."""


Quotes = Annotated[
    Annotated[InlineQuotes, Tag("<object>")] | Annotated[DatasetQuotes, Tag("<dataset>")],
    by_form("{spot, rows} or {dataset, expiries}"),
]


def chosen_expiries(quotes: QuoteOptions, present: list[Expiry], pointer: str) -> list[Expiry]:
    """Those of the `present` expiries that were asked for, in the same order."""
    named = {f"/expiries/{index}": expiry for index, expiry in enumerate(quotes.expiries or [])}
    named |= {
        f"/forwards/{index}/expiry": f.expiry for index, f in enumerate(quotes.forwards or [])
    }
    for step, expiry in named.items():
        if expiry not in present:
            known = listed([str(other) for other in present], 24)
            raise InputError(f"no quote has the expiry {expiry}; there are {known}", pointer + step)
    chosen = [expiry for expiry in present if quotes.expiries is None or expiry in quotes.expiries]
    if len(chosen) > MAX_EXPIRIES:
        raise InputError(
            f"there are {len(chosen):,} expiries and the limit is {MAX_EXPIRIES}; choose some",
            f"{pointer}/expiries",
        )
    return chosen


def check_fit_size(expiries: int, grid: int) -> None:
    if grid < MIN_FIT_GRID:
        raise InputError(f"fitting quotes needs a grid of at least {MIN_FIT_GRID}", "/grid")
    if expiries * grid > MAX_FIT_NODES:
        raise InputError(
            f"{expiries} expiries on a grid of {grid:,} make {expiries * grid:,} points, and the "
            f"limit is {MAX_FIT_NODES:,}; lower `grid` or choose fewer expiries",
            "/grid",
        )


def check_quotes(quotes: Quotes, grid: int, shape_of: ShapeOf, *, has_spot: bool = False) -> None:
    if isinstance(quotes, InlineQuotes):
        check_fit_size(len(quotes.expiries or {row.expiry for row in quotes.rows}), grid)
        return
    check_fit_size(len(quotes.expiries or []), grid)
    columns = shape_of(quotes).columns
    present = {name_key(column) for column in columns}
    needed = ["expiry", "strike"] + ([] if has_spot or quotes.spot else ["spot"])
    for side in ("call", "put"):
        pair = [f"{side}_bid", f"{side}_ask"]
        if present.intersection(pair) or (side not in present and not quotes.forwards):
            needed += pair
    if absent := [name for name in needed if name not in present]:
        raise InputError(
            f"the dataset lacks the columns {listed(absent)}; it has {listed(columns)}. `call` and "
            "`put` may stand for single prices, and the field `spot` for that column",
            "/quotes/dataset",
        )
