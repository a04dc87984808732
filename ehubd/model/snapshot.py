"""All that one planning step needs, and its JSON file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ehubd.config.documents import read_json, validate
from ehubd.config.schema import Celsius, Invalid, Named, Number, Section, Version1, suggest
from ehubd.devices.buildings.building import BuildingSnapshot
from ehubd.devices.hub import Hub, HubSnapshot
from ehubd.devices.version1 import SNAPSHOT_NAMES, place_in_snapshot
from ehubd.model.state import Instant
from ehubd.site import Site


class Snapshot(Section):
    """Series hold one mean value a step, start at `time` and cover at least the horizon."""

    version: Version1 = 1
    time: Instant
    ambient_c: tuple[Celsius, ...]
    irradiance_w_m2: tuple[Annotated[Number, Field(ge=-100, le=2000)], ...]
    price_per_kwh: tuple[Number, ...]
    hubs: Named[HubSnapshot] = Field(default_factory=dict)
    buildings: Named[BuildingSnapshot] = Field(default_factory=dict)

    @field_validator("time", mode="before")
    @classmethod
    def _trimmed(cls, time: Any) -> Any:
        return time.strip() if isinstance(time, str) else time

    @model_validator(mode="after")
    def _fits_site(self, info: ValidationInfo) -> Self:
        if site := (info.context or {}).get("site"):
            self.require_fit(site)
        return self

    def require_fit(self, site: Site) -> None:
        """Raise Invalid unless the snapshot covers exactly the site's agents, and its horizon."""
        _require_names(self.hubs, site.hubs, "hubs")
        _require_names(self.buildings, site.buildings, "buildings")
        for name, hub in site.hubs.items():
            _require_devices(self.hubs[name], hub, "hubs", name)
        for keys, values in self._series().items():
            if len(values) < (steps := site.control.least_horizon_steps):
                raise Invalid(f"has {len(values)} values, but the horizon is {steps} steps", *keys)
        for name, now in self.buildings.items():
            zones, model = site.buildings[name].zones, site.buildings[name].model
            for supplier in self.hubs.keys() & site.buildings[name].supplied_by:
                if now.cooling != self.hubs[supplier].cooling:
                    raise Invalid(f"must be the same as that of {supplier}", "buildings", name, "cooling")
            _require_names(now.zones_c, zones, "buildings", name, "zones_c")
            for key in ("uncontrolled_kw", "margin_k"):
                _require_names({**zones, **getattr(now, key)}, zones, "buildings", name, key)
            for key, count in (("hidden_c", len(model.hidden)), ("disturbance_k", len(model.A))):
                if (given := len(getattr(now, key))) not in (0, count):
                    raise Invalid(f"has {given} values, but the model needs {count}", "buildings", name, key)

    def within_reach(self, site: Site) -> Site:
        """Return the site, with a default horizon cut to the steps that this snapshot covers."""
        control = site.control
        steps = max(min(map(len, self._series().values())), control.least_horizon_steps)
        if steps >= control.horizon_steps:
            return site
        return site.model_copy(update={"control": control.with_default_horizon(steps)})

    def _series(self) -> dict[tuple[str, ...], tuple[float, ...]]:
        series: dict[tuple[str, ...], tuple[float, ...]] = {
            (key,): getattr(self, key) for key in ("ambient_c", "irradiance_w_m2", "price_per_kwh")
        }
        for name, hub in self.hubs.items():
            for device, fields in hub.devices.items():
                given = ((key, values) for key, values in fields if values and isinstance(values, tuple))
                series |= {("hubs", name, *place_in_snapshot(device, key)): values for key, values in given}
        return series


def _require_devices(now: HubSnapshot, hub: Hub, *at: str) -> None:
    for name in sorted(now.devices.keys() - hub.devices.keys() - SNAPSHOT_NAMES):
        raise Invalid(f"is not in the site file; {suggest(name, list(hub.devices))}", *at, "devices", name)
    if now.cooling and not hub.changeover_rule:
        raise Invalid("is true, but the hub has no cold_tank", *at, "cooling")
    for device in (device for device in hub.devices.values() if now.cooling or not device.COOLS):
        for key in (key for key in device.SNAPSHOT_KEYS if getattr(now.of(device), key) in (None, ())):
            cause = "is required while the hub cools" if device.COOLS else "is required"
            raise Invalid(cause, *at, *place_in_snapshot(device.name, key))


def _require_names(given: Iterable[str], wanted: Mapping[str, object], *at: str) -> None:
    names = set(given)
    for name in sorted(names - wanted.keys()):
        raise Invalid("is not in the site file", *at, name)
    for name in sorted(wanted.keys() - names):
        raise Invalid("is required, since the site file has it", *at, name)


def load_snapshot(path: str | Path, site: Site) -> Snapshot:
    """Read a snapshot file and check that it fits the site."""
    return validate(Snapshot, read_json(Path(path)), Path(path), site=site)
