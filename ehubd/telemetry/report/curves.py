"""Turn a chart's layers into few enough curves, points and legend entries to be read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from ehubd.telemetry.report.blocks import Band, Chart, Layer, Limit, Line, Marker, Positions, Values

Array = NDArray[np.float64]

PALETTE = (
    *("#2f6fde", "#ee7a21", "#12a38a", "#d8426b", "#8a5cd6"),
    *("#c9a400", "#29aee0", "#96623c", "#71b33c", "#7a8699"),
    *("#f28ad2", "#1b6b73"),
)
BAND, LIMIT, MARKER, SPAN = "#2fa86b", "#d64545", "#7a8699", "#e8a317"
MAX_LINES_A_LABEL = 12
"""More than this, on the same x, are drawn as their range and mean."""


@dataclass(frozen=True)
class Curve:
    """A line or a band, ready to draw."""

    x: Array
    y: Array
    color: str
    line: Line
    crowded: bool = False
    spread: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Key:
    """A legend entry."""

    label: str
    color: str
    shape: str
    """solid, dashed, area or upright."""


def positions(x: Positions) -> Array:
    """Return numbers, with datetimes as POSIX seconds."""
    if isinstance(x, np.ndarray) and x.dtype != object:
        return x.astype(float)
    return np.array([at.timestamp() if isinstance(at, datetime) else at for at in x], float)


def values(y: Values | float, count: int, steps: bool) -> Array:
    """Return a value for each of `count` positions, with NaN for whatever is not finite."""
    found = np.array(y, float)
    if found.ndim == 0:
        found = np.full(count, found)
    elif steps and len(found) == count - 1:
        found = np.append(found, found[-1] if len(found) else np.nan)
    if found.shape != (count,):
        raise ValueError(f"a curve has {count} positions but values of shape {found.shape}")
    return np.where(np.isfinite(found), found, np.nan)


def thin(series: Sequence[Array], buckets: int) -> NDArray[np.intp]:
    """Return the indices that keep the ends, each bucket's extremes and last value, and its first gap."""
    count = len(series[0])
    if count <= 3 * buckets:
        return np.arange(count)
    size = -(-count // buckets)
    starts = np.arange(0, count, size)
    kept = [np.array([0]), np.minimum(starts + size, count) - 1]
    for y in series:
        rows = np.pad(y, (0, -count % size), mode="edge").reshape(-1, size)
        gaps = np.isnan(rows)
        kept.append(starts + np.where(gaps, np.inf, rows).argmin(axis=1))
        kept.append(starts + np.where(gaps, -np.inf, rows).argmax(axis=1))
        kept.append((starts + gaps.argmax(axis=1))[gaps.any(axis=1)])
    return np.unique(np.concatenate(kept))


def _by_label(lines: Sequence[Line]) -> dict[str, list[Line]]:
    """Gather lines by label or, if the palette is too short for that, by group, or else all in one."""
    labels = [line.label for line in lines]
    if len(set(labels)) > len(PALETTE) and any(line.color is None for line in lines):
        labels = [line.group or line.label for line in lines]
        if len(set(labels)) > len(PALETTE):
            labels = [f"all {len(lines)}"] * len(lines)
    gathered: dict[str, list[Line]] = {}
    for label, line in zip(labels, lines, strict=True):
        gathered.setdefault(label, []).append(line)
    return gathered


def _merged(curves: list[Curve]) -> Curve:
    stack = np.array([curve.y for curve in curves])
    known = np.isfinite(stack).sum(axis=0)
    mean = np.nansum(stack, axis=0) / np.where(known, known, np.nan)
    return replace(curves[0], y=mean, crowded=False, spread=(np.fmin.reduce(stack), np.fmax.reduce(stack)))


def _key(layer: Layer) -> Key:
    if isinstance(layer, Limit):
        return Key(layer.label, LIMIT, "dashed")
    if isinstance(layer, Marker):
        return Key(layer.label, MARKER, "upright")
    return Key(layer.label, BAND if isinstance(layer, Band) else SPAN, "area")


def arrange(chart: Chart) -> tuple[list[Curve], list[Key]]:
    """Return a chart's curves, in their colours, and its legend."""
    lines = [layer for layer in chart.layers if isinstance(layer, Line)]
    curves, keys = [], []
    for index, (label, members) in enumerate(_by_label(lines).items()):
        found = []
        for line in members:
            color = PALETTE[(index if line.color is None else line.color) % len(PALETTE)]
            x = positions(line.x)
            found.append(Curve(x, values(line.y, len(x), line.steps), color, line, crowded=len(lines) > 4))
        if len(found) > MAX_LINES_A_LABEL and all(np.array_equal(c.x, found[0].x) for c in found):
            found, label = [_merged(found)], f"{label}: mean and range"
        curves += found
        keys.append(Key(label, found[0].color, "dashed" if members[0].dashed else "solid"))
    keys += [_key(layer) for layer in chart.layers if not isinstance(layer, Line)]
    return curves, [key for key in dict.fromkeys(keys) if key.label]
