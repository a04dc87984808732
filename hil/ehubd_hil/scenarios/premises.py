"""What a scenario takes for granted of a site, so that it can run on any: it is made so, or skipped."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ehubd.config.points import listed
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.site_actions import device_changes
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys

ActuatorType = Literal[
    "power", "limit", "temperature", "enable", "sg_ready", "thermostat", "percent", "setpoint"
]


class Premise(Action):
    """Its work is done as the site is edited."""

    async def run(self, session: Session) -> None:
        if session.begun:
            session.require("the step stands under `before`", "the daemon already runs")


@action("skip")
class Skip(Premise):
    """Skip the scenario."""

    reason: str

    def site_changes(self, site: Site) -> dict[str, Any]:
        raise NotApplicable(self.reason)


@action("only_if")
class OnlyIf(Premise):
    """Skip the scenario unless actuators are of certain types."""

    target: Actuators
    commanded_by: Annotated[tuple[ActuatorType, ...], BeforeValidator(listed)]

    def site_changes(self, site: Site) -> dict[str, Any]:
        for key in actuator_keys(site, self.target):
            if getattr(outputs(site)[key].actuator, "type", None) not in self.commanded_by:
                raise NotApplicable(f"{key} is not commanded by {' or '.join(self.commanded_by)}")
        return {}


@action("calm_plant")
class CalmPlant(Premise):
    """Take away the hubs' uncontrolled demand, and all noise of the sensors."""

    def site_changes(self, site: Site) -> dict[str, Any]:
        demands = (one.place for one in site.foreseen() if one.method == "weather")
        return device_changes(site, ((one.agent, one.part, {"typical_kw": 0}) for one in demands))

    async def run(self, session: Session) -> None:
        await super().run(session)
        session.plant.gauges.noise_share = 0
