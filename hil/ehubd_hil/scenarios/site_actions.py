"""Changes to the site file: before the start, or by a reload."""

import asyncio
import signal
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from ehubd.config.actuators import ThermostatValve
from ehubd.devices.changeover import BOTH_SEASONS
from ehubd.devices.channels import Output
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys

SIGNAL_SECONDS = 0.2
"""Real time in which a signal reaches the daemon."""


def _require_handshakes_for_cooling(site: Site, changes: dict[str, Any]) -> None:
    try:
        site.changed(changes)
    except ValidationError as error:
        if BOTH_SEASONS in str(error):
            raise NotApplicable("a site that cools cannot do without that handshake") from None


@action("edit_site")
class EditSite(Action):
    """Change keys of zones or machines, whatever the site calls them. For `before` only."""

    target: Actuators
    keys: dict[str, Any] = Field(default_factory=dict)
    commanded_by: Literal["temperature", "limit", "enable", "sg_ready", "plc"] | None = None
    """Replace their actuators by another type, on the same nodes. `keys` apply on top."""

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
            if output.agent in site.hubs:
                path = ["hubs", output.agent, output.role]
            else:
                path = [
                    "buildings",
                    output.agent,
                    "zones" if output.role == "zone" else "supply_valves",
                    output.part,
                ]
            section = changes
            for key in path:
                section = section.setdefault(key, {})
            section |= self._rewired(site, output)
            for key, value in self.keys.items():
                section[key] = section[key] | value if isinstance(section.get(key), dict) else value
            if self.commanded_by == "plc":
                changes["hubs"][output.agent]["left_to_plc"] = True
        _require_handshakes_for_cooling(site, changes)
        return changes

    def _rewired(self, site: Site, output: Output) -> dict[str, Any]:
        if self.commanded_by is None:
            return {}
        if output.role == "supply" or (output.is_valve and self.commanded_by != "temperature"):
            raise ValueError(f"{output.key} cannot be commanded by {self.commanded_by}")
        if output.most_cold or (self.commanded_by == "plc" and site.hubs[output.agent].cold_tank):
            raise NotApplicable(
                f"{output.key} cannot be commanded by {self.commanded_by} on a site that cools"
            )
        if self.commanded_by == "plc":
            return {"actuator": None}
        old = output.actuator.model_dump(exclude_unset=True, exclude={"handshake"})
        return {"valve" if output.is_valve else "actuator": dict.fromkeys(old) | self._wiring(site, output)}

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
            return {
                "type": kind,
                "setpoint": point,
                "safe_value": hub.tank_of(hub.all_machines[output.role]).middle_c,
            }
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
