"""Which rows of a section are the column names, the data, and text to leave out.

A row is left out only where it cannot be data. Any other stays, so that its cells are reported.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InputError
from service.files.limits import check_shape
from service.files.records import Records
from service.files.spellings import DATE_NAME, Kind, kind_of
from service.files.tables import EXACT

TOTAL = (
    r"(?i)(?:(?:grand |sub-?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale|average|mean)"
    r"(?: ?[:(].*)?"
)
_STATISTIC = re.compile(r"(?i)(?:min|max|avg|median|std|st\.? ?dev|standard dev|count)[a-z. ]*:?")
_REMARK = re.compile(r"(?i)(?:(?:source|note|quelle|copyright|disclaimer|end of)s?\b|[©*]).*")
_UNIT = re.compile(r"(?i)|[(\[].*[)\]]|\d+[snd]|[-=:_]{3,}|units?|[%$€£]|[cmk]?m|kg|usd|eur|gbp")
_SAMPLED_CELLS = 4_000
_LONGEST_MARGIN = 200


@dataclass(frozen=True)
class Layout:
    header: int | None
    rows: NDArray[Any]
    kinds: list[Kind]


@dataclass(frozen=True)
class _Row:
    """A record, held against the kinds of cell that its columns usually have."""

    index: int
    cells: list[str]
    agreeing: int
    clashing: int
    is_dated: bool | None
    """Whether the first date column holds something like a date; None if there is none."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_clean(self) -> bool:
        return self.agreeing > 0 and not self.clashing and self.is_dated is not False

    @property
    def is_all_missing(self) -> bool:
        return all(kind_of(cell) == "missing" for cell in self.filled)


def find_layout(records: Records, section: range, header: int | None) -> Layout:
    """`header` is a record's index, -1 for no header, or None to find it."""
    content = section.start + np.flatnonzero(records.is_content[section.start : section.stop])
    if header is not None:
        content = content[content > header]
    if not len(content):
        raise InputError("the file has no rows of data")
    kinds = _usual_kinds(records, content)
    if not {"number", "date"} & set(kinds):
        if header is None:
            header, content = content[0], content[1:]
        return Layout(None if header < 0 else header, content, kinds)
    margin = max(10, min(_LONGEST_MARGIN, 10 * _SAMPLED_CELLS // len(kinds)))
    top = [_judge(records, index, kinds) for index in content[:margin]]
    lead = top[: _first_clean(top)]
    if header is None:
        header = _find_header(records, lead, top, kinds)
    start = max(_first_data(lead, header, kinds), int(np.searchsorted(content, header, "right")))
    bottom = [_judge(records, index, kinds) for index in content[start + 1 :][-margin:]]
    stop = len(content) - _footer_length(records, bottom, kinds)
    return Layout(None if header < 0 else header, content[start:stop], kinds)


def _usual_kinds(records: Records, content: NDArray[Any]) -> list[Kind]:
    valued = content[records.has_value[content]]
    # The later rows, because in a short file the details above the table could outvote it.
    rows = valued[len(valued) // 3 :] if len(valued) else content
    width = int(np.bincount(records.widths[rows]).argmax())
    check_shape(len(valued), width)
    count = max(5, min(60, _SAMPLED_CELLS // width))
    sample = [records.cells(row)[:width] for row in rows[:: max(1, len(rows) // count)]]
    kinds: list[Kind] = []
    for cells in zip_longest(*sample, fillvalue=""):
        found = Counter(kind_of(cell) for cell in cells)
        choices: tuple[Kind, ...] = ("date", "number", "text")
        usual = max(choices, key=found.__getitem__)
        kinds.append(usual if found[usual] else "empty")
    return kinds


def _judge(records: Records, index: int, kinds: list[Kind]) -> _Row:
    cells = records.cells(index)
    pairs = [
        (kind_of(cell), usual)
        for cell, usual in zip(cells, kinds, strict=False)
        if usual in ("number", "date")
    ]
    agreeing = sum(found == usual for found, usual in pairs)
    clashing = sum(found not in (usual, "empty", "missing") for found, usual in pairs)
    is_dated = None
    if "date" in kinds:
        cell = "".join(cells[kinds.index("date") :][:1])
        is_dated = kind_of(cell) == "date" or bool(
            re.match(rf"{EXACT}?(?:\d{{4}}|\d+[-/. ]\w)", cell)
        )
    return _Row(int(index), cells, agreeing, clashing, is_dated)


def _first_clean(top: list[_Row]) -> int:
    """Short rows of details can look clean, so the search starts below any wider row of names."""
    start = widest = 0
    for position, row in enumerate(top[:-1]):
        if not row.agreeing and row.clashing > 1 and len(row.filled) > widest:
            start = position
        widest = max(widest, len(row.filled))
        if row.is_dated and row.is_clean:
            break
    later = range(start, len(top))
    fallback = next((at for at in later if top[at].agreeing), 0)
    return next((at for at in later if top[at].is_clean), fallback)


def _find_header(records: Records, lead: list[_Row], top: list[_Row], kinds: list[Kind]) -> int:
    used = sum(kind != "empty" for kind in kinds)
    candidates = [
        row
        for row in lead
        if (len(row.filled) > 1 or used == 1 or (len(row.cells) > 1 and not row.cells[0]))
        and not (row.is_dated and kind_of(row.cells[kinds.index("date")]) == "date")
        and not row.is_all_missing
    ]
    if candidates:
        return max(candidates, key=lambda row: _merit(records, row, kinds)).index
    first = top[len(lead)]
    if _is_numbered(first, top[len(lead) + 1 :]):
        return first.index
    above = first.index - 1
    is_commented = above >= 0 and records.is_comment[above] and records.widths[above] == len(kinds)
    is_name = len(kinds) > 1 or (is_commented and len(records.text[above].split()) == 2)
    return above if is_commented and is_name else -1


def _merit(records: Records, row: _Row, kinds: list[Kind]) -> tuple[float, ...]:
    """Of rows that name the columns equally well, the first is taken: units come below names."""
    names = row.cells[1:] if len(kinds) > 1 else row.cells
    named = {cell for cell in names[: len(kinds)] if cell}
    return (
        len(named) - sum(kind_of(cell) != "text" for cell in named) / (len(kinds) + 1),
        any(DATE_NAME.fullmatch(cell) for cell in row.cells) and not row.agreeing,
        not all(_UNIT.fullmatch(cell) for cell in row.cells),
        int(records.is_empty[: row.index].sum()),
        not row.filled[0].endswith(":") and not _is_sentence(row),
    )


def _is_sentence(row: _Row) -> bool:
    return len(row.filled) == 1 and len(row.filled[0].split()) > 2


def _is_numbered(first: _Row, below: list[_Row]) -> bool:
    """Whether the columns are called 0, 1, 2 or by successive years, unlike the values below."""
    names = [cell.removeprefix(EXACT) for cell in first.cells]
    names = names[1:] if kind_of(names[0]) != "number" else names
    if len(first.cells) < 2 or not below or not all(re.fullmatch(r"\d{1,4}", n) for n in names):
        return False
    start = int(names[0])
    is_run = names == [str(start + step) for step in range(len(names))]
    is_years = 1900 <= start <= 2100 and len(names) > 1
    has_fractions = all("." in "".join(row.cells) for row in below)
    return is_run and (is_years or (start == 0 and (has_fractions or not first.cells[0])))


def _first_data(lead: list[_Row], header: int, kinds: list[Kind]) -> int:
    for position, row in enumerate(lead):
        if row.index > header and _could_be_data(row, kinds, position == len(lead) - 1):
            return position
    return len(lead)


def _could_be_data(row: _Row, kinds: list[Kind], is_next_to_data: bool) -> bool:
    if row.is_dated is not None:
        return row.is_dated or (row.agreeing > 0 and is_next_to_data)
    if row.agreeing or row.is_all_missing:
        return True
    is_label = kinds[0] == "text" and len(row.cells) >= len(kinds)
    is_title = len(row.filled) == 1 and len(kinds) > 1 and bool(row.cells[0]) and not is_label
    if is_title or all(_UNIT.fullmatch(cell) for cell in row.cells):
        return False
    return row.clashing < 2 or any(re.search(r"\d", cell) for cell in row.cells)


def _footer_length(records: Records, bottom: list[_Row], kinds: list[Kind]) -> int:
    length = 0
    for position in reversed(range(len(bottom))):
        row = bottom[position]
        is_apart = bool(records.is_empty[row.index - 1])
        if _is_footer(row, kinds, is_apart) and (is_apart or length == len(bottom) - position - 1):
            length = len(bottom) - position
        elif row.is_clean or row.is_dated:
            break
    return length


def _is_footer(row: _Row, kinds: list[Kind], is_apart: bool) -> bool:
    if row.is_all_missing or row.is_dated:
        return False
    first = row.filled[0]
    if re.fullmatch(TOTAL, first) or (kinds[0] != "text" and _STATISTIC.fullmatch(first)):
        return True
    if row.agreeing:
        return is_apart and row.is_dated is False and kind_of(first) == "text"
    if _REMARK.fullmatch(first) or row.is_dated is False:
        return True
    is_alone = len(row.filled) == 1 and len(kinds) > 1 and kind_of(first) == "text"
    if is_apart:
        return is_alone or " " in first
    if len(row.cells) < len(kinds):
        return is_alone and (kinds[0] != "text" or _is_sentence(row))
    return _is_sentence(row) and row.clashing > 0
