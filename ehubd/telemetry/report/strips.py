"""Turn rooms' distances from their bands into a few coloured runs each."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ehubd.telemetry.report.blocks import Strips
from ehubd.telemetry.report.curves import Array, positions

COLUMNS = 240
SLIGHT_K, FAR_K = 0.1, 1.0
LEVELS = {
    "far-cold": f"over {FAR_K:g} K too cold",
    "cold": "too cold",
    "inside": "in its band",
    "warm": "too warm",
    "far-warm": f"over {FAR_K:g} K too warm",
}
"""By its class in the page's style, what each colour means."""


@dataclass(frozen=True)
class Run:
    """Neighbouring columns of one colour."""

    level: str
    first: int
    count: int


def runs(edges: Array, outside_k: Array) -> list[Run]:
    """Return a row's runs. A column shows the coldest value that it touches, or else the warmest."""
    places = COLUMNS * (edges - edges[0]) / (edges[-1] - edges[0])
    firsts = np.clip(np.searchsorted(places, np.arange(COLUMNS) + 1e-9) - 1, 0, len(outside_k) - 1)
    lasts = np.clip(np.searchsorted(places, np.arange(1, COLUMNS + 1) - 1e-9) - 1, 0, len(outside_k) - 1)
    coldest_k = np.fmin(np.fmin.reduceat(outside_k, firsts), outside_k[lasts])
    warmest_k = np.fmax(np.fmax.reduceat(outside_k, firsts), outside_k[lasts])
    shown_k = np.where(coldest_k < -SLIGHT_K, coldest_k, warmest_k)
    levels = np.sum([shown_k >= -FAR_K, shown_k >= -SLIGHT_K, shown_k > SLIGHT_K, shown_k > FAR_K], axis=0)
    levels[np.isnan(shown_k)] = -1
    starts = np.flatnonzero(np.diff(levels, prepend=-2)).tolist()
    return [
        Run(list(LEVELS)[levels[first]], first, end - first)
        for first, end in zip(starts, [*starts[1:], COLUMNS], strict=True)
        if levels[first] >= 0
    ]


def laid_out(strips: Strips) -> tuple[list[tuple[str, list[Run]]], list[str]]:
    """Return each row's label and runs, and the times at the left, the middle and the right."""
    edges = positions(strips.edges)
    if len(edges) < 2 or edges[-1] <= edges[0]:
        return [], []
    form = "%-d %b" if edges[-1] - edges[0] > 5 * 86400 else "%a %H:%M"
    moments = np.linspace(edges[0], edges[-1], 3)
    times = [datetime.fromtimestamp(moment, strips.timezone).strftime(form) for moment in moments]
    return [(label, runs(edges, np.array(values, float))) for label, values in strips.rows], times
