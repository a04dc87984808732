"""A hub's statement while it cools: its links then carry cold, and its tank serves only the demand."""

from dataclasses import replace

import numpy as np

from ehubd.devices.base import Horizon
from ehubd.devices.cold.chiller import CHILLER, Chiller, ChillerSnapshot
from ehubd.devices.cold.cold_tank import COLD_TANK, ColdTank, ColdTankSnapshot
from ehubd.devices.heat.lift import ExpectedCourse, coupled
from ehubd.statement import Device


class ColdSnapshot(ChillerSnapshot, ColdTankSnapshot):
    """What the chiller and its tank need of a snapshot."""


def off_the_links(stated: dict[str, Device], heaters: list[str]) -> dict[str, Device]:
    """Return the statements with a tank that only these heaters fill and only the demand drains.

    A store's gain is the same in every step, so a heat pump counts with its mean COP.
    """
    store = stated["tank"].store
    assert store
    assert store.absorbs is not None
    inputs = {role: stated[role].inputs[0] for role in heaters}
    store = replace(
        store,
        gain=np.outer(store.absorbs, [series.heat.mean() for series in inputs.values()]),
        drift=store.drift - np.outer(stated["demand"].demand_kw, store.absorbs),
        absorbs=None,
        shared=True,
    )
    first = {role: Device((replace(series, heat=0 * series.heat),)) for role, series in inputs.items()}
    first |= {"tank": Device(store=store), "demand": Device()}
    return first | {key: device for key, device in stated.items() if key not in first}


def chilled(
    tank: ColdTank, chiller: Chiller, stated: dict[str, Device], now: ColdSnapshot, horizon: Horizon
) -> dict[str, Device]:
    """Return the statements with a chiller that pays for a colder tank, as a heat pump does for a warmer."""
    course = ExpectedCourse.model_construct(
        expected_tank_c=tuple(-value_c for value_c in now.expected_cold_tank_c),
        expected_heat_pump_kw=now.expected_chiller_kw,
    )
    mirrored = {"tank": stated[COLD_TANK.role], "heat_pump": stated[CHILLER.role], "demand": Device()}
    mirrored = coupled(tank.as_heated, chiller.as_heat_pump, mirrored, course, horizon)
    return stated | {COLD_TANK.role: mirrored["tank"], CHILLER.role: mirrored["heat_pump"]}
