"""Under `cost`, what a tank's temperature does to its heat pump, and what its heat is worth in the end.

Electricity is heat / COP(tank), which is not linear. It is linearised around the course that the last plan
expected: each step takes the COP at the expected temperature, and a tank that is warmer than expected
pays for the electricity that this adds to the expected run. Every cycle thus refines the last.
"""

from dataclasses import replace

import numpy as np

from ehubd.config.schema import Celsius, NonNegative
from ehubd.devices.base import Horizon
from ehubd.devices.heat.heat_pump import HeatPump, HeatPumpSnapshot
from ehubd.devices.heat.tank import Tank
from ehubd.statement import Device, Floats

USUAL_LOAD = 1 / 3
"""With no earlier plan, a heat pump is expected to run at no less than this share of its power."""
LEFTOVER_SHARE = 0.8
"""Heat left in a tank is worth this share of its mean cost, since it leaks and worsens the COP until used."""


class ExpectedCourse(HeatPumpSnapshot):
    """What the last plan expected of a hub. Empty: a cool tank, and a heat pump that meets the demand."""

    expected_tank_c: tuple[Celsius, ...] = ()
    """At the end of each step."""
    expected_heat_pump_kw: tuple[NonNegative, ...] = ()


def coupled(
    tank: Tank,
    pump: HeatPump,
    stated: dict[str, Device],
    now: ExpectedCourse,
    horizon: Horizon,
) -> dict[str, Device]:
    """Return a hub's statements, with those of its tank and heat pump made to depend on each other."""
    weights = horizon.weights
    store, (power,), steps = stated["tank"].store, stated["heat_pump"].inputs, weights.steps
    assert store
    ends_c = np.array(now.expected_tank_c[:steps] or store.low[:, 0])
    ends_c = np.clip(np.append(store.start, ends_c), tank.min_c, tank.max_c)
    means_c = (ends_c[:-1] + ends_c[1:]) / 2
    cop = pump.cop_at(power.heat, means_c, tank)
    most_kw = pump.most_kw_at((now.source_c or horizon.ambient_c)[:steps], cop)
    power = replace(power, upper=np.minimum(power.upper, most_kw))
    usual_kw = np.maximum(stated["demand"].demand_kw / cop, USUAL_LOAD * power.upper)
    expected_kw = np.minimum(now.expected_heat_pump_kw[:steps] or usual_kw, power.upper)

    price_per_kwh = np.maximum(weights.price_per_kwh, 0)
    lost_share = 1 - pump.cop_at(power.heat, means_c + 1, tank) / cop
    step_cost_per_k: Floats = price_per_kwh * weights.step_hours * expected_kw * lost_share
    cost_per_k = (step_cost_per_k + np.append(step_cost_per_k[1:], 0)) / 2
    constant = -float(cost_per_k @ ends_c[1:])

    heat_per_kwh = float(np.mean(price_per_kwh / pump.cop_at(power.heat, tank.min_c, tank)))
    worth_per_k = LEFTOVER_SHARE * heat_per_kwh * tank.capacity_kwh_per_k
    cost_per_k[-1] -= worth_per_k
    store = replace(store, linear=cost_per_k[:, None], constant=constant + worth_per_k * store.start[0])
    return stated | {"tank": Device(store=store), "heat_pump": Device((replace(power, heat=cop),))}
