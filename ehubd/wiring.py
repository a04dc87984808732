"""A site's sensors and actuators as flat lists, each under a key that is stable and unique."""

from pathlib import Path

from ehubd.devices.buildings.building import Building
from ehubd.devices.channels import WRITTEN, Output, Place, Sensor, key_of
from ehubd.devices.hub import Hub
from ehubd.devices.machine import Machine
from ehubd.errors import InputError
from ehubd.site import Site


def _agents(site: Site) -> dict[str, Hub | Building]:
    return {**site.hubs, **site.buildings}


def possible_sensors(site: Site) -> dict[str, Sensor]:
    """Return all that the site's devices could measure, by key, whether or not it names points for it."""
    found = [*site.weather.sensors(), *site.plc.sensors()]
    for name, agent in _agents(site).items():
        found += agent.sensors(name)
    return {sensor.key: sensor for sensor in found}


def possible_outputs(site: Site) -> dict[str, Output]:
    """Return all that can be commanded, by key, whether or not the site names actuators for it."""
    return {output.key: output for name, agent in _agents(site).items() for output in agent.outputs(name)}


def sensors(site: Site) -> dict[str, Sensor]:
    """Return every sensor that the site names, by key."""
    return {key: sensor for key, sensor in possible_sensors(site).items() if sensor.wired}


def outputs(site: Site) -> dict[str, Output]:
    """Return every actuator that the site names, by key."""
    return {key: output for key, output in possible_outputs(site).items() if output.wired}


def consumers(site: Site) -> dict[str, list[str]]:
    """Return, by the key of each tank and of the pipes, the channels that surely draw on it."""
    found: dict[str, list[str]] = {}
    for name, hub in site.hubs.items():
        for served in hub.served:
            found[served.key(name)] = [demand.key(name) for demand in hub.demands_on(served)]
    for name, building in site.buildings.items():
        supplier, *others = building.supplied_by
        if supplier in site.hubs and not others:
            hub = site.hubs[supplier]
            for cooling in (False, True) if hub.changeover_rule else (False,):
                found[hub.supply_of(name, cooling).key(supplier)] += (
                    key_of(name, "zone", z) for z in building.zones
                )
    return found


def _path(site: Site, place: Place) -> str:
    """Return where the device of a hub's channel is written."""
    return ".".join(("hubs", place.agent, *site.hubs[place.agent].keys_of(place.part)))


def require_points(site: Site, file: Path | str, command: str = "this command") -> None:
    """Refuse a site that lacks what the daemon and the emulator's server need."""
    thermometers = (sensor for sensor in possible_sensors(site).values() if sensor.channel.unit != "kW")
    places: list[Sensor | Output] = [*thermometers, *possible_outputs(site).values()]
    missing = [] if site.opcua else ["opcua"]
    for place in (place for place in places if place.channel.site_key and not place.wired):
        if (hub := site.hubs.get(place.agent)) is None:
            missing.append(f"buildings.{place.agent}.{place.channel.site_key.format(place.part)}")
        elif not (hub.left_to_plc and isinstance(hub.devices[place.part], Machine)):
            missing.append(f"{_path(site, place)}.{place.channel.site_key}")
    for name, hub in site.hubs.items():
        if (grid := hub.connection) and not grid.meter:  # the other meters must then give the grid's flow
            at = _path(site, grid.place(name, grid.channel))
            unmetered = (
                one.place
                for one in site.foreseen()
                if one.place.agent == name and one.place.channel.on_balance
            )
            missing += (
                f"{_path(site, one)}.meter or {at}.meter" for one in unmetered if one.key not in sensors(site)
            )
    for name, building in site.buildings.items():
        if building.needs_dew_point and not (building.dew_point.sensor or building.dew_point.humidity):
            missing.append(f"buildings.{name}.dew_point.sensor or .humidity")
    if missing := list(dict.fromkeys(missing)):
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise InputError(f"{command} needs OPC-UA points; add {', '.join(missing[:5])}{more}", file=file)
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
