"""What can befall a site that cools, and the rules that hold for one in every scenario."""

from collections.abc import Callable

from ehubd.config.schema import Celsius, Number
from ehubd_hil.plant import Plant
from ehubd_hil.plant.arrays import Flags
from ehubd_hil.plant.cooling import Cooling
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.field_actions import indices
from ehubd_hil.scenarios.judge import Check, verdict
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable

DRY = "no surface cooled below the dew point"
STEADY = "no changeover to cooling too soon"
WET_HOURS = 0.1
"""Allowed, for a valve to shut after the air has turned damp at once."""


def _cooling(plant: Plant) -> Cooling:
    if plant.cooling is None:
        raise NotApplicable("no hub cools")
    return plant.cooling


def _raise_flags(
    session: Session, fault: str, targets: tuple[str, ...], role: str, flags_of: Callable[[Cooling], Flags]
) -> None:
    """Set the flags of the targets, until the fault is mended."""
    places = [session.plant.places(role).index(key) for key in indices(session, targets, role)]

    def put(raised: bool) -> None:
        session.change_plants(lambda plant: flags_of(_cooling(plant)).put(places, raised))

    put(True)
    session.inject(fault, lambda: bool(places), lambda: put(False))


def cooling_checks(plant: Plant) -> list[Check]:
    """Judge what the outside controller did with the cold side, if the site has one."""
    if (cooling := plant.cooling) is None:
        return []
    hours = zip(plant.places("zone"), cooling.wet_hours, strict=True)
    wet = [f"{key} was cooled while wet for {60 * one:.0f} min" for key, one in hours if one > WET_HOURS]
    early = [f"it came after {60 * one:.0f} min of heating" for one in cooling.changeovers.early_hours]
    return [verdict(DRY, wet), verdict(STEADY, early, f"{cooling.changeovers.changes} changeovers")]


@action("humid_air")
class HumidAir(Action):
    """Raise the dew point in every building, as a thunderstorm does."""

    dew_point_c: Celsius

    async def run(self, session: Session) -> None:
        cooling = _cooling(session.plant)
        rise_k = self.dew_point_c - (cooling.dew_point_c - cooling.extra_dew_k)

        def dampen(extra_k: float) -> None:
            session.change_plants(lambda plant: setattr(_cooling(plant), "extra_dew_k", extra_k))

        dampen(rise_k)
        session.inject("humid air", lambda: rise_k > 0, lambda: dampen(0))


@action("set_rooms")
class SetRooms(Action):
    """Put the air and floors of zones at some kelvins above their lower limits, or below if negative."""

    target: Actuators
    above_min_k: Number

    async def run(self, session: Session) -> None:
        places = list(indices(session, self.target, "zone").values())
        local = session.plant.now.astimezone(session.site.zone_info)
        rooms_c = [session.plant.layout.zone_settings[n].band_c(local)[0] + self.above_min_k for n in places]
        session.change_plants(lambda plant: plant.rooms.air_c.put(places, rooms_c))
        session.change_plants(lambda plant: plant.rooms.floor_c.put(places, rooms_c))


@action("trip_chiller")
class TripChiller(Action):
    """Make chillers stand still, whatever they are told."""

    target: Actuators

    async def run(self, session: Session) -> None:
        _raise_flags(session, "chiller tripped", self.target, "chiller", lambda one: one.chillers.tripped)


@action("stick_changeover")
class StickChangeover(Action):
    """Make changeovers stay where they are."""

    target: Actuators

    async def run(self, session: Session) -> None:
        _raise_flags(
            session, "changeover stuck", self.target, "changeover", lambda one: one.changeovers.stuck
        )
