"""One node that the daemon writes, on a server that may round a value or show it late."""

import math
from collections import deque
from collections.abc import Callable

from ehubd.model.signals import Tick

LAG_SECONDS = 15
"""A write may take this long to read back, as it does behind a gateway that polls."""


class Register:
    """Knows which writes are still under way, so that neither a late nor a stale value misleads.

    `near` says whether a value that the server shows stands for one that was written.
    """

    def __init__(self, node: str, near: Callable[[float, float], bool]) -> None:
        self.node = node
        self._near = near
        self.shown: float | None = None
        self.ignored = False
        """The last write never read back."""
        self.overwritten = False
        """Somebody else has written a value of their own since."""
        self.tampered = False
        """This reading has left the one before it, in a way that no write of ours explains."""
        self.written: float | None = None
        self._recent: deque[tuple[float, float]] = deque()
        """Values that may yet show, and when they were sent. A rounded look-alike does not end this."""
        self._underway: deque[tuple[float, float]] = deque()
        """Values, and when they were sent. They take effect in this order."""
        self._repeat = False

    @property
    def pending(self) -> bool:
        return bool(self._underway)

    @property
    def value(self) -> float | None:
        """What the server holds, or is about to."""
        return self.written if self._underway or self.shown is None else self.shown

    def observe(self, shown: float | None, tick: Tick) -> None:
        """Take this pass's reading."""
        before, self.shown = self.shown, shown if shown is not None and math.isfinite(shown) else None
        ours = [value for value, _ in self._underway]
        if self.written is not None:
            ours.append(self.written)
        if self.shown is not None and before is not None and self.shown != before:
            self.overwritten = bool(ours) and not any(map(self._shows, ours))
        self.tampered = self._is_foreign(before, tick)
        while self._underway:
            (value, sent_at), is_last = self._underway[0], len(self._underway) == 1
            patience = max(LAG_SECONDS, 1.5 * tick.period * is_last)
            if not self._shows(value) and tick.now - sent_at < patience:
                break
            self._underway.popleft()
            self.ignored = is_last and not self._shows(value) and not self._repeat
        if not self._underway and self._shows(self.written):
            self.ignored = self._repeat = False

    def holds(self, value: float) -> bool:
        """Say whether the server is known to hold a value, and will go on holding it."""
        if self._underway or self._repeat or self.shown is None:
            return False
        exact = math.isclose(self.shown, value, rel_tol=1e-6, abs_tol=1e-9)
        return exact or (value == self.written and self._shows(value))

    def has(self, value: float) -> bool:
        """Say whether the server holds a value, or is about to."""
        return value == self.written if self._underway else self.holds(value)

    def write(self, value: float, now: float) -> dict[str, float]:
        """Return the write that makes the node hold a value, if one is needed. Others wear out an EEPROM."""
        if self.holds(value) or (self._underway and value == self.written and not self._repeat):
            return {}
        self._underway.append((value, now))
        self._recent.append((value, now))
        self.written, self._repeat, self.ignored, self.overwritten = value, False, False, False
        return {self.node: value}

    def not_sent(self) -> None:
        """Note that the last write was refused, or held back."""
        if self._underway:
            self._underway.pop()
        self.written = self._underway[-1][0] if self._underway else None

    def doubt(self, always: bool = False) -> None:
        """Have the next value written even if it seems to be there or on its way: a write may be lost."""
        self._repeat |= always or self.pending

    def expect_shown(self) -> None:
        """Take it that earlier writes have arrived. If none shows, it was overwritten and is due again."""
        self.doubt(always=self.ignored)
        self.ignored = False
        if self.shown is not None and not any(self._shows(value) for value, _ in self._underway):
            self._underway.clear()

    def adopt(self, meant: float | None = None) -> None:
        """Take what the server shows as settled, and as a write of `meant` if it looks like one."""
        self._underway.clear()
        self._recent.clear()
        self.written, self._repeat, self.ignored = meant if self._shows(meant) else None, False, False

    def _is_foreign(self, before: float | None, tick: Tick) -> bool:
        while self._recent and tick.now - self._recent[0][1] > 2 * max(LAG_SECONDS, tick.period):
            self._recent.popleft()
        shown, written = self.shown, self.written
        if shown is None or before is None or shown == before or self.ignored:
            return False
        if any(self._shows(value) for value, _ in (*self._underway, *self._recent)):
            return False
        if written is not None and min(before, written) <= shown <= max(before, written):
            return False  # on its way to our value, or clamped short of it
        if written is not None and self._shows(written) and abs(shown - written) < abs(before - written):
            return False  # very late, and rounded
        # A thermostat's smallest step is as large as the rounding allowed, so half of that counts.
        return not self._near(2 * shown - before, before)

    def _shows(self, value: float | None) -> bool:
        return self.shown is not None and value is not None and self._near(self.shown, value)
