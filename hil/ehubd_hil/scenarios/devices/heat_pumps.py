"""What real heat pumps do that ideal ones do not."""

from functools import partial
from typing import Any

from pydantic import Field

from ehubd.devices.demand import Demand
from ehubd.devices.heat.heat_pump import HeatPump
from ehubd.devices.kinds import HEATER_CHANNELS
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.plant import Plant
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.field_actions import indices
from ehubd_hil.scenarios.premises import Premise
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.site_actions import device_changes
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, actuator_keys
from ehubd_hil.scenarios.world_actions import BELIEVABLE_K, move_tank

STEPS_TO_START = 12
"""How long a fault waits for its heat pump to run."""
BUSY_SHARE = 0.7
"""Of a heat pump's full heat. Rooms count toward it with half of theirs."""
RESERVE_HOURS = 0.5
"""For how long a busy hub's tank could meet its demand before it leaves its band."""


def _pumps(session: Session, targets: tuple[str, ...]) -> tuple[str, list[int]]:
    """Name the heat pumps that are meant, and return their places. Another machine stands for its hub's."""
    keys = indices(session, targets, *(channel.role for channel in HEATER_CHANNELS))
    pumps, channels = session.plant.hubs.heat_pumps.group.named, session.emulator.plc.channels
    hubs = {channels[key].output.agent for key in keys} - {pump.hub for pump in pumps if pump.key in keys}
    places = [place for place, pump in enumerate(pumps) if pump.key in keys or pump.hub in hubs]
    if keys and not places:
        raise NotApplicable(f"there is no heat pump beside {min(keys)}")
    return ", ".join(pumps[place].label for place in places), places


async def _wait_until_running(session: Session, places: list[int]) -> bool:
    """Wait for heat pumps to take power, one in each hub, and say whether they did."""
    pumps, patience = (
        session.plant.hubs.heat_pumps,
        STEPS_TO_START * session.site.control.step.total_seconds(),
    )

    def idle() -> str:
        working = {pumps.group.named[place].hub for place in places if pumps.electric_kw[place]}
        return "" if all(pumps.group.named[place].hub in working for place in places) else "off"

    return not await session.until(idle, patience)


@action("trip_heat_pump")
class TripHeatPump(Action):
    """Wait until heat pumps run, then trip them."""

    target: Actuators

    async def run(self, session: Session) -> None:
        (names, places), pumps = _pumps(session, self.target), session.plant.hubs.heat_pumps.group.devices
        if not all(pumps[place].meter or pumps[place].fault for place in places):
            raise NotApplicable("the heat pump has no meter, so nothing can show a trip")
        ran = await _wait_until_running(session, places)

        def trip(tripped: bool) -> None:
            session.change_plants(lambda plant: plant.hubs.heat_pumps.tripped.put(places, tripped))

        trip(True)
        session.inject(f"heat pump of {names} tripped", lambda: ran, lambda: trip(False))


@action("defrost")
class Defrost(Action):
    """Let heat pumps take no power and give no heat for some minutes of every hour."""

    target: Actuators
    minutes: int = Field(6, ge=1, le=30)

    async def run(self, session: Session) -> None:
        (names, places), pumps = _pumps(session, self.target), session.plant.hubs.heat_pumps
        if session.begun and places and await _wait_until_running(session, places[:1]):
            minute = session.seconds // 60 + 1  # or one that runs in bursts might miss them all
            session.change_plants(lambda plant: plant.hubs.heat_pumps.defrost_from.put(places[0], minute))
        usual, before = pumps.defrost_minutes[places], pumps.paused_seconds[places]
        session.change_plants(lambda plant: plant.hubs.heat_pumps.defrost_minutes.put(places, self.minutes))
        session.inject(
            f"defrosts at {names}",
            lambda: any(pumps.paused_seconds[places] > before),
            lambda: session.change_plants(
                lambda plant: plant.hubs.heat_pumps.defrost_minutes.put(places, usual)
            ),
        )


@action("block_heat_pump")
class BlockHeatPump(Action):
    """Wait until heat pumps run, then pause them, as a utility, hot water or a flow limit does."""

    target: Actuators

    async def run(self, session: Session) -> None:
        (names, places), pumps = _pumps(session, self.target), session.plant.hubs.heat_pumps
        await _wait_until_running(session, places)
        before = pumps.paused_seconds[places]

        def block(blocked: bool) -> None:
            session.change_plants(lambda plant: plant.hubs.heat_pumps.blocked.put(places, blocked))

        def took_effect() -> bool:
            hubs = pumps.group.hub[places]
            return set(hubs[pumps.paused_seconds[places] > before]) == set(hubs)

        block(True)
        session.inject(
            f"heat pump of {names} blocked",
            took_effect,
            lambda: block(False),
        )


@action("limit_power")
class LimitPower(Action):
    """Let the utility call for the `signal_kw` of hubs' power limits, on their signals and points."""

    target: Actuators

    async def run(self, session: Session) -> None:
        (names, places), hubs = _pumps(session, self.target), session.plant.hubs
        of_hubs = hubs.heat_pumps.group.hub[places]

        def signal(plant: Plant, signalled: bool) -> None:
            plant.hubs.heat_pumps.limits.signalled[places] = signalled
            plant.hubs.shared_limits.signalled[of_hubs] = signalled

        def call(signalled: bool) -> None:
            session.change_plants(lambda plant: signal(plant, signalled))

        await _wait_until_running(session, places)
        call(True)
        bit = hubs.over_limit(session.seconds)[of_hubs].all()
        session.inject(f"power of {names} limited", lambda: bit, lambda: call(False))


@action("surplus_heat")
class SurplusHeat(Action):
    """Wait for a heat pump to start, then let another source push its tank above the band."""

    target: Actuators

    async def run(self, session: Session) -> None:
        site, pumps = session.site, session.plant.hubs.heat_pumps
        for place in _pumps(session, self.target)[1]:
            if (tank := int(pumps.tank[place])) >= len(pumps.tanks.group):
                raise NotApplicable("the heat pump has no tank")

            def not_just_started(place: int = place) -> str:
                fresh = pumps.seconds_since_switch[place] <= site.safety.fast_loop_seconds
                return "" if pumps.running[place] and fresh else "the heat pump did not start"

            patience, name = (
                4 * STEPS_TO_START * site.control.step.total_seconds(),
                pumps.group.named[place].label,
            )
            session.require(
                f"the heat pump of {name} starts", await session.until(not_just_started, patience)
            )
            await move_tank(session, tank, pumps.tanks.max_c[tank] + 2, BELIEVABLE_K)


@action("keep_busy")
class KeepBusy(Premise):
    """Give heat pumps that would stand idle for hours some demand, and a tank that is nearly used up."""

    target: Actuators

    def site_changes(self, site: Site) -> dict[str, Any]:
        changes = []
        for name in {outputs(site)[key].agent for key in actuator_keys(site, self.target)}:
            if (hub := site.hubs.get(name)) is None:
                raise ValueError(f"{name} has no heat pump")
            if not (pumps := hub.all_of(HeatPump)):
                raise NotApplicable(f"{name} has no heat pump")
            rooms_kw = sum(
                zone.max_heat_kw / len(building.supplied_by)
                for building in site.buildings.values()
                if name in building.supplied_by
                for zone in building.zones.values()
            )
            busy_kw = BUSY_SHARE * sum(pump.heat_per_kw * pump.most_kw for pump in pumps) - rooms_kw / 2
            if (demand := hub.all_of(Demand)[0]).typical_kw < busy_kw:
                changes.append((name, demand.name, {"typical_kw": busy_kw}))
        return device_changes(site, changes)

    async def run(self, session: Session) -> None:
        await super().run(session)
        hubs = session.plant.hubs
        for place in {int(hubs.heat_pumps.tank[pump]) for pump in _pumps(session, self.target)[1]}:
            if place < len(hubs.tanks.group):
                tank = hubs.tanks.group.devices[place]
                demand_kw = hubs.consumers.group.stated("typical_kw")[hubs.consumers.tank == place].sum()
                reserve_k = demand_kw * RESERVE_HOURS / tank.capacity_kwh_per_k
                session.change_plants(partial(_drain, place, tank.min_c + reserve_k))


def _drain(place: int, most_c: float, plant: Plant) -> None:
    water_c = plant.hubs.tanks.water_c
    water_c[place] = min(water_c[place], most_c)
