"""What can befall a hub's electricity balance."""

from ehubd.config.schema import NonNegative
from ehubd_hil.plant import Plant
from ehubd_hil.plant.balances import Balances
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.field_actions import indices
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable


def _balances(plant: Plant) -> Balances:
    if plant.balances is None:
        raise NotApplicable("no hub has an electricity balance")
    return plant.balances


def _places(session: Session, targets: tuple[str, ...]) -> list[int]:
    """Return the places, among the balances, of the batteries that are meant."""
    first = session.plant.layout.balance_part.start
    return [index - first for index in indices(session, targets, "battery").values()]


@action("surge_load")
class SurgeLoad(Action):
    """Raise the load beside batteries until it alone would take a share of the import limit."""

    target: Actuators
    share: NonNegative = 1

    async def run(self, session: Session) -> None:
        places, balances = _places(session, self.target), _balances(session.plant)
        limits_kw = balances.grids.max_import_kw[places]
        if not (limits_kw < float("inf")).all():
            raise NotApplicable("the grid connection has no import limit")
        extra_kw = (self.share * limits_kw - balances.load_kw[places]).clip(0)
        session.change_plants(lambda plant: _balances(plant).extra_kw.put(places, extra_kw))
        session.inject(
            "the load surges",
            lambda: bool(extra_kw.any()),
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
