"""What a scenario takes for granted of a site, so that it can run on any: it is made so, or skipped."""

from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ehubd.config.points import listed
from ehubd.devices.hub import heat_hub, heat_hubs
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.plant import Plant
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.field_actions import hub_places
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys

BUSY_SHARE = 0.7
"""Of a heat pump's full heat. Rooms count toward it with half of theirs."""
RESERVE_HOURS = 0.5
"""For how long a busy hub's tank could meet its demand before it leaves its band."""

ActuatorType = Literal[
    "power", "limit", "temperature", "enable", "sg_ready", "thermostat", "percent", "setpoint"
]


class _Premise(Action):
    """Its work is done as the site is edited."""

    async def run(self, session: Session) -> None:
        if session.begun:
            session.require("the step stands under `before`", "the daemon already runs")


@action("skip")
class Skip(_Premise):
    """Skip the scenario."""

    reason: str

    def site_changes(self, site: Site) -> dict[str, Any]:
        raise NotApplicable(self.reason)


@action("only_if")
class OnlyIf(_Premise):
    """Skip the scenario unless actuators are of certain types."""

    target: Actuators
    commanded_by: Annotated[tuple[ActuatorType, ...], BeforeValidator(listed)]

    def site_changes(self, site: Site) -> dict[str, Any]:
        for key in actuator_keys(site, self.target):
            if getattr(outputs(site)[key].actuator, "type", None) not in self.commanded_by:
                raise NotApplicable(f"{key} is not commanded by {' or '.join(self.commanded_by)}")
        return {}


@action("calm_plant")
class CalmPlant(_Premise):
    """Take away the hubs' uncontrolled demand, and all noise of the sensors."""

    def site_changes(self, site: Site) -> dict[str, Any]:
        return {"hubs": {name: {"demand": {"typical_kw": 0}} for name in heat_hubs(site.hubs)}}

    async def run(self, session: Session) -> None:
        await super().run(session)
        session.plant.noise_share = 0


@action("keep_busy")
class KeepBusy(_Premise):
    """Give heat pumps that would stand idle for hours some demand, and a tank that is nearly used up."""

    target: Actuators

    def site_changes(self, site: Site) -> dict[str, Any]:
        hubs = {}
        for name in {outputs(site)[key].agent for key in actuator_keys(site, self.target)}:
            if (hub := site.hubs.get(name)) is None or (pump := hub.heat_pump) is None:
                raise ValueError(f"{name} has no heat pump")
            rooms_kw = sum(
                zone.max_heat_kw / len(building.supplied_by)
                for building in site.buildings.values()
                if name in building.supplied_by
                for zone in building.zones.values()
            )
            busy_kw = BUSY_SHARE * pump.heat_per_kw * pump.most_kw - rooms_kw / 2
            if hub.demand.typical_kw < busy_kw:
                hubs[name] = {"demand": {"typical_kw": busy_kw}}
        return {"hubs": hubs} if hubs else {}

    async def run(self, session: Session) -> None:
        await super().run(session)
        for name, place in zip(*hub_places(session, self.target), strict=True):
            hub = heat_hub(session.site.hubs[name])
            reserve_k = hub.demand.typical_kw * RESERVE_HOURS / hub.tank.capacity_kwh_per_k
            session.change_plants(partial(_drain, place, hub.tank.min_c + reserve_k))


def _drain(place: int, most_c: float, plant: Plant) -> None:
    water_c = plant.hubs.tanks.water_c
    water_c[place] = min(water_c[place], most_c)
