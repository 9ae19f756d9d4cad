"""From a file's bytes to typed columns. The format is told by the content, never by a name."""

import re

from schemas.datasets import ReadingOptions
from schemas.errors import InputError
from service.files.archives import ZIP, unpack
from service.files.columns import typed_columns
from service.files.delimited import read_delimited
from service.files.encodings import decode
from service.files.json_tables import JSON_START, read_json
from service.files.parquet import PARQUET, read_parquet
from service.files.tables import RawTable, pick
from service.files.workbooks import LEGACY_WORKBOOK, read_workbook
from store.columns import Column

MAX_NOTES = 60
_DOCUMENT = re.compile(r"(?i)\s*(?:<(?:!doctype|html|\?xml|table)|%PDF-)")


def read_file(content: bytes, options: ReadingOptions) -> tuple[list[Column], list[str]]:
    """The columns, and notes on what was done. Raises InputError or TooLarge."""
    notes: list[str] = []
    columns = typed_columns(_raw_table(unpack(content, notes), options, notes), options, notes)
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"{len(notes) - MAX_NOTES:,} more notes are not shown."]
    return columns, notes


def _raw_table(content: bytes, options: ReadingOptions, notes: list[str]) -> RawTable:
    if content.startswith((ZIP, LEGACY_WORKBOOK)):
        return read_workbook(content, options, notes)
    if options.sheet not in (None, "1"):
        raise InputError("the file is not a workbook, so it has no sheets", "/sheet")
    if content.startswith(PARQUET + b"\x15") or content[:4] == content[-4:] == PARQUET:
        pick([""], options.table, "table", notes)
        return read_parquet(content, notes)
    text = decode(content, options.encoding, notes)
    if not text or text.isspace():
        raise InputError("the file is empty")
    if _DOCUMENT.match(text):
        raise InputError("the file is HTML, XML or PDF; save the table in it as CSV or xlsx")
    if JSON_START.match(text):
        return read_json(text, options.table, notes)
    return read_delimited(text, options, notes)
