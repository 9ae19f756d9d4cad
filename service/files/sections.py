"""Telling apart the tables that are stacked in one file or sheet."""

from itertools import pairwise

import numpy as np

from schemas.errors import InputError
from service.files.records import Records
from service.files.spellings import kind_of

MAX_TABLES = 1_000
_LONGEST_DETAILS = 40
_LONGEST_HEADING = 200


def find_sections(records: Records) -> list[range]:
    """Ranges of records that each hold one table, with the text above and below it.

    A table begins where values are followed by an empty row, then by a row of names and more
    values. Lists of details, such as who exported the file and when, do not count as tables.
    """
    valued = np.flatnonzero(records.has_value)
    empties, words = np.cumsum(records.is_empty), np.cumsum(records.is_content & ~records.has_value)
    is_break = (np.diff(empties[valued]) > 0) & (np.diff(words[valued]) > 0)
    starts = [0]
    for at in np.flatnonzero(is_break):
        gap = valued[at] + int(records.is_empty[valued[at] : valued[at + 1]].argmax())
        heading = range(gap, valued[at + 1])[-_LONGEST_HEADING:]
        if any(records.is_content[row] and _could_be_names(records.cells(row)) for row in heading):
            starts.append(gap)
        if len(starts) > MAX_TABLES:
            raise InputError(f"the file holds more than the limit of {MAX_TABLES:,} tables")
    sections = [range(start, stop) for start, stop in pairwise([*starts, len(records)])]
    return [each for each in sections if not _is_details(records, each)] or sections[-1:]


def _could_be_names(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    return kinds.count("text") > 1 or kinds == ["empty", "text"]


def _is_details(records: Records, section: range) -> bool:
    rows = section.start + np.flatnonzero(records.is_content[section.start : section.stop])
    if len(rows) > _LONGEST_DETAILS:
        return False
    entries = [[cell for cell in records.cells(row) if cell] for row in rows]
    pairs = [entry for entry in entries if len(entry) > 1]
    if any(len(pair) > 2 or kind_of(pair[0]) != "text" for pair in pairs):
        return False
    if not pairs:
        return len(rows) > 2 * records.has_value[rows].sum()
    kinds = [kind_of(value) for _, value in pairs]
    is_table = kinds[0] == "text" and len(kinds) > 2 and set(kinds[1:]) <= {"number", "missing"}
    return not is_table or pairs[0][0].endswith(":")
