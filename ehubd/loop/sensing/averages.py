"""Average the fast loop's readings into one observation a cycle."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np

from ehubd.devices.channels import Output, Place, Sensor, key_of
from ehubd.devices.electric.pv import CURTAILED
from ehubd.devices.hub import COOLER_CHANNELS, HEATER_CHANNELS
from ehubd.model.heat_meter import share_heat
from ehubd.model.signals import Feedback, Tick
from ehubd.model.state import Observation
from ehubd.site import Site


class Averages:
    """Time-weighted means of powers and weather, each over the passes in which it was known."""

    def __init__(self, site: Site, sensors: Mapping[str, Sensor], outputs: Mapping[str, Output]) -> None:
        observed = [sensor for sensor in sensors.values() if sensor.channel.observed]
        self._instant = [sensor for sensor in observed if not sensor.channel.averaged]
        self._metered = [sensor.key for sensor in observed if sensor.channel.averaged]
        self._machines = [
            key for key, output in outputs.items() if output.channel in (*HEATER_CHANNELS, *COOLER_CHANNELS)
        ]
        balanced = {name: hub for name, hub in site.hubs.items() if hub.connection}
        self._grids = [key_of(name, "grid") for name in balanced]
        self._electric = [
            key
            for key in self._machines
            if outputs[key].channel.electric and outputs[key].agent not in balanced
        ]
        """The machines that are billed by their own power."""
        self._averaged: dict[str, Place] = {key: sensors[key] for key in self._metered}
        self._averaged |= {key: output for key, output in outputs.items() if output.channel.averaged}
        for name in (name for name, hub in balanced.items() if hub.pv):
            key = key_of(name, CURTAILED.role)
            self._averaged[key] = Place(key, name, CURTAILED, "")
        self._zones = {
            key_of(name, "heat"): [outputs[key_of(name, "zone", zone)] for zone in building.zones]
            for name, building in site.buildings.items()
        }
        """By its heat meter's key, each building's zones."""
        self._sums: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)
        self._covered_seconds = 0.0
        self._sampled_at: float | None = None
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
        elapsed = 0.0 if self._sampled_at is None else tick.now - self._sampled_at
        seconds, self._sampled_at = max(1e-6, elapsed if elapsed <= 3 * tick.period + 10 else 0), tick.now
        self._covered_seconds += seconds if readings else 0
        self.latest = {key: kw for key in self._machines if (kw := feedback[key].in_force) is not None}
        self.latest |= {key: readings[key] for key in self._metered if key in readings}
        self.latest |= derived or {}
        self.latest |= self._zone_heat_kw(readings, feedback, shares, cooling or {})
        for key, value in self.latest.items():
            self._sums[key] += value * seconds
            self._seconds[key] += seconds
        imported_kw = sum(max(self.latest.get(key, 0), 0) for key in self._grids)
        return (max(0, sum(self.latest.get(key, 0) for key in self._electric)) + imported_kw) * seconds / 3600

    def take(self, readings: Mapping[str, float], time: datetime) -> Observation:
        """Return the observation since the last one, and start anew."""
        values: list[tuple[Place, float]] = [(s, readings[s.key]) for s in self._instant if s.key in readings]
        for key, place in self._averaged.items():
            if key in self._sums:
                values.append((place, self._sums[key] / self._seconds[key]))
        minutes, self._covered_seconds = round(self._covered_seconds / 60, 3), 0
        self._sums.clear()
        self._seconds.clear()
        return Observation.of(time, minutes, values)

    def take_over(self, old: "Averages") -> None:
        """Go on with another observer's sums."""
        self._sums, self._seconds = old._sums, old._seconds
        self._covered_seconds, self._sampled_at = old._covered_seconds, old._sampled_at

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
