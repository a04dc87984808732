"""What real PLCs and gateways do that ideal ones do not."""

import signal
from typing import Annotated, Literal

from pydantic import Field

from ehubd.config.schema import NonNegative, Number, Positive
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.daemon_actions import restart_as_systemd
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, Points, Span, actuator_keys, any_keys, duration
from ehubd_hil.server.faults import DeviceFailure, SlowDevice


@action("stop_plc")
class StopPlc(Action):
    """Put the PLC in STOP. Its outputs drop, and its server serves the last values and stores writes."""

    async def run(self, session: Session) -> None:
        def halt(halted: bool) -> None:
            session.emulator.halt(halted)
            session.change_plants(lambda plant: setattr(plant, "halted", halted))

        def noticed() -> bool:
            return session.status is not None and any(fault.kind == "plc" for fault in session.status.faults)

        halt(True)
        session.inject("PLC in STOP", noticed, lambda: halt(False))


@action("clock_bit")
class ClockBit(Action):
    """Make the life counter a bit that the PLC switches on and off once in every pass of the fast loop."""

    async def run(self, session: Session) -> None:
        session.emulator.faults.clock_bit_seconds = session.site.safety.fast_loop_seconds


@action("change_plc")
class ChangePlc(Action):
    """Let the PLC show writes late, round setpoints, or copy its own into their nodes."""

    lag_seconds: Annotated[NonNegative, Field(le=60)] = 0
    setpoint_step: NonNegative = 0
    copies_setpoints: bool = False

    async def run(self, session: Session) -> None:
        quirks = {"lag_seconds": "late", "setpoint_step": "rounded", "copies_setpoints": "copied"}
        for setting, quirk in quirks.items():
            if getattr(self, setting):
                self._switch_on(session, setting, quirk)

    def _switch_on(self, session: Session, setting: str, quirk: str) -> None:
        plc = session.emulator.plc
        usual, before = getattr(plc, setting), plc.quirks[quirk]
        setattr(plc, setting, getattr(self, setting))
        session.inject(
            f"setpoints {quirk}", lambda: plc.quirks[quirk] > before, lambda: setattr(plc, setting, usual)
        )


@action("change_by_hand")
class ChangeByHand(Action):
    """Move setpoints `by` kelvins or kilowatts, as a person would. Nothing may write them `for` a time."""

    needs_daemon = True
    target: Actuators
    by: Number
    hold: Span = Field(duration("0 s"), alias="for")
    restart: Literal["SIGTERM", "SIGKILL"] | None = None
    """Meanwhile end the daemon by this signal, and release and start it as systemd does."""

    async def run(self, session: Session) -> None:
        keys, plc = actuator_keys(session.site, self.target), session.emulator.plc
        await session.tick(0)
        began = session.seconds
        for key in keys:
            channel = plc.channels[key]
            plc.write(key, "setpoint", channel.output.actuator.setpoint.to_server(channel.command + self.by))
        await session.wait(2 * session.site.safety.fast_loop_seconds)
        if self.restart:
            await restart_as_systemd(session, signal.Signals[self.restart])
        await session.wait(began + self.hold.seconds(session.site) - session.seconds)
        written = [key for key in keys if session.judge.written_at.get(key, began) > began]
        session.require("the change is left alone", f"{', '.join(written)} was written" if written else "")


@action("slow_device")
class SlowDown(Action):
    """Let a gateway wait, in real time, on each tag of some devices."""

    target: Points
    how: DeviceFailure = "dead"
    seconds: Annotated[Positive, Field(le=60)] = 3

    async def run(self, session: Session) -> None:
        keys, faults = any_keys(session.site, self.target), session.emulator.faults
        faults.devices |= dict.fromkeys(keys, device := SlowDevice(self.how, self.seconds))

        def mend() -> None:
            faults.devices = {key: other for key, other in faults.devices.items() if other is not device}
            device.mended.set()

        session.inject(f"{self.how} device {', '.join(keys)}", session.counter("device", keys[:1]), mend)
