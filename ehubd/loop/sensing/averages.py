"""Average the fast loop's readings into one observation a cycle."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ehubd.devices.channels import Output, Place, Sensor, key_of
from ehubd.model.heat_meter import share_heat
from ehubd.model.signals import Feedback, Tick
from ehubd.model.state import Observation
from ehubd.site import Site


@dataclass
class Sums:
    """By key, the values times their seconds since the last observation. A reload goes on with them."""

    values: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    covered_seconds: float = 0.0
    sampled_at: float | None = None


class Averages:
    """Time-weighted means of powers and weather, each over the passes in which it was known."""

    def __init__(self, site: Site, sensors: Mapping[str, Sensor], outputs: Mapping[str, Output]) -> None:
        observed = [sensor for sensor in sensors.values() if sensor.channel.observed]
        self._instant = [sensor for sensor in observed if not sensor.channel.averaged]
        self._metered = [sensor.key for sensor in observed if sensor.channel.averaged]
        self._machines = [machine.key(name) for name, hub in site.hubs.items() for machine in hub.machines]
        balanced = {name: hub.connection for name, hub in site.hubs.items() if hub.connection}
        self._grids = [grid.key(name) for name, grid in balanced.items()]
        self._electric = [
            k for k in self._machines if outputs[k].channel.electric and outputs[k].agent not in balanced
        ]
        """The machines that are billed by their own power."""
        self._averaged: dict[str, Place] = {key: sensors[key] for key in self._metered}
        self._averaged |= {key: output for key, output in outputs.items() if output.channel.averaged}
        self._averaged |= {one.held_back.key: one.held_back for one in site.foreseen() if one.held_back}
        self._zones = {
            key_of(name, "heat"): [outputs[key_of(name, "zone", zone)] for zone in building.zones]
            for name, building in site.buildings.items()
        }
        """By its heat meter's key, each building's zones."""
        self.sums = Sums()
        self.latest: dict[str, float] = {}
        """This pass's value of each averaged channel, as measured or else as commanded."""

    def sample(
        self,
        readings: Mapping[str, float],
        feedback: Mapping[str, Feedback],
        shares: Mapping[str, float],
        tick: Tick,
        derived: Mapping[str, float] | None = None,
        cooling: Mapping[str, bool | None] | None = None,
    ) -> float:
        """Add this pass's readings. Return the electricity bought since the last pass, in kWh.

        `shares` is by building: the multiple of `max_heat_kw` that an open valve gives, where it is not 1.
        `derived` stands in for readings that there are not. `cooling` is as in Seasons.
        """
        elapsed = 0.0 if self.sums.sampled_at is None else tick.now - self.sums.sampled_at
        seconds, self.sums.sampled_at = max(1e-6, elapsed if elapsed <= 3 * tick.period + 10 else 0), tick.now
        self.sums.covered_seconds += seconds if readings else 0
        self.latest = {key: kw for key in self._machines if (kw := feedback[key].in_force) is not None}
        self.latest |= {key: readings[key] for key in self._metered if key in readings}
        self.latest |= derived or {}
        self.latest |= self._zone_heat_kw(readings, feedback, shares, cooling or {})
        for key, value in self.latest.items():
            self.sums.values[key] += value * seconds
            self.sums.seconds[key] += seconds
        imported_kw = sum(max(self.latest.get(key, 0), 0) for key in self._grids)
        return (max(0, sum(self.latest.get(key, 0) for key in self._electric)) + imported_kw) * seconds / 3600

    def take(self, readings: Mapping[str, float], time: datetime) -> Observation:
        """Return the observation since the last one, and start anew."""
        values: list[tuple[Place, float]] = [(s, readings[s.key]) for s in self._instant if s.key in readings]
        for key, place in self._averaged.items():
            if key in self.sums.values:
                values.append((place, self.sums.values[key] / self.sums.seconds[key]))
        minutes, self.sums.covered_seconds = round(self.sums.covered_seconds / 60, 3), 0
        self.sums.values.clear()
        self.sums.seconds.clear()
        return Observation.of(time, minutes, values)

    def _zone_heat_kw(
        self,
        readings: Mapping[str, float],
        feedback: Mapping[str, Feedback],
        shares: Mapping[str, float],
        cooling: Mapping[str, bool | None],
    ) -> Iterator[tuple[str, float]]:
        """Cold counts as negative heat, with whichever sign a meter shows it."""
        for meter, zones in self._zones.items():
            building = zones[0].agent
            if (cools := cooling.get(building, False)) is None:
                continue
            openings = [feedback[zone.key].opening for zone in zones]
            sizes_kw = [-zone.most_cold if cools else zone.most for zone in zones]
            if meter in readings and None not in openings:
                meter_kw = -abs(readings[meter]) if cools else readings[meter]
                shares_kw = share_heat(meter_kw, np.array(openings), sizes_kw)
                yield from zip((zone.key for zone in zones), shares_kw.tolist(), strict=True)
                continue
            for zone, opening, size_kw in zip(zones, openings, sizes_kw, strict=True):
                if opening is not None:
                    yield zone.key, opening * size_kw * shares.get(building, 1)
