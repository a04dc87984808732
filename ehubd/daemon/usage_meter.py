"""Add up, pass by pass, what the plant uses and who controls it."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from ehubd.loop.phases import Phases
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

    def add(self, loop: Phases, price_per_kwh: float, tick: Tick) -> None:
        """Take a pass, after the view has."""
        site, view, latest = loop.site, loop.view, loop.view.averages.latest
        self._sums.peak_cost += sum(
            peak.take_cost() for one in loop.commands.controllers.values() for peak in one.peaks.values()
        )
        seconds = 0.0 if self._sampled_at is None else tick.now - self._sampled_at
        self._sampled_at = tick.now
        if not view.readings or seconds > 3 * tick.period + 10:
            return
        sums, minutes = self._sums, seconds / 60
        grids = {name: hub.connection for name, hub in site.hubs.items() if hub.connection}
        needed = {*view.machines, *(grid.key(name) for name, grid in grids.items())}
        sums.minutes += minutes
        sums.metered_minutes += minutes if needed <= latest.keys() else 0
        sums.controlled_minutes += minutes * _controlled_share(site, view)
        sums.price_minutes += minutes * price_per_kwh
        local = tick.time.astimezone(site.zone_info)
        for key in (key for key in view.machines if key in latest):
            machine, kwh = view.machines[key].machine, max(latest[key], 0) * minutes / 60
            cost = kwh * machine.cost_per_kwh(local, price_per_kwh)
            if machine.channel.electric:
                sums.electric_kwh[key] += kwh
                sums.cost += 0 if view.outputs[key].agent in grids else cost
            else:
                sums.fuel_kwh[key] += kwh * machine.fuel_per_kw
                sums.fuel_cost += cost
                sums.cost += cost
            if machine.STARTS_COUNT:
                running = latest[key] > machine.idle_kw
                sums.starts += running and not self._running.get(key, True)
                self._running[key] = running
        for name, grid in grids.items():
            grid_kw = latest.get(grid.key(name), 0.0)
            sums.imported_kwh[name] += max(grid_kw, 0) * minutes / 60
            sums.exported_kwh[name] += max(-grid_kw, 0) * minutes / 60
            sums.cost += grid.cost_per_hour(grid_kw, price_per_kwh) * minutes / 60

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
