"""Draws a presentation's panels as one SVG."""

import warnings
from collections.abc import Sequence
from io import StringIO
from itertools import cycle
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from service.reports.content import Bars, Heatmap, Panel, Plot, Series, Spans, Values
from service.reports.wording import number, printable

TONES = {"nominal": "#2b6cb0", "worst": "#c5402d", "best": "#2f8562", "muted": "#8792a2"}
PALETTE = ("#2b6cb0", "#c5402d", "#2f8562", "#d69a1e", "#7b52ab", "#2a9db0", "#a8577e", "#5d6878")
INK = "#1f2937"
MAX_BARS = 20
MAX_POINTS = 1_500
MAX_LEGEND = 10
MAX_MATRIX = 40
_LONGEST_LABEL = 28
_PANEL_INCHES = (5.5, 3.9)
_LINES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--", "linewidth": 1.2},
    "marked": {"marker": "o", "markersize": 4},
    "steps": {"drawstyle": "steps-post"},
}
_STYLE: Any = {
    # Text stays text: it is neither parsed as mathematics nor turned into outlines.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "tailbound",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#c3cad4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10.5,
    "axes.axisbelow": True,
    "grid.color": "#e8ebf0",
    "xtick.color": "#5d6878",
    "ytick.color": "#5d6878",
    "lines.linewidth": 1.8,
    "legend.fontsize": 8.5,
    "legend.edgecolor": "none",
}


def draw_svg(panels: Sequence[Panel]) -> str:
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Missing glyphs and odd scales: the viewer's fonts draw the text, and axes fall back.
        warnings.simplefilter("ignore")
        width = 2 * _PANEL_INCHES[0] if columns == 2 else 1.5 * _PANEL_INCHES[0]
        is_flat = all(isinstance(panel, Spans) and len(panel.spans) < 3 for panel in panels)
        height = rows * _PANEL_INCHES[1] * (0.65 if is_flat else 1)
        figure = Figure(figsize=(width, height), layout="constrained")
        grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=0.06)
        for index, panel in enumerate(panels):
            row, column = divmod(index, columns)
            is_alone = index == len(panels) - 1 and column == 0
            _draw(figure.add_subplot(grid[row, :] if is_alone else grid[row, column]), panel)
        text = StringIO()
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = text.getvalue()
    return svg[svg.index("<svg") :]


def _draw(axes: Axes, panel: Panel) -> None:
    axes.set_title(fill(printable(panel.title), 56))
    match panel:
        case Plot():
            _draw_plot(axes, panel)
        case Bars():
            _draw_bars(axes, panel)
        case Spans():
            _draw_spans(axes, panel)
        case Heatmap():
            _draw_heatmap(axes, panel)


def _floats(values: Values) -> NDArray[np.float64]:
    return np.array(values, dtype=float)


def _label(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _plain_ticks(axis: Any) -> None:
    if axis.get_scale() == "log":
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 4)))
        low, high = axis.get_view_interval()
        if high < 300 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(5))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 8)))


def _legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    shown = [(handle, label) for handle, label in zip(handles, labels, strict=True) if label]
    if 1 < len(shown) <= MAX_LEGEND:
        axes.legend([handle for handle, _ in shown], [_label(text) for _, text in shown], **options)


def _draw_plot(axes: Axes, plot: Plot) -> None:
    colours = cycle(PALETTE)
    handles: list[Any] = [
        _draw_series(axes, series, TONES[series.tone] if series.tone else next(colours))
        for series in plot.series
    ]
    for band in plot.bands:
        low, high = _floats(band.low), _floats(band.high)
        handles.append(
            axes.fill_between(band.x, low, high, color=TONES[band.tone], alpha=0.16, lw=0)
        )
    axes.set(xlabel=printable(plot.x_label), ylabel=printable(plot.y_label))
    if plot.log_x and axes.dataLim.x1 > 0:
        axes.set_xscale("log", nonpositive="mask")
    if plot.log_y and axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="mask")
    axes.grid()
    _plain_ticks(axes.yaxis)
    if any(_is_dated(series) for series in plot.series):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    else:
        _plain_ticks(axes.xaxis)
    _legend(axes, handles, [each.label for group in (plot.series, plot.bands) for each in group])


def _is_dated(series: Series) -> bool:
    return len(series.x) > 0 and isinstance(series.x[0], str)


def _draw_series(axes: Axes, series: Series, colour: str) -> Any:
    x = np.array(series.x, dtype="datetime64[s]" if _is_dated(series) else float)
    y = _floats(series.y)
    kept = _thinned(y)
    if series.style != "dots":
        return axes.plot(x[kept], y[kept], color=colour, **_LINES[series.style])[0]
    areas: Any = 34 if len(y) < 5 else 12
    if series.masses is not None:
        masses = np.array(series.masses)
        areas = 2 + min(220, 2_500 / len(y)) * masses[kept] / masses.max()
    return axes.scatter(x[kept], y[kept], s=areas, color=colour, alpha=0.7, lw=0, zorder=3)


def _thinned(y: NDArray[np.float64]) -> NDArray[np.intp]:
    """Evenly spaced points, more of them towards the end, where a tail is; and the extremes."""
    if len(y) <= MAX_POINTS:
        return np.arange(len(y))
    even = np.linspace(0, len(y) - 1, MAX_POINTS)
    tail = len(y) - np.geomspace(1, len(y), MAX_POINTS // 5)
    ends = [np.nan_to_num(y).argmin(), np.nan_to_num(y).argmax()]
    return np.unique(np.concatenate([even, tail, ends]).round().clip(0).astype(np.intp))


def _name_rows(axes: Axes, labels: Sequence[str], value_label: str) -> None:
    axes.set_yticks(range(len(labels)), [_label(label) for label in labels], color=INK)
    margin = 0.6 + max(0, 4 - len(labels)) / 2
    axes.set_ylim(len(labels) - 1 + margin, -margin)
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel(printable(value_label))
    axes.grid(axis="x")
    _plain_ticks(axes.xaxis)


def _draw_bars(axes: Axes, bars: Bars) -> None:
    values = _floats(bars.values)
    kept = np.sort(np.argsort(-np.abs(values), kind="stable")[:MAX_BARS])
    if len(kept) < len(values):
        axes.set_title(f"{axes.get_title('left')} ({len(kept)} largest of {len(values):,})")
    tones = [bars.tones] * len(values) if isinstance(bars.tones, str) else bars.tones
    drawn = axes.barh(
        range(len(kept)), np.nan_to_num(values[kept]), 0.62, color=[TONES[tones[i]] for i in kept]
    )
    axes.bar_label(drawn, [number(bars.values[i], 4) for i in kept], padding=3, fontsize=8.5)
    axes.axvline(0, color=TONES["muted"], linewidth=0.8)
    axes.margins(x=0.2)
    _name_rows(axes, [bars.labels[i] for i in kept], bars.value_label)


def _draw_spans(axes: Axes, panel: Spans) -> None:
    spans = panel.spans[:MAX_BARS]
    if len(spans) < len(panel.spans):
        axes.set_title(f"{axes.get_title('left')} (first {len(spans)} of {len(panel.spans):,})")
    known = [v for s in spans for v in (s.low, s.high, s.marker) if v is not None] or [0.0]
    room = 0.25 * ((max(known) - min(known)) or abs(known[0]) or 1.0)
    for row, span in enumerate(spans):
        low = min(known) - room if span.low is None else span.low
        high = max(known) + room if span.high is None else span.high
        line = axes.plot([low, high], [row, row], color="#dd9a8f", lw=7, solid_capstyle="butt")[0]
        axes.vlines([low, high], row - 0.12, row + 0.12, color=TONES["worst"], linewidth=1.2)
        for end, value, side, shift in ((low, span.low, "right", -7), (high, span.high, "left", 7)):
            place: Any = {"textcoords": "offset points", "ha": side, "va": "center"}
            axes.annotate(number(value, 4), (end, row), (shift, 0), fontsize=8.5, **place)
    markers = _floats([span.marker for span in spans])
    dots = axes.scatter(markers, range(len(spans)), color=TONES["nominal"], s=46, zorder=3)
    axes.margins(x=0.25)
    _name_rows(axes, [span.label for span in spans], panel.value_label)
    axes.set_ylim(top=axes.get_ylim()[1] - 0.08 * len(spans))
    labels = [panel.span_label, "" if np.isnan(markers).all() else panel.marker_label]
    _legend(axes, [line, dots], labels, loc="upper center", ncols=2)


def _draw_heatmap(axes: Axes, heatmap: Heatmap) -> None:
    values = np.array([row[:MAX_MATRIX] for row in heatmap.values[:MAX_MATRIX]])
    if max(len(heatmap.rows), len(heatmap.columns)) > MAX_MATRIX:
        axes.set_title(f"{axes.get_title('left')} (first {MAX_MATRIX})")
    largest = np.abs(values).max() or 1.0
    colours, lowest = ("RdBu_r", -largest) if values.min() < 0 else ("Blues", 0)
    mesh = axes.pcolormesh(
        values, cmap=colours, vmin=lowest, vmax=largest, edgecolors="white", lw=0.5
    )
    rows, columns = values.shape
    size = 9 if max(values.shape) <= 15 else 6
    axes.set_yticks(np.arange(rows) + 0.5, map(_label, heatmap.rows[:rows]), fontsize=size)
    names = map(_label, heatmap.columns[:columns])
    axes.set_xticks(np.arange(columns) + 0.5, names, fontsize=size, rotation=90 * (columns > 5))
    axes.invert_yaxis()
    if max(values.shape) > 8:
        scale: Any = axes.figure.colorbar(mesh)
        scale.solids.set_rasterized(False)
        _plain_ticks(scale.ax.yaxis)
        return
    for (row, column), value in np.ndenumerate(values):
        ink = "white" if abs(value) > 0.6 * largest else INK
        shown = number(value if abs(value) > 1e-9 * largest else 0, 2)
        axes.text(column + 0.5, row + 0.5, shown, color=ink, ha="center", va="center", size=8.5)
