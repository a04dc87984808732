"""Join a state and forecasts into a snapshot."""

from collections.abc import Mapping
from typing import Any, Protocol

from ehubd.devices.buildings.building import BuildingSnapshot
from ehubd.devices.buildings.emitters import EmitterCurve
from ehubd.devices.channels import key_of
from ehubd.devices.hub import HubSnapshot
from ehubd.devices.machine import RunState
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import State
from ehubd.site import Site


class Outlook(Protocol):
    """Forecasts with one mean value a step; demand and source temperature are by hub."""

    @property
    def ambient_c(self) -> tuple[float, ...]: ...
    @property
    def irradiance_w_m2(self) -> tuple[float, ...]: ...
    @property
    def price_per_kwh(self) -> tuple[float, ...]: ...
    @property
    def demand_kw(self) -> Mapping[str, tuple[float, ...]]: ...
    @property
    def source_c(self) -> Mapping[str, tuple[float, ...]]: ...


def assemble_snapshot(
    site: Site,
    state: State,
    forecast: Outlook,
    machines: Mapping[str, RunState],
    uncontrolled_kw: Mapping[str, Mapping[str, float]] | None = None,
    readings: Mapping[str, float] | None = None,
    emitters: Mapping[str, EmitterCurve] | None = None,
    further: Mapping[str, Mapping[str, Any]] | None = None,
) -> Snapshot:
    """Return the snapshot at the state's time. `machines` is by key; see also BuildingSnapshot.

    `further` holds, by agent, its fields for electricity and cooling.
    """
    hubs = {}
    for name, hub in site.hubs.items():
        fields: dict[str, Any] = hub.limits_read_kw(name, readings or {})
        for role, machine in hub.all_machines.items():
            fields |= machine.snapshot_fields(machines[key_of(name, role)])
        fields |= (further or {}).get(name, {})
        hubs[name] = HubSnapshot(
            tank_c=state.tanks_c.get(name),
            demand_kw=forecast.demand_kw.get(name, ()),
            source_c=forecast.source_c.get(name, ()),
            **fields,
        )
    return Snapshot(
        time=state.time,
        ambient_c=forecast.ambient_c,
        irradiance_w_m2=forecast.irradiance_w_m2,
        price_per_kwh=forecast.price_per_kwh,
        hubs=hubs,
        buildings={
            name: BuildingSnapshot(
                **dict(building),
                uncontrolled_kw=(uncontrolled_kw or {}).get(name, {}),
                emitters=(emitters or {}).get(name),
                **(further or {}).get(name, {}),
            )
            for name, building in state.buildings.items()
        },
    )
