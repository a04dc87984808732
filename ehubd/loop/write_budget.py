"""Spare a setpoint that a device keeps in EEPROM."""

import math

from ehubd.devices.channels import Output

LARGE_K = 1.5
LARGE_SHARE = 0.25
"""While writes are scarce, only a start, a stop, or a change of this much of the range is worth one."""


class WriteBudget:
    """Lets a command change at most `writes_per_day` times in any 24 hours, spread over the day.

    A quarter of the budget can be saved up, and the rest accrues evenly. An urgent change and a release
    are never held back. They are paid for afterwards. A return from a release is a change too, and may be
    paid for afterwards only as often as that debt and the next release accrue.
    """

    def __init__(self, output: Output) -> None:
        self.settings = self._output = output
        per_day = getattr(output.actuator, "writes_per_day", None)
        self._most = per_day / 4 if per_day else math.inf
        self._per_second = 0.75 * per_day / 86400 if per_day else 0.0
        self._saved, self._counted_at = self._most, math.inf
        self.command: float | None = None
        self.taken_at = -math.inf
        """When the actuator last came back from a release."""

    @property
    def limited(self) -> bool:
        return self._per_second > 0

    def allow(self, command: float, now: float, urgent: bool) -> float | None:
        """Return the command, or the last one if a change cannot be afforded. None leaves it released."""
        last = self.command
        if last is None:
            # What a release has left to a controller of its own is never urgent.
            on_credit = (urgent and not self._output.falls_back) or self._rested(now)
            return command if self.saved_at(now) >= 1 or on_credit else None
        if urgent:
            return command
        needed = 1 if self._is_large(last, command) else self._most / 2 + 1
        if self._output.in_celsius and not self._output.is_valve and command > last:
            needed = max(needed, 2)  # one for the way back, since a hot tank or a boiler is dear
        return command if self.saved_at(now) >= needed else last

    def note(self, command: float | None, now: float) -> None:
        """Take the command that this pass gives, or None for a release."""
        if self.command is None and command is not None:
            self.taken_at = now
        self.reset(self.saved_at(now) - (command != self.command), now, command)

    def reset(self, saved: float, moment: float, command: float | None) -> None:
        """Go on from the writes that were saved up at a moment, with the command that the device has."""
        self._saved = max(saved, -self._most) if self.limited else math.inf
        self._counted_at, self.command = moment, command

    def saved_at(self, now: float) -> float:
        """Return how many writes can be afforded. It is negative while some have yet to be paid for."""
        return min(self._saved + max(now - self._counted_at, 0) * self._per_second, self._most)

    def _rested(self, now: float) -> bool:
        return self.limited and now - self.taken_at >= 2 / self._per_second

    def _is_large(self, last: float, command: float) -> bool:
        output = self._output
        if output.in_celsius:
            return abs(command - last) >= (LARGE_K / 2 if output.is_valve else LARGE_K)
        before_kw, after_kw = output.effect(last), output.effect(command)
        if not (before_kw and after_kw):
            return True
        return abs(after_kw - before_kw) >= LARGE_SHARE * output.most
