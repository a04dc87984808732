"""Durations and targets that a scenario states without knowing the site it will run on."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from ehubd.config.actuators import ThermostatValve
from ehubd.config.points import listed
from ehubd.config.schema import Name, suggest
from ehubd.devices.buildings.dew_point import DEW_POINT, HUMIDITY
from ehubd.devices.channels import Output, Sensor
from ehubd.devices.hub import HUB_CHANNELS
from ehubd.devices.kinds import COOLER_CHANNELS, DEVICE_CHANNELS, HEATER_CHANNELS
from ehubd.site import Site
from ehubd.wiring import outputs, sensors

MAX_DURATION_SECONDS = 7 * 86400
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "day": 86400}
_OF_SITE = ("step", "timeout", "recovery", "pass")
_TERM = re.compile(r"(\d{1,9}(?:\.\d+)?)? ?([a-z ]+)")
_PLURALS = {f"{unit}s": unit for unit in (*_SECONDS, *_OF_SITE)} | {
    "passes": "pass",
    "recoveries": "recovery",
}


class NotApplicable(Exception):
    """The site has nothing that the scenario could be tried on."""


@dataclass(frozen=True)
class Duration:
    """A sum such as `1 step + 5 min`, whose units may depend on the site."""

    text: str
    terms: tuple[tuple[float, str], ...]

    def seconds(self, site: Site) -> float:
        step = site.control.step.total_seconds()
        units = _SECONDS | {
            "step": step,
            "timeout": site.emulator.plc_timeout_seconds,
            "recovery": site.safety.recovery_seconds,
            "pass": site.safety.fast_loop_seconds,
        }
        return sum(count * units[unit] for count, unit in self.terms)


def duration(value: Any) -> Duration:
    """Read a duration. A bare number is refused, since its unit would be a guess."""
    if isinstance(value, Duration):
        return value
    terms = []
    for part in (text := " ".join(str(value).lower().split())).split("+"):
        match = _TERM.fullmatch(part.strip())
        unit = _PLURALS.get(match[2], match[2]) if match else ""
        if not match or not (unit in _OF_SITE or (unit in _SECONDS and match[1])):
            raise ValueError(f"expected a duration such as 90 s, 1.5 h or 2 steps + 5 min, not {text[:40]!r}")
        terms.append((float(match[1] or 1), unit))
    if sum(count * _SECONDS.get(unit, 60) for count, unit in terms) > MAX_DURATION_SECONDS:
        raise ValueError(f"is longer than the limit of {MAX_DURATION_SECONDS // 86400} days")
    return Duration(text, tuple(terms))


Span = Annotated[Duration, PlainValidator(duration)]
_Targets = Annotated[tuple[Name, ...], BeforeValidator(listed)]
"""Each is a key, or `first`, `last` or `every` and a kind, or `everything` or `nothing`."""

_ROLES: dict[str, tuple[str, ...]] = {
    "zone": ("zone",),
    "demand meter": ("demand",),
    "heat meter": ("heat",),
    "ambient sensor": ("ambient",),
    "weather sensor": ("ambient", "irradiance"),
    **{channel.label: (channel.role,) for channel in DEVICE_CHANNELS if channel.metric},
    "dew point": (DEW_POINT.role, HUMIDITY.role),
    "supply valve": ("supply",),
    "hub": (*(channel.role for channel in HEATER_CHANNELS), "tank"),
    "whole hub": tuple(channel.role for channel in HUB_CHANNELS),
    "building": ("zone", "supply"),
    "cooler": tuple(channel.role for channel in COOLER_CHANNELS),
    "cooled zone": (),
    "handshake": (),
    "valve with feedback": (),
    "thermostat": (),
}
_WHOLE_AGENTS = ("hub", "whole hub", "building")


def _is_of_kind(item: Sensor | Output, kind: str) -> bool:
    if kind == "handshake":
        return isinstance(item, Output) and item.actuator.handshake is not None
    if kind == "valve with feedback":
        return isinstance(item, Output) and item.role == "zone" and "feedback 1" in item.nodes()
    if kind == "cooled zone":
        return isinstance(item, Output) and item.most_cold > 0
    if kind == "thermostat":
        return isinstance(item, Output) and isinstance(item.actuator, ThermostatValve)
    return item.role in _ROLES[kind]


def _find(target: str, items: Mapping[str, Sensor | Output], noun: str) -> list[str]:
    if target in items:
        return [target]
    which, _, kind = " ".join(target.lower().replace("_", " ").split()).removeprefix("the ").partition(" ")
    if which in ("everything", "nothing") and not kind:
        return list(items) if which == "everything" else []
    if which not in ("first", "last", "every") or kind not in _ROLES:
        phrases = [f"{word} {name}" for name in _ROLES for word in ("first", "last", "every")]
        raise ValueError(f"there is no {noun} {target!r}; {suggest(target, [*items, *phrases])}")
    found = [item for item in items.values() if _is_of_kind(item, kind)]
    if which == "every":
        return [item.key for item in found]
    if not found:
        raise NotApplicable(f"the site has no {noun} for {target!r}")
    chosen = found[0 if which == "first" else -1]
    return (
        [item.key for item in found if item.agent == chosen.agent] if kind in _WHOLE_AGENTS else [chosen.key]
    )


def _find_all(targets: Iterable[str], items: Mapping[str, Sensor | Output], noun: str) -> list[str]:
    return list(dict.fromkeys(key for target in targets for key in _find(target, items, noun)))


def sensor_keys(site: Site, targets: Iterable[str]) -> list[str]:
    """Return the keys of sensors. Raise ValueError for an unknown target, or NotApplicable."""
    named, actuators = sensors(site), outputs(site)
    # A kind of actuator, such as `thermostat`, stands for the sensors that share their keys.
    items = {key: actuators.get(key, sensor) for key, sensor in named.items()}
    return _find_all(targets, items, "sensor")


def actuator_keys(site: Site, targets: Iterable[str]) -> list[str]:
    """Return the keys of actuators, as `sensor_keys` does for sensors."""
    return _find_all(targets, outputs(site), "actuator")


def any_keys(site: Site, targets: Iterable[str]) -> list[str]:
    """Return the keys of sensors and actuators alike."""
    items: dict[str, Sensor | Output] = dict(outputs(site))
    items |= {key: sensor for key, sensor in sensors(site).items() if key not in items}
    return _find_all(targets, items, "sensor or actuator")


def _known_to(find: Callable[[Site, Iterable[str]], list[str]]) -> AfterValidator:
    def check(targets: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if site := (info.context or {}).get("site"):
            with suppress(NotApplicable):
                find(site, targets)
        return targets

    return AfterValidator(check)


Sensors = Annotated[_Targets, _known_to(sensor_keys)]
Actuators = Annotated[_Targets, _known_to(actuator_keys)]
Points = Annotated[_Targets, _known_to(any_keys)]
