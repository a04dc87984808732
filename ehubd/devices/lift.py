"""What a tank's temperature does to its compressors, and what its heat is worth in the end.

Electricity is heat / COP(tank), which is not linear. It is linearised around the course that the last plan
expected: each step takes the COP at the expected temperature, and a tank that is warmer than expected
pays for the electricity that this adds to the expected run. Every cycle thus refines the last.
"""

from dataclasses import replace

import numpy as np

from ehubd.devices.base import Horizon
from ehubd.devices.compressor import Compressor
from ehubd.devices.hub import Hub, HubSnapshot
from ehubd.devices.pipes import heat_bus
from ehubd.devices.tank import Tank
from ehubd.statement import Agent, Device, Floats

USUAL_LOAD = 1 / 3
"""With no earlier plan, a compressor is expected to run at no less than this share of its power."""
LEFTOVER_SHARE = 0.8
"""Heat left in a tank is worth this share of its mean cost, since it leaks and worsens the COP until used."""


def with_lift(hub: Hub, agent: Agent, now: HubSnapshot, horizon: Horizon) -> Agent:
    """Return a hub's statement, with its tanks and their compressors made to depend on each other."""
    stated = dict(agent.devices)
    for tank in hub.tanks:
        if tank.name in stated:
            stated[tank.name] = tank.narrowed(stated[tank.name], hub.leaves_to_plc(tank, horizon.control))
            _couple(hub, tank, stated, -agent.fixed_kw(heat_bus(tank.name)), now, horizon)
    for machine in hub.serving(hub.pipes) if hub.pipes else ():
        if isinstance(machine, Compressor):
            rated = stated[machine.name].inputs[0].flows[heat_bus(machine.serves[0])]
            stated[machine.name] = _at_cop(machine, 0, stated[machine.name], rated, now, horizon)
    return replace(agent, devices=stated)


def _at_cop(
    pump: Compressor, part: int, stated: Device, cop: Floats, now: HubSnapshot, horizon: Horizon
) -> Device:
    """Restate one of a compressor's inputs with another COP, and within its capacity at that."""
    inputs, source_c = list(stated.inputs), (now.of(pump).source_c or horizon.ambient_c)[: len(cop)]
    upper = np.minimum(inputs[part].upper, pump.most_kw_at(source_c, cop))
    inputs[part] = replace(
        inputs[part], upper=upper, flows={**inputs[part].flows, heat_bus(pump.serves[part]): cop}
    )
    if stated.store:  # it limits the sum over several tanks
        most_kw = np.max([series.upper for series in inputs], axis=0)
        return Device(tuple(inputs), replace(stated.store, high=most_kw[:, None]))
    return Device(tuple(inputs))


def _couple(
    hub: Hub, tank: Tank, stated: dict[str, Device], demand_kw: Floats, now: HubSnapshot, horizon: Horizon
) -> None:
    weights, heated, bus = horizon.weights, tank.as_heated, heat_bus(tank.name)
    store, steps, price_per_kwh = stated[tank.name].store, weights.steps, np.maximum(weights.price_per_kwh, 0)
    assert store
    expected_c = tank.SIGN * np.array(now.of(tank).expected_tank_c[:steps])
    ends_c = np.append(store.start, expected_c if len(expected_c) else store.low[:, 0])
    ends_c = np.clip(ends_c, heated.min_c, heated.max_c)
    means_c = (ends_c[:-1] + ends_c[1:]) / 2

    step_cost_per_k, heat_costs = np.zeros(steps), []
    pumps = [machine for machine in hub.serving(tank) if isinstance(machine, Compressor)]
    for pump in pumps:
        part = pump.serves.index(tank.name)
        rated = stated[pump.name].inputs[part].flows[bus]
        cop = pump.heat_per_kw_into(heated, means_c, rated)
        stated[pump.name] = _at_cop(pump, part, stated[pump.name], cop, now, horizon)
        upper = stated[pump.name].inputs[part].upper
        usual_kw = np.maximum(demand_kw / cop / len(pumps), USUAL_LOAD * upper / len(pump.serves))
        last_kw = np.array(now.of(pump).expected_kw[:steps]) / len(pump.serves)
        expected_kw = np.minimum(last_kw if len(last_kw) else usual_kw, upper)
        lost_share = 1 - pump.heat_per_kw_into(heated, means_c + 1, rated) / cop
        step_cost_per_k += price_per_kwh * weights.step_hours * expected_kw * lost_share
        heat_costs.append(np.mean(price_per_kwh / pump.heat_per_kw_into(heated, heated.min_c, rated)))
    for machine in hub.serving(tank):
        stated[machine.name] = machine.against(stated[machine.name], now.of(machine), now.of(tank))
        if not (pumps or tank.COOLS):
            prices = zip(horizon.local_times(), price_per_kwh.tolist(), strict=True)
            heat_costs.append(np.mean([max(machine.cost_per_kwh(*one), 0) for one in prices]))

    cost_per_k = (step_cost_per_k + np.append(step_cost_per_k[1:], 0)) / 2
    constant = -float(cost_per_k @ ends_c[1:])
    worth_per_k = LEFTOVER_SHARE * float(min(heat_costs, default=0)) * tank.capacity_kwh_per_k
    cost_per_k[-1] -= worth_per_k
    store = replace(store, linear=cost_per_k[:, None], constant=constant + worth_per_k * store.start[0])
    stated[tank.name] = Device(store=store)
