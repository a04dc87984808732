"""Join a state and forecasts into a snapshot."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from ehubd.devices.buildings.building import BuildingSnapshot
from ehubd.devices.hub import HubSnapshot
from ehubd.devices.values import DeviceSnapshot
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import State
from ehubd.site import Site


class Outlook(Protocol):
    """Forecasts with one mean value a step."""

    @property
    def ambient_c(self) -> tuple[float, ...]: ...
    @property
    def irradiance_w_m2(self) -> tuple[float, ...]: ...
    @property
    def price_per_kwh(self) -> tuple[float, ...]: ...
    @property
    def series(self) -> Mapping[str, Mapping[str, tuple[float, ...]]]:
        """Those of devices, by their field in a snapshot and by subject."""


class Known(NamedTuple):
    """Fields of a snapshot, for an agent or for one of its devices."""

    agent: str
    device: str | None
    fields: Mapping[str, Any]


def assemble_snapshot(site: Site, state: State, forecast: Outlook, known: Iterable[Known]) -> Snapshot:
    """Return the snapshot at the state's time, with all that is known. Of two values, the later counts."""
    fields: dict[tuple[str, str | None], dict[str, Any]] = defaultdict(dict)
    for name, hub in site.hubs.items():
        for tank in hub.tanks:
            fields[name, tank.name]["tank_c"] = state.tanks_c.get(tank.subject(name))
    for one in site.foreseen():
        fields[one.place.agent, one.place.part][one.field] = forecast.series[one.field][one.subject]
    for agent, device, values in known:
        fields[agent, device].update(values)
    hubs = {}
    for name, hub in site.hubs.items():
        devices = {one: DeviceSnapshot(**fields[name, one]) for one in hub.devices if (name, one) in fields}
        hubs[name] = HubSnapshot(devices=devices, **fields[name, None])
    return Snapshot(
        time=state.time,
        ambient_c=forecast.ambient_c,
        irradiance_w_m2=forecast.irradiance_w_m2,
        price_per_kwh=forecast.price_per_kwh,
        hubs=hubs,
        buildings={
            name: BuildingSnapshot(**dict(building), **fields[name, None])
            for name, building in state.buildings.items()
        },
    )
