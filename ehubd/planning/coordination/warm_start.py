"""Carry prices and flows from one cycle to the next."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ehubd.model.plan import Plan
from ehubd.planning.protocol import Link, Start
from ehubd.statement import Floats

PLAUSIBLE = 1e9


def shifted(series: Floats, elapsed: timedelta, step: timedelta, steps: int) -> Floats | None:
    """Return (links, steps) as seen `elapsed` later, holding the last value; None if none is left."""
    shift = round(elapsed / step)
    if not 0 <= shift < series.shape[1]:
        return None
    return series[:, np.minimum(np.arange(steps) + shift, series.shape[1] - 1)]


def start_from(
    previous: Plan, links: Sequence[Link], time: datetime, step: timedelta, steps: int
) -> Start | None:
    """Return what an earlier plan says about these links from `time` on, or None if it says nothing."""
    start, known = np.zeros((2, len(links), steps)), False
    for row, link in enumerate(links):
        building = previous.buildings.get(link.building)
        old = (
            [building.prices.get(link.hub, ()), building.draws_kw.get(link.hub, ())] if building else [(), ()]
        )
        if len(old[0]) != len(old[1]) or not (np.abs(old) < PLAUSIBLE).all():
            continue
        if (series := shifted(np.array(old), time - previous.time, step, steps)) is not None:
            start[:, row], known = series, True
    return Start(start[0], start[1]) if known else None
