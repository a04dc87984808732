"""Add up, pass by pass, what the plant uses and who controls it."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from ehubd.devices.heat.fuel_boiler import FUEL_BOILER
from ehubd.devices.heat.heat_pump import HEAT_PUMP
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Tick
from ehubd.model.usage import Usage
from ehubd.site import Site


@dataclass
class _Sums:
    minutes: float = 0
    metered_minutes: float = 0
    controlled_minutes: float = 0
    electric_kwh: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    fuel_kwh: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    fuel_cost: float = 0
    imported_kwh: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    exported_kwh: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    peak_cost: float = 0
    cost: float = 0
    price_minutes: float = 0
    starts: int = 0


class UsageMeter:
    """Counts only what it sees: nothing while there are no readings, and nothing across a gap."""

    def __init__(self) -> None:
        self._sums = _Sums()
        self._sampled_at: float | None = None
        self._running: dict[str, bool] = {}

    @property
    def cost(self) -> float:
        """Since the last `take`."""
        return self._sums.cost + self._sums.peak_cost

    def add(self, site: Site, view: PlantView, price_per_kwh: float, tick: Tick) -> None:
        """Take a pass, after the view has."""
        seconds = 0.0 if self._sampled_at is None else tick.now - self._sampled_at
        self._sampled_at = tick.now
        if not view.readings or seconds > 3 * tick.period + 10:
            return
        sums, minutes = self._sums, seconds / 60
        known_kw = {key: view.averages.latest[key] for key in view.machines if key in view.averages.latest}
        sums.minutes += minutes
        flows_known = all(balance.grid_kw is not None for balance in view.balances.values())
        sums.metered_minutes += minutes * (len(known_kw) == len(view.machines) and flows_known)
        sums.controlled_minutes += minutes * _controlled_share(site, view)
        sums.price_minutes += minutes * price_per_kwh
        for key, kw in known_kw.items():
            kwh = max(kw, 0) * minutes / 60
            if view.outputs[key].channel is FUEL_BOILER:
                boiler = site.hubs[view.outputs[key].agent].fuel_boiler
                assert boiler
                fuel_kwh = kwh / boiler.heat_per_fuel
                sums.fuel_kwh[key] += fuel_kwh
                sums.fuel_cost += fuel_kwh * boiler.price_per_kwh
                sums.cost += fuel_kwh * boiler.price_per_kwh
                continue
            sums.electric_kwh[key] += kwh
            if view.outputs[key].agent not in view.balances:
                sums.cost += kwh * price_per_kwh
            if view.outputs[key].channel is HEAT_PUMP:
                running = kw > view.machines[key].idle_kw
                sums.starts += running and not self._running.get(key, True)
                self._running[key] = running
        for name, balance in view.balances.items():
            grid_kw = balance.grid_kw or 0.0
            sums.imported_kwh[name] += max(grid_kw, 0) * minutes / 60
            sums.exported_kwh[name] += max(-grid_kw, 0) * minutes / 60
            sums.cost += balance.grid.cost_per_hour(grid_kw, price_per_kwh) * minutes / 60
            sums.peak_cost += balance.peak.raised_kw * balance.grid.peak_price_per_kw

    def take(self, time: datetime) -> Usage | None:
        """Return the sums since the last call, if any time was counted, and start anew."""
        sums, self._sums = self._sums, _Sums()
        if sums.minutes < 0.001:
            return None
        return Usage(
            time=time,
            minutes=round(sums.minutes, 4),
            metered_minutes=round(sums.metered_minutes, 4),
            controlled_minutes=round(sums.controlled_minutes, 4),
            electric_kwh={key: round(kwh, 6) for key, kwh in sums.electric_kwh.items()},
            fuel_kwh={key: round(kwh, 6) for key, kwh in sums.fuel_kwh.items()},
            fuel_cost=round(sums.fuel_cost, 6),
            imported_kwh={name: round(kwh, 6) for name, kwh in sums.imported_kwh.items()},
            exported_kwh={name: round(kwh, 6) for name, kwh in sums.exported_kwh.items()},
            peak_cost=round(sums.peak_cost, 6),
            cost=round(sums.cost, 6),
            price_per_kwh=round(sums.price_minutes / sums.minutes, 6),
            starts=sums.starts,
        )


def _controlled_share(site: Site, view: PlantView) -> float:
    offered = [
        view.feedback[key].in_control
        for key, output in view.outputs.items()
        if key not in view.machines or not site.hubs[output.agent].left_to_plc
    ]
    return sum(offered) / len(offered) if offered else 0.0
