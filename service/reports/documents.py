"""A job as a CSV table, an SVG chart or a self-contained HTML report."""

import csv
import json
from io import StringIO
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from service.reports.content import Cell, Json, Table
from service.reports.drawing import draw_svg
from service.reports.presenters import present
from service.reports.wording import cell_text, certificate_text, printable

MAX_REPORT_ROWS = 60
_LONGEST_LIST = 12
_FORMULA_STARTS = ("=", "+", "-", "@")

_TEMPLATES = Environment(
    loader=PackageLoader("service.reports", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["cell"] = lambda cell: printable(cell_text(cell))


def _csv_cell(cell: Cell) -> str:
    if cell is None:
        return "unbounded"
    if not isinstance(cell, str):
        return repr(cell)
    # A spreadsheet would run a name such as =CMD() as a formula.
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def table_csv(job: Json, request: Json) -> str:
    shown = present(job, request)
    table = shown.table or Table("Result", ["figure", "value"], shown.figures)
    file = StringIO()
    csv.writer(file).writerows(
        [_csv_cell(cell) for cell in row] for row in (table.header, *table.rows)
    )
    text = file.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    return text if text.isascii() else "\ufeff" + text


def chart_svg(job: Json, request: Json) -> str:
    return draw_svg(present(job, request).panels)


def _abridged(node: Any) -> Any:
    if isinstance(node, dict):
        return {name: _abridged(value) for name, value in node.items() if value is not None}
    if isinstance(node, list):
        is_long = len(node) > _LONGEST_LIST
        return f"... {len(node):,} entries ..." if is_long else list(map(_abridged, node))
    return node


def report_html(job: Json, request: Json) -> str:
    shown = present(job, request)
    certificate = job["result"].get("certificate")
    return _TEMPLATES.get_template("report.html").render(
        job=job,
        shown=shown,
        # Matplotlib has escaped every text in it.
        chart=Markup(draw_svg(shown.panels)),
        proof=certificate and certificate_text(certificate),
        request={
            name: json.dumps(value, ensure_ascii=False)
            for name, value in _abridged(request).items()
        },
        max_rows=MAX_REPORT_ROWS,
    )


DOCUMENTS = {"table.csv": table_csv, "chart.svg": chart_svg, "report.html": report_html}
