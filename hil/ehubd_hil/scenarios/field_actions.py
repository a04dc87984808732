"""Faults of sensors and actuators."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ehubd.config.points import listed
from ehubd.devices.kinds import COOLER_CHANNELS, HEATER_CHANNELS
from ehubd.wiring import sensors
from ehubd_hil.plant import Plant
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, Sensors, actuator_keys, sensor_keys
from ehubd_hil.server.faults import SensorFailure, SensorFault

Purpose = Literal["setpoint", "enable", "block", "request", "watchdog"]


def indices(session: Session, targets: tuple[str, ...], *roles: str) -> dict[str, int]:
    """Return the targets' places in the plant's layout. They must have one of the roles."""
    keys = actuator_keys(session.site, targets)
    for key in keys:
        if session.emulator.plc.channels[key].output.role not in roles:
            session.require("the step fits its target", f"{key} is no {' or '.join(roles).replace('_', ' ')}")
    return {key: session.plant.layout.index[key] for key in keys}


@action("break_sensor")
class BreakSensor(Action):
    """Make sensors fail."""

    target: Sensors
    how: SensorFailure = "bad_status"

    async def run(self, session: Session) -> None:
        keys, faults = sensor_keys(session.site, self.target), session.emulator.faults
        if not keys:  # `every` of a kind that the site lacks
            return
        faults.sensors |= {key: SensorFault(self.how) for key in keys}
        session.inject(
            f"{self.how.replace('_', ' ')} on {', '.join(keys)}",
            session.counter(self.how, keys),
            lambda: [faults.sensors.pop(key, None) for key in keys],
        )


@action("refuse_writes")
class RefuseWrites(Action):
    """Refuse writes to some nodes of actuators, and apply the rest of each call."""

    target: Actuators
    nodes: Annotated[tuple[Purpose, ...], BeforeValidator(listed)] = (
        "setpoint",
        "enable",
        "block",
        "request",
        "watchdog",
    )

    async def run(self, session: Session) -> None:
        keys, faults = actuator_keys(session.site, self.target), session.emulator.faults
        refused = {(key, purpose) for key in keys for purpose in self.nodes}
        faults.refused |= refused
        session.inject(
            f"writes to {', '.join(keys)} refused",
            session.counter("refused", keys),
            lambda: faults.refused.difference_update(refused),
        )


@action("drop_answers")
class DropAnswers(Action):
    """Apply the next write calls, but never answer them."""

    count: int = Field(1, ge=1, le=100)

    async def run(self, session: Session) -> None:
        faults = session.emulator.faults
        faults.unanswered_writes = self.count
        session.inject(
            "writes not answered",
            session.counter("unanswered"),
            lambda: setattr(faults, "unanswered_writes", 0),
        )


@action("local_control")
class LocalControl(Action):
    """Switch actuators to local control, so that the PLC withholds or withdraws its acknowledgement."""

    target: Actuators

    async def run(self, session: Session) -> None:
        keys, plc = actuator_keys(session.site, self.target), session.emulator.plc
        if not all(plc.channels[key].output.actuator.handshake for key in keys):
            raise NotApplicable("the actuator has no handshake")

        def switch(manual: bool) -> None:
            for key in keys:
                plc.set_manual(key, manual)

        switch(True)
        session.inject(
            f"{', '.join(keys)} under local control",
            lambda: all(plc.channels[key].denied for key in keys),
            lambda: switch(False),
        )


@action("stick_valve")
class StickValve(Action):
    """Jam valves."""

    target: Actuators
    at: Literal["shut", "open"] = "shut"

    async def run(self, session: Session) -> None:
        plant, valves = session.plant, indices(session, self.target, "zone", "supply")
        places, name = list(valves.values()), f"{', '.join(valves)} stuck {self.at}"
        before = plant.strain_seconds[places]

        def jam(one: Plant) -> None:
            one.opening[places], one.stuck[places] = self.at == "open", True

        session.change_plants(jam)
        session.inject(
            name,
            lambda: all(plant.strain_seconds[places] > before),
            lambda: session.change_plants(lambda one: one.stuck.put(places, False)),
        )


@action("trip_machine")
class TripMachine(Action):
    """Make machines of any kind stand still, whatever they are told, as a burner's lockout does."""

    target: Actuators

    async def run(self, session: Session) -> None:
        roles = (channel.role for channel in (*HEATER_CHANNELS, *COOLER_CHANNELS))
        machines, layout = indices(session, self.target, *roles), session.plant.layout
        if not machines.keys() <= sensors(session.site).keys():
            raise NotApplicable("the machine has no meter, so nothing can show a trip")
        places = [index - layout.machine_part.start for index in machines.values()]

        def trip(tripped: bool) -> None:
            def change(plant: Plant) -> None:
                for kind, index in (plant.hubs.machines[place] for place in places):
                    kind.tripped[index] = tripped

            session.change_plants(change)

        trip(True)
        session.inject(f"{', '.join(machines)} tripped", lambda: bool(places), lambda: trip(False))


@action("leave_running")
class LeaveRunning(Action):
    """Leave full power in the setpoints of machines, as another client might have."""

    target: Actuators

    async def run(self, session: Session) -> None:
        plc = session.emulator.plc
        for key in indices(session, self.target, *(channel.role for channel in HEATER_CHANNELS)):
            output = plc.channels[key].output
            plc.write(key, "setpoint", output.actuator.setpoint.to_server(output.most))
            plc.write(key, "enable", True)
