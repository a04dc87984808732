"""The rule that ehubd leaves no room clearly colder than the PLC alone would, under the same faults."""

import numpy as np

from ehubd.devices.channels import key_of
from ehubd_hil.plant import Recording
from ehubd_hil.plant.arrays import Floats

ROOM_K, ROOM_HOURS = 1.0, 1.0
"""One room may be this much further below its band, as a mean over any such time.

The PLC's thermostats aim 0.5 K above the band's edge and plans aim at the edge, which they see through
sensors with steps of 0.5 K. When all heat fails, both rooms cool alike from those starting points.
"""
ALL_ROOMS_K, ALL_ROOMS_HOURS = 0.25, 12.0
"""The same for the mean of all rooms."""


def colder(controlled: Recording, alone: Recording) -> tuple[list[tuple[float, str]], str]:
    """Return each breach with its time, in seconds since 1970; and the worst figures, in words."""
    rows = min(len(controlled.hours), len(alone.hours))
    if not rows or not controlled.zones:
        return [], "no room"
    excess_k = controlled.too_cold_k[:rows] - alone.too_cold_k[:rows]
    hours, breaches = controlled.hours[:rows], []
    subjects = [key_of(name, "zone", zone) for name, zone in controlled.zones]
    by_room_k = _trailing_means(excess_k, hours, ROOM_HOURS)
    overall_k = _trailing_means(excess_k.mean(axis=1, keepdims=True), hours, ALL_ROOMS_HOURS)
    for names, means_k, allowed_k, span in (
        (subjects, by_room_k, ROOM_K, ROOM_HOURS),
        (["the mean of all rooms"], overall_k, ALL_ROOMS_K, ALL_ROOMS_HOURS),
    ):
        for name, mean_k in zip(names, means_k.T, strict=True):
            if mean_k[row := int(mean_k.argmax())] > allowed_k:
                text = f"over {span:g} h, {name} was {mean_k[row]:.2f} K further below its band"
                breaches.append((float(controlled.seconds[row]), text))
    worst = (
        f"at worst {by_room_k.max():+.2f} K for a room's hour, {overall_k.max():+.2f} K for all rooms' 12 h"
    )
    return sorted(breaches), worst


def _trailing_means(values: Floats, hours: Floats, span_hours: float) -> Floats:
    """Return each column's mean over the span that ends with each row. Earlier times count as 0."""
    ends = np.append(0, np.cumsum(hours))
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values * hours[:, None], axis=0)])
    firsts = np.searchsorted(ends, ends[1:] - span_hours - 1e-9)
    return np.asarray((sums[1:] - sums[firsts]) / span_hours)
