"""Join a state and forecasts into a snapshot."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Protocol

from ehubd.model.snapshot import BuildingSnapshot, HubSnapshot, Snapshot
from ehubd.model.state import State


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


@dataclass(frozen=True)
class PumpState:
    """What a heat pump carries from one cycle to the next; see HubSnapshot."""

    heat_pump_on: bool = False
    heat_pump_minutes: float | None = None
    heat_pump_available: bool = True


def assemble_snapshot(
    state: State,
    forecast: Outlook,
    pumps: Mapping[str, PumpState] | None = None,
    uncontrolled_kw: Mapping[str, Mapping[str, float]] | None = None,
) -> Snapshot:
    """Return the snapshot at the state's time. `pumps` is by hub, `uncontrolled_kw` by building and zone."""
    return Snapshot(
        time=state.time,
        ambient_c=forecast.ambient_c,
        irradiance_w_m2=forecast.irradiance_w_m2,
        price_per_kwh=forecast.price_per_kwh,
        hubs={
            name: HubSnapshot(
                tank_c=tank_c,
                demand_kw=forecast.demand_kw[name],
                source_c=forecast.source_c.get(name, ()),
                **asdict((pumps or {}).get(name, PumpState())),
            )
            for name, tank_c in state.tanks_c.items()
        },
        buildings={
            name: BuildingSnapshot(**dict(building), uncontrolled_kw=(uncontrolled_kw or {}).get(name, {}))
            for name, building in state.buildings.items()
        },
    )
