"""A site's sensors and actuators as flat lists, each under a key that is stable and unique.

Keys are `HUB/tank`, `HUB/demand`, `HUB/source`, `HUB/heat_pump`, `HUB/boiler`, `BUILDING/heat`,
`BUILDING/zones/ZONE`, `BUILDING/supply/HUB`, `weather/ambient` and `weather/irradiance`. A zone's
thermometer and its valve share a key, as do a machine's meter and its setpoint.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ehubd.config.points import Actuator, PercentValve, Point, ThermostatValve
from ehubd.config.site import Site
from ehubd.errors import InputError

SensorRole = Literal[
    "zone", "heat", "tank", "demand", "source", "heat_pump", "boiler", "ambient", "irradiance"
]
OutputRole = Literal["zone", "supply", "heat_pump", "boiler"]


def key_of(agent: str, role: SensorRole | OutputRole, part: str = "") -> str:
    """Return the key of a sensor or actuator. `part` is a zone, or the hub of a supply valve."""
    words = (agent, "zones" if role == "zone" else role, part)
    return "/".join(word.replace("%", "%25").replace("/", "%2F") for word in words if word)


@dataclass(frozen=True)
class Sensor:
    """A measured point of a hub, a building or the `weather`."""

    key: str
    agent: str
    role: SensorRole
    part: str
    point: Point


@dataclass(frozen=True)
class Output:
    """An actuator of a hub or a building."""

    key: str
    agent: str
    role: OutputRole
    part: str
    actuator: Actuator

    def nodes(self) -> dict[str, str]:
        """Return its node ids by purpose: setpoint, enable, request, acknowledge, watchdog, feedback N."""
        actuator = self.actuator
        nodes = {"setpoint": actuator.setpoint.node}
        if handshake := actuator.handshake:
            nodes |= {name: getattr(handshake, name) for name in ("request", "acknowledge", "watchdog")}
        if isinstance(actuator, ThermostatValve):
            return nodes | {f"feedback {n}": node for n, node in enumerate(actuator.feedback, start=1)}
        if isinstance(actuator, PercentValve):
            return nodes | ({"feedback 1": actuator.feedback.node} if actuator.feedback else {})
        return nodes | ({"enable": actuator.enable} if actuator.enable else {})


WRITTEN = ("setpoint", "enable", "request", "watchdog")
"""The purposes of the nodes that the daemon writes."""


def _sensor_slots(site: Site) -> Iterator[tuple[str, SensorRole, str, Point | None]]:
    yield "weather", "ambient", "", site.weather.ambient
    yield "weather", "irradiance", "", site.weather.irradiance
    for name, hub in site.hubs.items():
        yield name, "tank", "", hub.tank.sensor
        yield name, "demand", "", hub.demand.meter
        yield name, "heat_pump", "", hub.heat_pump.meter
        yield name, "source", "", hub.heat_pump.cop_curve.sensor if hub.heat_pump.cop_curve else None
        yield name, "boiler", "", hub.boiler.meter if hub.boiler else None
    for name, building in site.buildings.items():
        yield name, "heat", "", building.heat_meter
        yield from ((name, "zone", room, zone.sensor) for room, zone in building.zones.items())


def _output_slots(site: Site) -> Iterator[tuple[str, OutputRole, str, Actuator | None]]:
    for name, hub in site.hubs.items():
        yield name, "heat_pump", "", hub.heat_pump.actuator
        if hub.boiler:
            yield name, "boiler", "", hub.boiler.actuator
    for name, building in site.buildings.items():
        yield from ((name, "zone", room, zone.valve) for room, zone in building.zones.items())
        yield from ((name, "supply", hub, valve) for hub, valve in building.supply_valves.items())


def sensors(site: Site) -> dict[str, Sensor]:
    """Return every sensor that the site names, by key."""
    found = (Sensor(key_of(*slot[:3]), *slot[:3], slot[3]) for slot in _sensor_slots(site) if slot[3])
    return {sensor.key: sensor for sensor in found}


def outputs(site: Site) -> dict[str, Output]:
    """Return every actuator that the site names, by key."""
    found = (Output(key_of(*slot[:3]), *slot[:3], slot[3]) for slot in _output_slots(site) if slot[3])
    return {output.key: output for output in found}


def require_points(site: Site, file: Path | str) -> None:
    """Refuse a site that lacks what the daemon and the emulator's server need."""
    missing = [] if site.opcua else ["opcua"]
    for agent, role, part, point in _sensor_slots(site):
        if point is None and role == "tank":
            missing.append(f"hubs.{agent}.tank.sensor")
        elif point is None and role == "zone":
            missing.append(f"buildings.{agent}.zones.{part}.sensor")
    for agent, job, part, actuator in _output_slots(site):
        if actuator is None:
            missing.append(
                f"buildings.{agent}.zones.{part}.valve" if part else f"hubs.{agent}.{job}.actuator"
            )
    if missing:
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise InputError(f"this command needs OPC-UA points; add {', '.join(missing[:5])}{more}", file=file)
    require_distinct_nodes(site, file)


def require_distinct_nodes(site: Site, file: Path | str) -> None:
    """Refuse a node that is written for two purposes, or both written and measured: a slip in copying."""
    users = {sensor.point.node: f"the sensor of {key}" for key, sensor in sensors(site).items()}
    for key, output in outputs(site).items():
        for purpose, node in output.nodes().items():
            if (
                purpose in WRITTEN
                and users.setdefault(node, f"the {purpose} of {key}") != f"the {purpose} of {key}"
            ):
                raise InputError(f"{node} is both {users[node]} and the {purpose} of {key}", file=file)
