"""What the columns of one table have shown about its decimal mark and its order of dates."""

from dataclasses import dataclass, field

import polars as pl

from schemas.datasets import ReadingOptions
from schemas.errors import InputError, quoted
from service.files.tables import EXACT, RawTable


class Ambiguous(InputError):
    """A column has two readings. Another column, or else an option, has to settle it."""


@dataclass
class Conventions:
    table: RawTable
    options: ReadingOptions
    decimal_marks: set[str] = field(default_factory=set)
    date_orders: set[str] = field(default_factory=set)
    has_seen_all: bool = False
    """Whether every column has had its say."""
    remarks: dict[str, list[str]] = field(default_factory=dict)
    """What was done, with the columns to which it was done."""

    def remark(self, column: str, what: str) -> None:
        self.remarks.setdefault(what, []).append(column)

    def name_cell(self, column: str, cells: pl.Series, row: int) -> str:
        cell = quoted(str(cells[row]).removeprefix(EXACT))
        return f"{self.table.name_row(row)}, column {quoted(column)} holds {cell}"
