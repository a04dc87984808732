"""Prometheus metrics, all derived from one Status. Units are Prometheus's base units."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from ehubd.devices.buildings.building import HEAT_METER
from ehubd.devices.buildings.dew_point import DEW_POINT, HUMIDITY
from ehubd.devices.buildings.zone import ZONE
from ehubd.devices.channels import Place, key_of
from ehubd.devices.hub import HUB_CHANNELS
from ehubd.devices.kinds import KINDS
from ehubd.devices.tank import Tank
from ehubd.devices.weather import AMBIENT, IRRADIANCE
from ehubd.model.status import Source, Status
from ehubd.site import Site
from ehubd.wiring import outputs, possible_sensors, sensors

_CHANNELS = (AMBIENT, IRRADIANCE, ZONE, HEAT_METER, DEW_POINT, HUMIDITY, *HUB_CHANNELS)
_TANKS = [key for key, kind in KINDS.items() if issubclass(kind, Tank)]

METRICS = {
    "info": "Always 1; the labels give the release and the main settings.",
    "machine_info": "Always 1; the labels give a machine's type.",
    "active": "1 in active mode, 0 in shadow mode and during the PLC's turn in a trial.",
    "healthy": "1 while the fast loop runs and cycles finish on time.",
    "opcua_connected": "1 while there is a session with the PLC.",
    "control_source": "1 for the rung of the fallback that is in force.",
    "faults": "Faults that have not cleared.",
    "actuator_controlled": "1 while ehubd controls the actuator, 0 while the PLC does.",
    "sensor_healthy": "1 while the sensor has a healthy reading.",
    "certificate_expiry_timestamp_seconds": "When the client certificate expires.",
    "cycles_total": "Cycles since the daemon started.",
    "last_cycle_timestamp_seconds": "When the last cycle's commands applied.",
    "step_seconds": "The time from one cycle to the next.",
    "budget_seconds": "The time that a cycle has for planning.",
    "solve_seconds": "The time that the last cycle spent planning.",
    "plan_iterations": "Rounds of negotiation for the plan in force.",
    "plan_residual_watts": "The largest disagreement on a link when that negotiation ended.",
    "plan_converged": "0 if the deadline or a limit on rounds ended that negotiation.",
    "plan_negotiated": "On a networked site, 1 while the step in force was agreed through a coordinator.",
    "forecast_stale": "1 while a fallback stands in for the forecast's source.",
    "forecast_age_seconds": "The age of the forecast's data.",
    "zone_min_celsius": "The lower end of a zone's comfort band now.",
    "zone_max_celsius": "The upper end of its comfort band now.",
    "zone_valve_open_ratio": "The opening of its valve, from 0 to 1.",
    "zone_prediction_error_kelvin": "Its RMS prediction error one step ahead, over about a day.",
    "zone_prediction_bias_kelvin_per_second": "By how much faster it has warmed than its model says.",
    "planned_electric_power_watts": "A machine's electric power in this step of the plan in force.",
    "grid_month_peak_watts": "The month's highest quarter-hour mean of import, as of the last cycle.",
    "machine_month_peak_watts": "The same for a machine whose peak is billed.",
    "planned_heat_watts": "The heat of any machine in this step of the plan in force.",
    "electricity_joules_total": "Electricity used since the daemon started.",
    "electricity_cost": "Its cost in the tariff's currency. Negative prices make it fall.",
    "electricity_price_per_kwh": "The price in the last cycle's step, in the tariff's currency.",
    **{channel.metric: channel.meaning for channel in _CHANNELS if channel.metric},
    **{f"{kind}_min_celsius": "A tank's lower limit." for kind in _TANKS},
    **{f"{kind}_max_celsius": "A tank's upper limit." for kind in _TANKS},
}
"""Every metric's name after `ehubd_`, and its help. All carry the label `site`."""

FAULT_KINDS = (
    "link",
    "plc",
    "sensor",
    "limit",
    "actuator",
    "planner",
    "forecast",
    "journal",
    "certificate",
    "site",
)
"""These have a series even at zero. Any other kind has one while it has a fault."""

_VERSION = version("ehubd")

_Sample = tuple[str, float | None, dict[str, str]]


def _control(site: Site, status: Status, healthy: bool) -> Iterator[_Sample]:
    settings = {"strategy": site.control.strategy, "objective": site.control.objective}
    yield "info", 1, {"version": _VERSION, "currency": site.tariff.currency, **settings}
    for name, hub in site.hubs.items():
        for machine in hub.machines:
            yield "machine_info", 1, {"hub": name, "machine": machine.name, "type": machine.type}
    yield "active", site.mode == "active" and not status.plcs_turn_until, {}
    yield "healthy", healthy, {}
    yield "opcua_connected", status.connected, {}
    for source in get_args(Source):
        yield "control_source", status.source == source, {"source": source}
        yield "cycles_total", status.cycle_counts.get(source, 0), {"source": source}
    for kind, count in (dict.fromkeys(FAULT_KINDS, 0) | Counter(f.kind for f in status.faults)).items():
        yield "faults", count, {"kind": kind}
    for key in outputs(site):
        actuator = status.actuators.get(key)
        yield "actuator_controlled", bool(actuator and actuator.controller == "ehubd"), {"actuator": key}
    for key in sensors(site):
        yield "sensor_healthy", key in status.readings, {"sensor": key}
    if status.certificate_expires:
        yield "certificate_expiry_timestamp_seconds", status.certificate_expires.timestamp(), {}


def _planning(site: Site, status: Status) -> Iterator[_Sample]:
    yield "step_seconds", site.control.step.total_seconds(), {}
    yield "budget_seconds", site.control.budget_seconds, {}
    if cycle := status.last_cycle:
        yield "last_cycle_timestamp_seconds", cycle.time.timestamp(), {}
        yield "solve_seconds", cycle.solve_seconds, {}
        if cycle.snapshot and cycle.snapshot.price_per_kwh:
            yield "electricity_price_per_kwh", cycle.snapshot.price_per_kwh[0], {}
        for name, hub in site.hubs.items():
            if not cycle.snapshot or not (now := cycle.snapshot.hubs.get(name)):
                continue
            for device in (device for device in hub.devices.values() if device.peak_price()):
                metric = "grid_month_peak_watts" if device is hub.connection else "machine_month_peak_watts"
                yield (
                    metric,
                    1e3 * now.of(device).month_peak_kw,
                    _labels(site, device.place(name, device.channel)),
                )
    for name, forecast in status.forecasts.items():
        yield "forecast_stale", forecast.stale, {"forecast": name}
        yield "forecast_age_seconds", forecast.age_seconds, {"forecast": name}
    if site.network:
        agreed = status.source == "plan" and status.plan and status.plan.strategy != "decentralized"
        yield "plan_negotiated", bool(agreed), {}
    if (plan := status.plan) is None:
        return
    yield "plan_iterations", plan.iterations, {}
    yield "plan_residual_watts", 1e3 * plan.residual_kw, {}
    yield "plan_converged", plan.converged, {}
    step = max(0, (status.time - plan.time) // site.control.step)
    for name in (name for name in site.hubs if name in plan.hubs):
        for machine in site.hubs[name].machines:
            planned, labels = plan.hubs[name].of(machine), {"hub": name, "machine": machine.name}
            for kw in planned.electric_kw[step : step + 1]:
                yield "planned_electric_power_watts", 1e3 * kw, labels
            for kw in planned.heat_kw[step : step + 1]:
                yield "planned_heat_watts", 1e3 * kw, labels


def _labels(site: Site, place: Place) -> dict[str, str]:
    """A device that is named after its type needs no label for its name."""
    if place.channel in (AMBIENT, IRRADIANCE):
        return {}
    if place.agent in site.buildings:
        return {"building": place.agent} | ({place.role: place.part} if place.part else {})
    if place.channel.electric:
        return {"hub": place.agent, "machine": place.part}
    is_named = place.part != site.hubs[place.agent].devices[place.part].type
    return {"hub": place.agent} | ({"device": place.part} if is_named else {})


def _readings(site: Site, status: Status) -> Iterator[_Sample]:
    yield "electricity_joules_total", 3.6e6 * status.electricity_kwh, {}
    yield "electricity_cost", status.electricity_cost, {}
    for key, sensor in possible_sensors(site).items():
        if sensor.channel.metric and key in status.readings:
            factor = {"kW": 1e3, "percent": 0.01}.get(sensor.channel.unit, 1)
            yield sensor.channel.metric, factor * status.readings[key], _labels(site, sensor)


def _bands_and_valves(site: Site, status: Status) -> Iterator[_Sample]:
    for name, hub in site.hubs.items():
        for tank in hub.tanks:
            labels = _labels(site, tank.place(name, tank.channel))
            yield f"{tank.type}_min_celsius", tank.min_c, labels
            yield f"{tank.type}_max_celsius", tank.max_c, labels
    local = status.time.astimezone(site.zone_info)
    for name, building in site.buildings.items():
        for room, zone in building.zones.items():
            labels, valve = {"building": name, "zone": room}, status.actuators.get(key_of(name, "zone", room))
            min_c, max_c = zone.band_c(local)
            yield "zone_min_celsius", min_c, labels
            yield "zone_max_celsius", max_c, labels
            yield "zone_valve_open_ratio", valve.opening if valve else None, labels
            if error := status.prediction_errors.get(name, {}).get(room):
                yield "zone_prediction_error_kelvin", error.rms_k, labels
                yield "zone_prediction_bias_kelvin_per_second", error.bias_k_per_hour / 3600, labels


@dataclass(frozen=True, eq=False)
class StatusCollector:
    """Collects the metrics of one status. A value that is not known is left out, never made zero."""

    site: Site
    status: Status | None
    healthy: bool

    def _samples(self) -> Iterator[_Sample]:
        if self.status is None:
            yield "healthy", False, {}
            return
        yield from _control(self.site, self.status, self.healthy)
        for part in (_planning, _readings, _bands_and_valves):
            yield from part(self.site, self.status)

    def collect(self) -> Iterator[Metric]:
        families = {
            name: Metric(f"ehubd_{stem}", text, "gauge" if stem == name else "counter")
            for name, text in METRICS.items()
            for stem in [name.removesuffix("_total")]
        }
        for name, value, labels in self._samples():
            if value is not None:
                families[name].add_sample(f"ehubd_{name}", {"site": self.site.name, **labels}, float(value))
        return (family for family in families.values() if family.samples)


def exposition(site: Site, status: Status | None, healthy: bool) -> bytes:
    """Return the text of /metrics, with the process's memory, processor time and open files."""
    registry = CollectorRegistry()
    registry.register(StatusCollector(site, status, healthy))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
