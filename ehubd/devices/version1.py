"""Version 1's flat fields, such as `heat_pump_kw`. They stand for the device that is named after its kind.

Files are read and written with them, and the public attributes keep them. No other code uses them.
"""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self
from urllib.parse import unquote

from pydantic import Field, SerializerFunctionWrapHandler, create_model, model_serializer

from ehubd.config.schema import FrozenDict, Named, Section
from ehubd.devices.channels import key_of
from ehubd.devices.values import NO_PLAN, NO_STATE, DevicePlan, DeviceSnapshot, PlanPart

SNAPSHOT = {
    "tank_c": ("tank", "tank_c"),
    "tank_min_c": ("tank", "tank_min_c"),
    "expected_tank_c": ("tank", "expected_tank_c"),
    "demand_kw": ("demand", "demand_kw"),
    "source_c": ("heat_pump", "source_c"),
    "heat_pump_on": ("heat_pump", "on"),
    "heat_pump_minutes": ("heat_pump", "minutes"),
    "heat_pump_available": ("heat_pump", "available"),
    "heat_pump_limit_kw": ("heat_pump", "limit_kw"),
    "expected_heat_pump_kw": ("heat_pump", "expected_kw"),
    "boiler_available": ("boiler", "available"),
    "fuel_boiler_available": ("fuel_boiler", "available"),
    "cold_tank_c": ("cold_tank", "tank_c"),
    "expected_cold_tank_c": ("cold_tank", "expected_tank_c"),
    "chiller_available": ("chiller", "available"),
    "expected_chiller_kw": ("chiller", "expected_kw"),
    "free_cooling_available": ("free_cooling", "available"),
    "borehole_c": ("free_cooling", "borehole_c"),
    "load_kw": ("load", "load_kw"),
    "pv_kw": ("pv", "pv_kw"),
    "charge_percent": ("battery", "charge_percent"),
    "max_charge_kw": ("battery", "max_charge_kw"),
    "max_discharge_kw": ("battery", "max_discharge_kw"),
    "month_peak_kw": ("grid", "month_peak_kw"),
}
PLAN = {
    "heat_pump_kw": ("heat_pump", "electric_kw"),
    "boiler_kw": ("boiler", "electric_kw"),
    "tank_c": ("tank", "tank_c"),
    "fuel_boiler_kw": ("fuel_boiler", "heat_kw"),
    "battery_kw": ("battery", "electric_kw"),
    "charge_percent": ("battery", "charge_percent"),
    "pv_kw": ("pv", "electric_kw"),
    "curtailed_kw": ("pv", "curtailed_kw"),
    "grid_kw": ("grid", "electric_kw"),
    "cold_tank_c": ("cold_tank", "tank_c"),
    "free_cooling_kw": ("free_cooling", "electric_kw"),
    "chiller_kw": ("chiller", "electric_kw"),
}
"""By flat field of a hub, its device and that device's field."""
ALWAYS_PLANNED = ("heat_pump_kw", "boiler_kw")
"""These are zero, and not empty, in a hub that lacks the device."""
OBSERVATION = {
    "tanks_c": "tank",
    "cold_tanks_c": "cold_tank",
    "source_c": "source",
    "borehole_c": "borehole",
    "charge_percent": "charge",
    "cooling": "changeover",
    "curtailed": "curtailed",
    **{f"{role}_kw": role for role in ("demand", "heat_pump", "boiler", "fuel_boiler", "free_cooling")},
    **{f"{role}_kw": role for role in ("chiller", "load", "battery", "pv", "grid")},
}
"""By flat field, which holds values by hub, the role of its channel."""
SNAPSHOT_NAMES = {name for name, _ in SNAPSHOT.values()}
STARTS = "heat_pump_starts"
"""The key figure that counts the starts of all heat pumps."""

_FLAT_IN_SNAPSHOT = {place: flat for flat, place in SNAPSHOT.items()}


def place_in_snapshot(name: str, field: str) -> tuple[str, ...]:
    """Return the keys, below its hub, under which a device's field is written."""
    flat = _FLAT_IN_SNAPSHOT.get((name, field))
    return (flat,) if flat else ("devices", name, field)


@cache
def _flat_model(of_plan: bool) -> type[Section]:
    table, device = (PLAN, DevicePlan) if of_plan else (SNAPSHOT, DeviceSnapshot)
    fields: dict[str, Any] = {}
    for flat, (_, field) in table.items():
        fields[flat] = (device.model_fields[field].annotation, device.model_fields[field])
    return create_model("Flat", __base__=PlanPart if of_plan else Section, **fields)


def _by_device(data: Mapping[str, Any], of_plan: bool) -> dict[str, Any]:
    """Return a hub's document with its flat fields, checked under their own names, moved to `devices`."""
    table, blank = (PLAN, NO_PLAN) if of_plan else (SNAPSHOT, NO_STATE)
    rest = {key: value for key, value in data.items() if key not in table}
    devices = rest.get("devices") or {}
    if len(rest) == len(data) or not isinstance(devices, Mapping):
        return rest
    devices = dict(devices)
    for flat, value in _flat_model(of_plan).model_validate({key: data[key] for key in data if key in table}):
        name, field = table[flat]
        if value != getattr(blank, field) and isinstance(own := devices.get(name, {}), Mapping):
            devices[name] = {field: value, **own}
    return rest | {"devices": devices}


class _Flat(Section):
    """Lets the flat fields be read and replaced as attributes. The type checker does not know them."""

    FLAT: ClassVar[Mapping[str, Any]]

    def _flat(self, name: str) -> Any:
        raise NotImplementedError

    def _devices_with(self, name: str, value: Any) -> Mapping[str, Any]:
        """Return `devices` with another value for a flat field."""
        raise NotImplementedError

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(
            update={k: v for k, v in (update or {}).items() if k not in self.FLAT}, deep=deep
        )
        for name, value in (update or {}).items():
            if name in self.FLAT:
                copy = copy.model_copy(update={"devices": FrozenDict(copy._devices_with(name, value))})
        return copy

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return self._flat(name) if name in self.FLAT else super().__getattr__(name)


class SnapshotByDevice(_Flat):
    """`devices` is written only for what no flat field holds."""

    FLAT = SNAPSHOT
    SHORTHANDS = tuple(SNAPSHOT)

    devices: Named[DeviceSnapshot] = Field(default_factory=dict)

    @classmethod
    def written_out(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        return _by_device(data, of_plan=False)

    def _flat(self, name: str) -> Any:
        device, field = SNAPSHOT[name]
        return getattr(self.devices.get(device, NO_STATE), field)

    def _devices_with(self, name: str, value: Any) -> Mapping[str, Any]:
        device, field = SNAPSHOT[name]
        return {**self.devices, device: self.devices.get(device, NO_STATE).model_copy(update={field: value})}

    @model_serializer(mode="wrap")
    def _written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        document: dict[str, Any] = {flat: self._flat(flat) for flat in SNAPSHOT} | write(self)
        document.pop("devices", None)
        for name, device in self.devices.items():
            for field, value in device:
                if value != getattr(NO_STATE, field) and (name, field) not in _FLAT_IN_SNAPSHOT:
                    document.setdefault("devices", {}).setdefault(name, {})[field] = value
        return document


class PlanByDevice(_Flat, PlanPart):
    """Both forms are written. Where both are read, `devices` counts."""

    FLAT = PLAN
    SHORTHANDS = tuple(PLAN)

    devices: Named[DevicePlan] = Field(default_factory=dict)
    cooling: bool = False
    """The buildings get cold, and no heat."""

    @classmethod
    def written_out(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        if "devices" in data:
            return {key: value for key, value in data.items() if key not in PLAN}
        return _by_device(data, of_plan=True) | {"cooling": bool(data.get("cold_tank_c"))}

    def _flat(self, name: str) -> Any:
        device, field = PLAN[name]
        series = getattr(self.devices.get(device, NO_PLAN), field)
        if series or name not in ALWAYS_PLANNED:
            return series
        return (0.0,) * max((len(one.electric_kw or one.heat_kw) for one in self.devices.values()), default=0)

    def _devices_with(self, name: str, value: Any) -> Mapping[str, Any]:
        device, field = PLAN[name]
        return {**self.devices, device: self.devices.get(device, NO_PLAN).model_copy(update={field: value})}

    @model_serializer(mode="wrap")
    def _written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        document: dict[str, Any] = {flat: self._flat(flat) for flat in PLAN} | write(self)
        for name, fields in document.get("devices", {}).items():
            document["devices"][name] = {field: series for field, series in fields.items() if series}
        return document


@cache
def _flat_observation() -> type[Section]:
    fields: dict[str, Any] = {flat: (Named[float], Field(default_factory=dict)) for flat in OBSERVATION}
    return create_model("Flat", __base__=Section, **fields)


def _hub_of(key: str, role: str) -> str | None:
    """Return the hub of a key, if a flat field holds that key."""
    hub, _, rest = key.partition("/")
    return unquote(hub) if rest == role else None


class ObservationByDevice(_Flat):
    """`devices` is written only for what no flat field holds."""

    FLAT = OBSERVATION
    SHORTHANDS = tuple(OBSERVATION)

    devices: Named[Named[float]] = Field(default_factory=dict)
    """The channels of hubs, by role and key."""

    @classmethod
    def written_out(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        rest = {key: value for key, value in data.items() if key not in OBSERVATION}
        if flat := {key: value for key, value in data.items() if key in OBSERVATION and value}:
            checked, devices = _flat_observation().model_validate(flat), dict(rest.get("devices", {}))
            for name in flat:
                role = OBSERVATION[name]
                by_key = {key_of(hub, role): value for hub, value in getattr(checked, name).items()}
                devices[role] = by_key | dict(devices.get(role, {}))
            rest["devices"] = devices
        return rest

    def _flat(self, name: str) -> Any:
        role = OBSERVATION[name]
        by_key = self.devices.get(role, {})
        return {hub: value for key, value in by_key.items() if (hub := _hub_of(key, role)) is not None}

    def _devices_with(self, name: str, value: Any) -> Mapping[str, Any]:
        role = OBSERVATION[name]
        return {**self.devices, role: {key_of(hub, role): one for hub, one in value.items()}}

    @model_serializer(mode="wrap")
    def _written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        document: dict[str, Any] = write(self) | {flat: self._flat(flat) for flat in OBSERVATION}
        document.pop("devices", None)
        for role, by_key in self.devices.items():
            for key, value in by_key.items():
                if role not in OBSERVATION.values() or _hub_of(key, role) is None:
                    document.setdefault("devices", {}).setdefault(role, {})[key] = value
        return document
