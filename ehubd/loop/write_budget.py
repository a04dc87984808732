"""Spare a setpoint that a device keeps in EEPROM."""

import math

from ehubd.devices.channels import Output

LARGE_K = 1.5
LARGE_SHARE = 0.25
"""While writes are scarce, only a start, a stop, or a change of this much of the range is worth one."""


class WriteBudget:
    """Lets a command change at most `writes_per_day` times in any 24 hours, spread over the day.

    A quarter of the budget can be saved up, and the rest accrues evenly. An urgent change and a release
    are never held back. They are paid for afterwards.
    """

    def __init__(self, output: Output) -> None:
        self.settings = self._output = output
        per_day = getattr(output.actuator, "writes_per_day", None)
        self._most = per_day / 4 if per_day else math.inf
        self._per_second = 0.75 * per_day / 86400 if per_day else 0.0
        self._saved, self._counted_at = self._most, math.inf
        self.command: float | None = None

    def allow(self, command: float, now: float, urgent: bool) -> float:
        """Return the command, or the last one if a change cannot be afforded."""
        last = self.command
        if last is None or urgent:
            return command
        needed = 1 if self._is_large(last, command) else self._most / 2 + 1
        if self._output.in_celsius and not self._output.is_valve and command > last:
            needed = max(needed, 2)  # one for the way back, since a hot tank or a boiler is dear
        return command if self._saved_at(now) >= needed else last

    def note(self, command: float | None, now: float) -> None:
        """Take the command that this pass gives, or None for a release."""
        self._saved = max(self._saved_at(now) - (command != self.command), -self._most)
        self.command, self._counted_at = command, now

    def _saved_at(self, now: float) -> float:
        return min(self._saved + max(now - self._counted_at, 0) * self._per_second, self._most)

    def _is_large(self, last: float, command: float) -> bool:
        output = self._output
        if output.in_celsius:
            return abs(command - last) >= (LARGE_K / 2 if output.is_valve else LARGE_K)
        before_kw, after_kw = output.effect(last), output.effect(command)
        if not (before_kw and after_kw):
            return True
        return abs(after_kw - before_kw) >= LARGE_SHARE * output.most
