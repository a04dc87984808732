"""Draw a chart with matplotlib, which takes a second to import: only `page` loads this, when needed."""

import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import dates, rc_context, rcParamsDefault, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ehubd.telemetry.report import curves
from ehubd.telemetry.report.blocks import Band, Chart, Limit, Marker, Span
from ehubd.telemetry.report.curves import Array, Curve, Key

HEIGHT = 215
"""In points, like every length here; the page shows a point as about a pixel."""
_INK, _GRID = "#5b6678", "#e4e8ee"
_STYLE: dict[Any, Any] = {
    **{key: value for key, value in rcParamsDefault.items() if key != "backend"},
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 11,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.edgecolor": _GRID,
    "axes.labelcolor": _INK,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.xmargin": 0,
    "axes.ymargin": 0.07,
    "grid.color": _GRID,
    "path.simplify_threshold": 0.2,
    **{f"{axis}tick.color": _INK for axis in "xy"},
    **{f"{axis}tick.{kind}.size": 0 for axis in "xy" for kind in ("major", "minor")},
    **{f"{axis}tick.major.pad": 7 for axis in "xy"},
}
_LOCK = threading.Lock()


@contextmanager
def _styled(salt: str) -> Iterator[None]:
    with _LOCK, rc_context(_STYLE | {"svg.hashsalt": salt}):  # matplotlib's settings are global
        yield


def _along(chart: Chart, x: Array) -> Array:
    return x / 86400 + dates.date2num(np.datetime64(0, "s")) if chart.timezone else x  # type: ignore[no-untyped-call]


def _shade(axes: Axes, x: Array, limits: Sequence[Array], steps: bool, color: str, alpha: float) -> None:
    keep = curves.thin(limits, 300)
    x, low, high = x[keep], limits[0][keep], limits[1][keep]
    changes = (np.diff(low) != 0) | (np.diff(high) != 0)
    corners = np.append(True, changes) | np.append(changes, True)
    if len(x):
        step: Any = "post" if steps else None
        axes.fill_between(x[corners], low[corners], high[corners], step=step, color=color, alpha=alpha, lw=0)


def _draw_curve(axes: Axes, chart: Chart, curve: Curve, width: int) -> None:
    x, line = _along(chart, curve.x), curve.line
    if curve.spread:
        _shade(axes, x, curve.spread, line.steps, curve.color, 0.22)
    elif line.filled:
        _shade(axes, x, (np.zeros_like(x), curve.y), line.steps, curve.color, 0.13)
    keep = curves.thin([curve.y], width)
    axes.plot(
        x[keep],
        curve.y[keep],
        color=curve.color,
        linewidth=1.1 if curve.crowded or len(x) > 4 * width else 1.6,
        alpha=0.85 if curve.crowded else 1,
        linestyle=(0, (3.5, 2)) if line.dashed else "-",
        drawstyle="steps-post" if line.steps else "default",
        marker="o" if line.points or np.isfinite(curve.y).sum() == 1 else "",
        markersize=3.5,
    )


def _draw_guides(axes: Axes, chart: Chart) -> None:
    for layer in chart.layers:
        if isinstance(layer, Band):
            x = _along(chart, curves.positions(layer.x))
            limits = [curves.values(side, len(x), layer.steps) for side in (layer.low, layer.high)]
            _shade(axes, x, limits, layer.steps, curves.BAND, 0.13)
        elif isinstance(layer, Limit):
            axes.axhline(layer.y, color=curves.LIMIT, linewidth=1, linestyle=(0, (4, 3)))
            axes.update_datalim([(1, layer.y)], updatex=False)
        elif isinstance(layer, Marker):
            (at,) = _along(chart, curves.positions(np.array([layer.x])))
            axes.axvline(at, color=curves.MARKER, linewidth=1.2)
        elif isinstance(layer, Span):
            start, end = _along(chart, curves.positions(np.array([layer.start, layer.end])))
            axes.axvspan(start, end, color=curves.SPAN, alpha=0.16, linewidth=0)


def _tick(value: float, _: object = None) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M")):
        if abs(value) >= size and len(f"{value / size:.7g}") <= 5:
            return f"{value / size:.7g}{suffix}".replace("-", "−")
    return f"{value + 0:,.7g}".replace("e-0", "e-").replace("-", "−")


def _number_ticks(axis: Axis, count: int, whole: bool = False) -> None:
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high > 5 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 200 * low else (1, 2, 5), numticks=9))
    else:
        axis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(ticker.FuncFormatter(_tick))
    axis.set_minor_locator(ticker.NullLocator())


def _time_ticks(axis: Axis, chart: Chart, count: int) -> None:
    library: Any = dates
    locator = library.AutoDateLocator(chart.timezone, minticks=2, maxticks=count)
    if 3 < (days := np.ptp(axis.get_view_interval())) < 120:  # its own ticks would restart with each month
        locator = library.DayLocator(interval=int(np.ceil(days / count)), tz=chart.timezone)
    formats = ["%Y", "%b", "%-d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    firsts = ["%Y", "%Y", "%-d %b", "%-d %b", "%H:%M", "%H:%M"]
    axis.set_major_locator(locator)
    axis.set_major_formatter(
        library.ConciseDateFormatter(locator, chart.timezone, formats, None, firsts, show_offset=False)
    )


def _draw(axes: Axes, chart: Chart, drawn: Sequence[Curve], width: int) -> None:
    _draw_guides(axes, chart)
    for curve in drawn:
        _draw_curve(axes, chart, curve, width)
    if chart.log_x and any((curve.x > 0).any() for curve in drawn):
        axes.set_xscale("log", nonpositive="mask")
    if chart.log_y and any((curve.y > 0).any() for curve in drawn):
        axes.set_yscale("log", nonpositive="mask")
    elif chart.from_zero:
        axes.update_datalim([(1, 0)], updatex=False)
    if any(curve.line.points for curve in drawn):
        axes.set_xmargin(0.02)
    axes.autoscale_view()
    if chart.from_zero and axes.dataLim.height == 0:
        axes.set_ylim(-0.07, 1.07)
    if chart.timezone and axes.dataLim.width == 0:  # a lone reading would get an axis of years
        axes.set_xlim(axes.dataLim.x0 - 1 / 48, axes.dataLim.x0 + 1 / 48)
    _number_ticks(axes.yaxis, 6)
    if chart.timezone:
        _time_ticks(axes.xaxis, chart, width // 62)
    else:
        _number_ticks(axes.xaxis, width // 62, whole=all((curve.x % 1 == 0).all() for curve in drawn))


def svg(chart: Chart, drawn: Sequence[Curve], width: int, name: str) -> str:
    """Return the axes alone as an SVG element, coloured by the page's style. `name` keeps its ids unique."""
    text = io.StringIO()
    with _styled(name):
        figure = Figure(figsize=(width / 72, HEIGHT / 72))
        axes = figure.add_axes((0.1, 26 / HEIGHT, 0.8, 1 - 33 / HEIGHT))
        _draw(axes, chart, drawn, width)
        left = 14 + 7 * max([4, *(len(_tick(at)) for at in axes.get_yticks())])
        axes.set_position((left / width, 26 / HEIGHT, 1 - (left + 20) / width, 1 - 33 / HEIGHT))
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", transparent=True, metadata=blank)
    body = text.getvalue().partition("</style>")[2].partition("</defs>")[2]
    body = re.sub(r'(?<=<g) id="[^"]*"|font(-size|-family)?: [^;"]*;? ?', "", body)
    body = re.sub(r"(\.\d\d)\d+ ", r"\1 ", body)  # hundredths of a point are fine enough for paths
    body = re.sub(r"\s+", " ", body).replace(_INK, "var(--soft)").replace(_GRID, "var(--rule)")
    return f'<svg viewBox="0 0 {width} {HEIGHT}" aria-hidden="true">{body}'


def image(chart: Chart, drawn: Sequence[Curve], keys: Sequence[Key], kind: str) -> bytes:
    """Return a picture that stands alone, with title and legend, as `png` or `svg`."""
    data = io.BytesIO()
    with _styled("image"):
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        axes = figure.add_subplot()
        _draw(axes, chart, drawn, 640)
        axes.set_title(chart.title, loc="left", fontweight="bold", color="#1b2433", pad=12)
        axes.set(xlabel=chart.x_label, ylabel=chart.unit)
        handles = [
            Line2D([], [], color=key.color, linewidth=8, alpha=0.25)
            if key.shape == "area"
            else Line2D([], [], color=key.color, linestyle="--" if key.shape == "dashed" else "-")
            for key in keys
        ]
        if keys:
            labels = [key.label for key in keys]
            figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
        figure.savefig(data, format=kind, dpi=100, metadata={"Date" if kind == "svg" else "Software": None})
    return data.getvalue()
