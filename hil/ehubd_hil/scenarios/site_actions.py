"""Changes to the site file: before the start, or by a reload."""

import asyncio
import signal
from typing import Any, Self

from pydantic import Field, ValidationInfo, model_validator

from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys

SIGNAL_SECONDS = 0.2
"""Real time in which a signal reaches the daemon."""


@action("edit_site")
class EditSite(Action):
    """Change keys of zones or machines, whatever the site calls them. For `before` only."""

    target: Actuators
    keys: dict[str, Any]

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
            section |= self.keys
        return changes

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
