"""Render a report as one HTML page."""

import itertools
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from ehubd.files import write_atomically
from ehubd.telemetry.report import curves, strips
from ehubd.telemetry.report.blocks import Chart, Report, Table

_NARROW, _WIDE = 460, 980
_NUMBER = re.compile(r"[-+−<>≤≥]? ?\d[\d.,–]*(e[-+]?\d+)?( ?[^\s\d]{1,6})?|[-–]?")


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("ehubd.telemetry.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _plot(chart: Chart, name: str) -> dict[str, Any]:
    """Draw a chart. A wide one is drawn narrow too, since its text would be too small on a phone."""
    drawn, keys = curves.arrange(chart)
    if not any(np.isfinite(curve.y).any() for curve in drawn):
        return {"keys": [], "pictures": {}}
    from ehubd.telemetry.report import drawing

    widths = {"narrow": _NARROW} | ({"broad": _WIDE} if chart.wide else {})
    pictures = {size: Markup(drawing.svg(chart, drawn, width, name + size)) for size, width in widths.items()}
    return {"keys": keys, "pictures": pictures}


def _numeric_columns(table: Table) -> list[bool]:
    columns = itertools.zip_longest(table.header, *table.rows, fillvalue="")
    return [
        index > 0 and all(isinstance(cell, str) and _NUMBER.fullmatch(cell) for cell in column[1:])
        for index, column in enumerate(columns)
    ]


def render(report: Report) -> str:
    """Return the page. It holds no script and loads nothing."""
    blocks = [(type(block).__name__, block) for block in report.blocks]
    page = _template().render(
        report=report,
        blocks=blocks,
        plot=_plot,
        strips=strips,
        numeric_columns=_numeric_columns,
        version=version("ehubd"),
    )
    return page.encode(errors="replace").decode()  # a file name that is not UTF-8 holds lone surrogates


def write_report(path: Path, report: Report) -> None:
    """Write the page to a file."""
    write_atomically(path, render(report))


def save_chart(path: Path, chart: Chart) -> None:
    """Write one chart as a picture: SVG if the name ends in .svg, and PNG otherwise."""
    from ehubd.telemetry.report import drawing

    kind = "svg" if path.suffix.lower() == ".svg" else "png"
    write_atomically(path, drawing.image(chart, *curves.arrange(chart), kind))
