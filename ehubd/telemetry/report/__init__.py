"""Reports: declare blocks, and get one self-contained HTML page with no script."""

from ehubd.telemetry.report.blocks import (
    Band,
    Block,
    Chart,
    Figure,
    Figures,
    Heading,
    Layer,
    Limit,
    Line,
    Marker,
    Note,
    Report,
    Span,
    Strips,
    Table,
    Verdict,
)
from ehubd.telemetry.report.page import render, save_chart, write_report

__all__ = [
    "Band",
    "Block",
    "Chart",
    "Figure",
    "Figures",
    "Heading",
    "Layer",
    "Limit",
    "Line",
    "Marker",
    "Note",
    "Report",
    "Span",
    "Strips",
    "Table",
    "Verdict",
    "render",
    "save_chart",
    "write_report",
]
