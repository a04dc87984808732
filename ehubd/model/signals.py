"""What passes between the control loop and whatever connects it to a plant, on every pass."""

from dataclasses import dataclass
from datetime import datetime, timedelta


@dataclass(frozen=True)
class Tick:
    """The moment of one pass."""

    now: float
    """Seconds that only ever rise. Every duration goes by these."""
    time: datetime
    """The time of day, for schedules and records. It can step either way."""
    period: float
    """The seconds that are expected from one pass to the next."""

    def time_at(self, monotonic: float) -> datetime:
        """Return the time of day of a moment, which unlike `now` means something to another process."""
        return self.time + timedelta(seconds=monotonic - self.now)

    def monotonic_at(self, time: datetime) -> float:
        return self.now + (time - self.time).total_seconds()


@dataclass(frozen=True)
class Sample:
    """A number (a Boolean is 0 or 1), or else the reason that there is none."""

    value: float | None
    problem: str = ""


@dataclass(frozen=True)
class Feedback:
    """What is known of one actuator. Commands are a valve's opening from 0 to 1, or a machine's kW."""

    requested: bool = False
    """The last pass gave it a command."""
    obeyed: bool = False
    """The plant follows its setpoint, rather than the PLC's own controller."""
    held: float | None = None
    """The command that its setpoint stands for. None if unknown, or if a thermostat is left to decide."""
    pending: bool = False
    """`held` was written but does not read back yet, so it may take effect at any moment."""
    sure_seconds: float = 0
    """For at least this long, `held` has been in force."""
    measured_opening: float | None = None
    problem: str = ""
    resting: bool = False
    """A failure keeps it from being tried again for now."""

    @property
    def in_control(self) -> bool:
        return self.requested and self.obeyed

    @property
    def in_force(self) -> float | None:
        """The command that the plant follows, if it follows a known one."""
        return self.held if self.obeyed else None

    @property
    def opening(self) -> float | None:
        """A valve's opening: as measured, or else as commanded."""
        return self.in_force if self.measured_opening is None else self.measured_opening
