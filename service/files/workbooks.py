"""Spreadsheets: xlsx, and the xls, xlsb and ods that the same library reads."""

from io import BytesIO

import numpy as np
import polars as pl
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from schemas.datasets import ReadingOptions
from schemas.errors import InputError, quoted
from service.files.grids import cut_table
from service.files.limits import TooLarge, check_expanded, check_shape
from service.files.records import Records, join_cells
from service.files.tables import RawTable, cell_text, pick

LEGACY_WORKBOOK = b"\xd0\xcf\x11\xe0"
_BETWEEN_CELLS = "\x1f"


def read_workbook(content: bytes, options: ReadingOptions, notes: list[str]) -> RawTable:
    try:
        sheet = _open_sheet(CalamineWorkbook.from_filelike(BytesIO(content)), options.sheet, notes)
    except CalamineError as error:
        if "Cell limit exceeded" in str(error):
            raise TooLarge(
                "the sheet spans too many cells; delete those far from the table"
            ) from None
        raise InputError(f"the workbook cannot be read: {quoted(str(error))}") from None
    if sheet.start is None:
        raise InputError(f"the sheet {quoted(sheet.name)} is empty", "/sheet")
    check_shape(sheet.height - 1, sheet.width)
    rows, size = [], 0
    for cells in sheet.iter_rows():
        rows.append(join_cells(map(cell_text, cells), _BETWEEN_CELLS))
        # A workbook stores a repeated text once, however many cells show it.
        check_expanded(size := size + len(rows[-1]))
    last_row = sheet.start[0] + sheet.height
    lines = np.arange(last_row - len(rows), last_row) + 1
    return cut_table(Records(pl.Series(rows), lines, _BETWEEN_CELLS, "sheet row"), options, notes)


def _open_sheet(workbook: CalamineWorkbook, choice: str | None, notes: list[str]) -> CalamineSheet:
    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if not sheets:
        raise InputError("the workbook has no worksheet")
    names = [each.name for each in sheets]
    if choice is None:
        shown = (each.name for each in sheets if each.visible == SheetVisibleEnum.Visible)
        for sheet in map(workbook.get_sheet_by_name, shown):
            if sheet.start is not None:
                pick(names, sheet.name, "sheet", notes)
                return sheet
    return workbook.get_sheet_by_name(names[pick(names, choice, "sheet", notes)])
