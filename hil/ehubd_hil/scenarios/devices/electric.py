"""What can befall a hub's electricity balance."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ehubd.config.schema import NonNegative
from ehubd.devices.electric.pv import Pv
from ehubd.devices.values import Percent
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.plant import Plant
from ehubd_hil.plant.balances import Balances
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.field_actions import indices
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.site_actions import device_changes
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys

Share = Annotated[NonNegative, Field(le=1)]


def _balances(plant: Plant) -> Balances:
    if plant.balances is None:
        raise NotApplicable("no hub has an electricity balance")
    return plant.balances


def _places(session: Session, targets: tuple[str, ...]) -> list[int]:
    """Return the places of the batteries that are meant."""
    first = session.plant.layout.balance_part.start
    return [index - first for index in indices(session, targets, "battery").values()]


@action("surge_load")
class SurgeLoad(Action):
    """Raise the load beside batteries until it alone would take a share of the import limit. 0 ends that."""

    target: Actuators
    share: NonNegative = 1

    async def run(self, session: Session) -> None:
        places = np.unique(session.plant.layout.batteries.hub[_places(session, self.target)])
        balances = _balances(session.plant)
        limits_kw = balances.grids.max_import_kw[places]
        if not (limits_kw < float("inf")).all():
            raise NotApplicable("the grid connection has no import limit")
        before_kw = balances.extra_kw[places]
        extra_kw = (self.share * limits_kw - balances.load_kw[places] + before_kw).clip(0)
        session.change_plants(lambda plant: _balances(plant).extra_kw.put(places, extra_kw))
        session.inject(
            "the load surges",
            lambda: bool((extra_kw != before_kw).any()),
            lambda: session.change_plants(lambda plant: _balances(plant).extra_kw.put(places, 0)),
        )


@action("trip_battery")
class TripBattery(Action):
    """Make batteries stand still, whatever they are told."""

    target: Actuators

    async def run(self, session: Session) -> None:
        places = _places(session, self.target)

        def trip(tripped: bool) -> None:
            session.change_plants(lambda plant: _balances(plant).batteries.tripped.put(places, tripped))

        trip(True)
        session.inject("battery tripped", lambda: bool(places), lambda: trip(False))


@action("weaken_battery")
class WeakenBattery(Action):
    """Let batteries do less than they are told, as when they are cold or derated."""

    target: Actuators
    takes: Share = 1
    gives: Share = 1
    """The shares of their rating up to which they charge and discharge."""
    obeys: Share = 1
    """The share of any command that they carry out."""

    async def run(self, session: Session) -> None:
        places, batteries = _places(session, self.target), _balances(session.plant).batteries
        before = batteries.short_seconds[places]

        def weaken(plant: Plant, takes: float, gives: float, obeys: float) -> None:
            one = _balances(plant).batteries
            one.takes[places], one.gives[places], one.obeys[places] = takes, gives, obeys

        session.change_plants(lambda plant: weaken(plant, self.takes, self.gives, self.obeys))
        session.inject(
            "battery weakened",
            lambda: all(batteries.short_seconds[places] > before),
            lambda: session.change_plants(lambda plant: weaken(plant, 1, 1, 1)),
        )


@action("set_charge")
class SetCharge(Action):
    """Put the charge of batteries at a percentage."""

    target: Actuators
    percent: Percent

    async def run(self, session: Session) -> None:
        places = _places(session, self.target)
        session.change_plants(lambda plant: _balances(plant).batteries.charge.put(places, self.percent / 100))


@action("forbid_export")
class ForbidExport(Action):
    """Set the export limit beside batteries to zero. For `before` only."""

    target: Actuators
    by_inverter: bool = False
    """The panels lose their actuator, so that their inverter keeps the limit by itself."""

    def site_changes(self, site: Site) -> dict[str, Any]:
        changes: list[tuple[str, str, dict[str, Any]]] = []
        for key in actuator_keys(site, self.target):
            hub = site.hubs.get(name := outputs(site)[key].agent)
            if not (hub and hub.connection and (arrays := hub.all_of(Pv))):
                raise NotApplicable(f"there are no photovoltaics beside {key}")
            if not (self.by_inverter or all(panels.actuator for panels in arrays)):
                raise NotApplicable(f"the photovoltaics beside {key} have no actuator")
            changes.append((name, hub.connection.name, {"max_export_kw": 0}))
            changes += ((name, panels.name, {"actuator": None}) for panels in arrays if self.by_inverter)
        return device_changes(site, changes)

    async def run(self, session: Session) -> None:
        if session.begun:
            session.require("forbid_export stands under `before`", "the daemon already runs")
