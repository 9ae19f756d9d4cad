"""CSV and its relatives."""

import re

import polars as pl

from schemas.datasets import ReadingOptions
from schemas.errors import InputError, quoted
from schemas.limits import LIMITS
from service.files.grids import cut_table
from service.files.limits import check_shape
from service.files.records import COMMENT, records_of_lines
from service.files.separators import SEPARATORS, detect_separator
from service.files.tables import EXACT, RawTable

_DECLARATION = re.compile(r'(?i)"?sep=([^\w"\n])"?[,;\t]*\n')
_SAMPLED_LINES = 40
_SPARE_LINES = 10_000


def read_delimited(text: str, options: ReadingOptions, notes: list[str]) -> RawTable:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (count := text.count("\n")) > LIMITS.max_rows + _SPARE_LINES:
        check_shape(count, 1)
    declared = _DECLARATION.match(text)
    lines = pl.Series([text.replace(EXACT, "\ufffd")]).str.split("\n").explode()
    if declared:
        lines = lines.scatter(0, "")
    separator = _separator(lines, declared[1] if declared else None, options, notes)
    if separator == " ":
        lines = lines.str.strip_chars().str.replace_all(r'((?:"[^"]*"|\S)+)\s*', "${1}\x1f")
        lines, separator = lines.str.strip_suffix("\x1f"), "\x1f"
    records = records_of_lines(lines, separator)
    table = cut_table(records, options, notes)
    if table.lines is not None and table.lines[-1] == count + 1:
        notes.append(
            f"The last line has no line end. If the file was cut short, its last cell, "
            f"{quoted(records.cells(len(records) - 1)[-1])}, may be incomplete."
        )
    return table


def _separator(
    lines: pl.Series, declared: str | None, options: ReadingOptions, notes: list[str]
) -> str:
    if options.separator:
        return SEPARATORS[options.separator]
    if declared and declared.isascii():
        notes.append(f"The first line declares the separator {quoted(declared)}.")
        return declared
    content = lines.filter(lines.str.contains(r"\S") & ~lines.str.contains(COMMENT))
    if content.is_empty():
        raise InputError("the file has no rows of data")
    spread = content[_SAMPLED_LINES :: max(1, len(content) // _SAMPLED_LINES)]
    is_named = bool(options.header) or (lines[0].startswith("#") and "," in lines[0])
    sample = [*content[:_SAMPLED_LINES], *spread]
    name = detect_separator(sample, options.decimal_mark == ",", is_named)
    if name not in ("comma", "none"):
        notes.append(f"Cells are separated by {name}s.")
    return SEPARATORS[name]
