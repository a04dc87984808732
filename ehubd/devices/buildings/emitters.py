"""Under `cost`, emitters that give less heat from a cooler tank, as those without a mixing valve do.

A zone may then be planned only the heat that the expected tank gives. In return the tank's lower limit
rises, as on a heating curve, to the temperature that keeps the zones inside their bands.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ehubd.config.schema import Celsius, Positive, Section
from ehubd.statement import Agent, Device, Floats

LEAST_SHARE = 0.1
MOST_SHARE = 4.0
LEAD_HOURS = 2
"""No tank is warmed for a lower limit that is nearer than this, since floors would answer too late."""


class EmitterCurve(Section):
    """Open valves give `share` times `max_heat_kw` from a tank at `tank_c`, and `per_k` more a kelvin."""

    tank_c: Celsius
    share: Positive
    per_k: Positive

    def share_at(self, tank_c: ArrayLike) -> Floats:
        share = self.share + self.per_k * np.subtract(tank_c, self.tank_c)
        return np.asarray(np.clip(share, LEAST_SHARE, MOST_SHARE))

    def tank_c_for(self, share: float) -> float:
        return self.tank_c + (share - self.share) / self.per_k


def needed_share(building: Agent, margins_k: Floats, step_hours: float) -> float:
    """Return the least steady share of full heat, up to 1, that keeps all zones above their lower limits."""
    (store, _), inputs = building.stores[0], building.inputs
    no_links, zones = np.zeros((0, len(store.low))), store.low.shape[1]
    least_kw = np.array([np.full_like(series.upper, series.lower) for series in inputs])
    unheated_c, heated_c = (
        building.simulate(kw, no_links)[0][:, :zones]
        for kw in (least_kw, np.array([u.upper for u in inputs]))
    )
    lacking_k = store.low - margins_k - unheated_c
    shares = lacking_k / np.maximum(heated_c - unheated_c, 1e-6)
    heatable = [series.upper.max() > series.lower for series in inputs]
    return float(min(shares[math.ceil(LEAD_HOURS / step_hours) - 1 :, heatable].max(initial=0), 1))


def kept_warm(hub: Agent, tank: str, least_c: float) -> Agent:
    """Raise a tank's lower limit, at most to its upper one."""
    store = hub.devices[tank].store
    assert store
    store = replace(store, low=np.clip(least_c, store.low, store.high))
    return replace(hub, devices=hub.devices | {tank: Device(store=store)})


def expected_tank_c(hub: Agent, tank: str, expected_c: tuple[float, ...]) -> Floats:
    """Return a tank's mean in each step, given the last plan's temperatures at their ends, if any."""
    store = hub.devices[tank].store
    assert store
    ends_c = np.clip(expected_c[: len(store.low)] or store.low[:, 0], store.low[:, 0], store.high[:, 0])
    return np.asarray((np.append(store.start, ends_c[:-1]) + ends_c) / 2)


def limited(building: Agent, share: Floats) -> Agent:
    """Cut each zone's heat to a share of its full heat in each step, but not below its least."""
    zones = building.devices["zones"]
    inputs = (
        replace(u, upper=np.clip(share * u.upper, np.maximum(u.minimums, u.lower), u.upper))
        for u in zones.inputs
    )
    return replace(building, devices={"zones": replace(zones, inputs=tuple(inputs))})
