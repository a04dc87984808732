"""Changes to the site file: before the start, or by a reload."""

import asyncio
import signal
from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from ehubd.config.actuators import PowerSetpoint, ThermostatValve
from ehubd.devices.channels import Output
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys

SIGNAL_SECONDS = 0.2
"""Real time in which a signal reaches the daemon."""


def _needs_its_handshake(site: Site, output: Output) -> bool:
    """Say whether the site is invalid without it, as it is where the actuator serves cooling too."""
    try:
        site.changed(_nested(site, output, _without_handshake(output)))
    except ValidationError:
        return True
    return False


def _wiring_key(output: Output) -> str:
    return "valve" if output.is_valve else "actuator"


def _without_handshake(output: Output) -> dict[str, Any]:
    """Return keys by which a release leaves what it left before, or no power."""
    keys: dict[str, Any] = {"handshake": None}
    if isinstance(output.actuator, PowerSetpoint):
        keys["safe_value"] = 0
    elif not output.actuator.OWN_CONTROLLER:
        keys["safe_value"] = output.actuator.released_value
    return keys if output.role == "supply" else {_wiring_key(output): keys}


def _place(site: Site, output: Output) -> list[str]:
    if output.agent in site.hubs:
        return ["hubs", output.agent, *site.hubs[output.agent].keys_of(output.part)]
    return ["buildings", output.agent, "zones" if output.role == "zone" else "supply_valves", output.part]


def device_changes(site: Site, changes: Iterable[tuple[str, str, dict[str, Any]]]) -> dict[str, Any]:
    """Return the changes to a site that give some devices, each by hub and name, other keys."""
    found: dict[str, Any] = {}
    for hub, name, keys in changes:
        section = found
        for key in ("hubs", hub, *site.hubs[hub].keys_of(name)):
            section = section.setdefault(key, {})
        section |= keys
    return found


def _nested(site: Site, output: Output, keys: dict[str, Any]) -> dict[str, Any]:
    for key in reversed(_place(site, output)):
        keys = {key: keys}
    return keys


@action("edit_site")
class EditSite(Action):
    """Change keys of zones or machines, whatever the site calls them. For `before` only."""

    target: Actuators
    keys: dict[str, Any] = Field(default_factory=dict)
    commanded_by: Literal["temperature", "limit", "enable", "sg_ready", "plc"] | None = None
    """Replace their actuators by another type, on the same nodes. `keys` apply on top."""
    without_handshake: bool = False
    """Take their handshakes away, and give them a safe value if their type needs one."""

    @model_validator(mode="after")
    def _fits_site(self, info: ValidationInfo) -> Self:
        if site := (info.context or {}).get("site"):
            try:
                site.changed(self.site_changes(site))
            except NotApplicable:
                return self
        return self

    def site_changes(self, site: Site) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for output in map(outputs(site).__getitem__, actuator_keys(site, self.target)):
            section = changes
            for key in _place(site, output):
                section = section.setdefault(key, {})
            section |= self._rewired(site, output)
            for keys in (_without_handshake(output) if self.without_handshake else {}, self.keys):
                for key, value in keys.items():
                    section[key] = section[key] | value if isinstance(section.get(key), dict) else value
            wiring = section.get(_wiring_key(output))
            loses_handshake = isinstance(wiring, dict) and wiring.get("handshake", "kept") is None
            if loses_handshake and not self.commanded_by and _needs_its_handshake(site, output):
                raise NotApplicable(f"{output.key} cannot do without its handshake on this site")
            if self.commanded_by == "plc":
                changes["hubs"][output.agent]["left_to_plc"] = True
        return changes

    def _rewired(self, site: Site, output: Output) -> dict[str, Any]:
        if self.commanded_by is None:
            return {}
        if output.role == "supply" or (output.is_valve and self.commanded_by != "temperature"):
            raise ValueError(f"{output.key} cannot be commanded by {self.commanded_by}")
        if output.most_cold or (self.commanded_by == "plc" and site.hubs[output.agent].changeover_rule):
            raise NotApplicable(
                f"{output.key} cannot be commanded by {self.commanded_by} on a site that cools"
            )
        if self.commanded_by == "plc":
            return {"actuator": None}
        old = output.actuator.model_dump(exclude_unset=True, exclude={"handshake"})
        return {_wiring_key(output): dict.fromkeys(old) | self._wiring(site, output)}

    def _wiring(self, site: Site, output: Output) -> dict[str, Any]:
        node, kind = output.actuator.setpoint.node, self.commanded_by
        if kind == "sg_ready":
            return {"type": kind, "block": f"ns=2;s=Scenario.{output.key}.Block", "boost": node}
        if kind == "enable":
            return {"type": kind, "enable": node}
        point = {"node": node, "scale": 1, "offset": 0, "min": 0}
        if kind == "limit":
            return {"type": kind, "setpoint": point | {"unit": "kW", "max": output.most}}
        point |= {"unit": "degC", "max": 100}
        if not output.is_valve:
            hub = site.hubs[output.agent]
            tanks = next(hub.tanks_of(one) for one in hub.machines if one.name == output.part)
            if len(tanks) != 1:
                raise NotApplicable(f"{output.key} has no one tank whose temperature it could take")
            return {"type": kind, "setpoint": point, "safe_value": tanks[0].middle_c}
        feedback = [node for purpose, node in output.nodes().items() if purpose.startswith("feedback")]
        return {
            "type": "setpoint",
            "setpoint": point,
            "safe_value": site.buildings[output.agent].zones[output.part].min_c + 0.5,
            "feedback": feedback if isinstance(output.actuator, ThermostatValve) else [],
        }

    async def run(self, session: Session) -> None:
        if session.begun:
            session.require("edit_site stands under `before`", "the daemon already runs")


@action("reload")
class Reload(Action):
    """Send SIGHUP, after any changes to the site file that leave its points as they are."""

    needs_daemon = True
    site: dict[str, Any] = Field(default_factory=dict)

    async def run(self, session: Session) -> None:
        def reloads() -> int:
            return sum(event.message.startswith("reloaded") for event in session.events())

        before = reloads()
        session.rig.change_site(self.site)
        session.running_daemon().signal(signal.SIGHUP)
        await asyncio.sleep(SIGNAL_SECONDS)
        session.inject("reload", lambda: reloads() > before)
