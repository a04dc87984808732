"""Average the fast loop's readings into one observation a cycle."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime

from ehubd.config.channels import SensorRole, key_of
from ehubd.config.points import ThermostatValve
from ehubd.config.site import Site
from ehubd.field.driver import Driver
from ehubd.field.image import ProcessImage
from ehubd.model.heat_meter import share_heat
from ehubd.model.state import Observation

_MACHINES = ("heat_pump", "boiler")
_AVERAGED = ("ambient", "irradiance", "demand", *_MACHINES)


def opening(driver: Driver) -> float | None:
    """Return a valve's opening from 0 to 1: its feedback, or else the setpoint that it obeys."""
    if driver.opening is not None or not driver.obeyed or driver.setpoint is None:
        return driver.opening
    return commanded_opening(driver, driver.setpoint)


def commanded_opening(driver: Driver, setpoint: float) -> float:
    """Return the opening that a valve's setpoint asks for."""
    valve = driver.output.actuator
    if isinstance(valve, ThermostatValve):
        return float(setpoint > valve.neutral_c)
    return min(1, max(0, setpoint / 100))


class Observer:
    """Time-weighted means of powers and weather, each over the passes in which it was known."""

    def __init__(self, site: Site, image: ProcessImage) -> None:
        self._site = site
        self._image = image
        self._longest_pass = 3 * site.safety.fast_loop_seconds + 10
        self._sums: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)
        self._covered_seconds = 0.0
        self._sampled_at: float | None = None
        self._zone_keys = {
            name: [key_of(name, "zone", zone) for zone in building.zones]
            for name, building in site.buildings.items()
        }

    def sample(self, now: float) -> float:
        """Add this pass's readings. Return the electricity used since the last pass, in kWh."""
        elapsed = 0.0 if self._sampled_at is None else now - self._sampled_at
        seconds, self._sampled_at = max(1e-6, elapsed if elapsed <= self._longest_pass else 0), now
        self._covered_seconds += seconds if self._image.readings else 0
        electric_kw = dict(self._electric_kw())
        readings = self._image.readings
        measured = {
            key: value for key, value in readings.items() if self._image.sensors[key].role in _AVERAGED
        }
        for key, value in (measured | electric_kw | dict(self._zone_heat_kw())).items():
            self._sums[key] += value * seconds
            self._seconds[key] += seconds
        return max(0, sum(electric_kw.values())) * seconds / 3600

    def take(self, time: datetime) -> Observation:
        """Return the observation since the last one, and start anew."""
        means = {key: total / self._seconds[key] for key, total in self._sums.items()}
        minutes, readings = self._covered_seconds / 60, self._image.readings
        self._sums.clear()
        self._seconds.clear()
        self._covered_seconds = 0

        def by_hub(values: Mapping[str, float], role: SensorRole) -> dict[str, float]:
            return {hub: values[key] for hub in self._site.hubs if (key := key_of(hub, role)) in values}

        def by_zone(values: Mapping[str, float]) -> dict[str, dict[str, float]]:
            return {
                name: {
                    zone: values[key]
                    for zone, key in zip(self._site.buildings[name].zones, keys, strict=True)
                    if key in values
                }
                for name, keys in self._zone_keys.items()
            }

        return Observation(
            time=time,
            minutes=round(minutes, 3),
            ambient_c=means.get(key_of("weather", "ambient")),
            irradiance_w_m2=means.get(key_of("weather", "irradiance")),
            tanks_c=by_hub(readings, "tank"),
            source_c=by_hub(readings, "source"),
            demand_kw=by_hub(means, "demand"),
            heat_pump_kw=by_hub(means, "heat_pump"),
            boiler_kw=by_hub(means, "boiler"),
            zones_c=by_zone(readings),
            heat_kw=by_zone(means),
        )

    def _electric_kw(self) -> Iterator[tuple[str, float]]:
        for key, driver in self._image.drivers.items():
            if driver.output.role in _MACHINES:
                kw = self._image.readings.get(key, driver.setpoint if driver.obeyed else None)
                if kw is not None:
                    yield key, kw

    def _zone_heat_kw(self) -> Iterator[tuple[str, float]]:
        for name, keys in self._zone_keys.items():
            full_kw = [zone.max_heat_kw for zone in self._site.buildings[name].zones.values()]
            openings = [opening(self._image.drivers[key]) for key in keys]
            meter_kw = self._image.readings.get(key_of(name, "heat"))
            known = [value for value in openings if value is not None]
            if meter_kw is not None and len(known) == len(keys):
                yield from zip(keys, share_heat(meter_kw, known, full_kw).tolist(), strict=True)
            else:
                zones = zip(keys, openings, full_kw, strict=True)
                yield from ((key, share * kw) for key, share, kw in zones if share is not None)
