"""What was observed, step by step, in memory of a fixed size."""

import threading
from collections.abc import Mapping

import numpy as np

from ehubd.timeseries.series import Floats

Key = tuple[str, str]
"""A quantity, and the subject of the device that it belongs to, if any."""


class History:
    """A ring in which each place remembers its slot, so times may repeat, jump or run backward."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._slots = np.full(capacity, np.iinfo(np.int64).min)
        self._values: dict[Key, Floats] = {}
        self._lock = threading.Lock()

    def put(self, slot: int, values: Mapping[Key, float]) -> None:
        """Record values of one step, in place of any that it had."""
        at = slot % self.capacity
        with self._lock:
            if self._slots[at] != slot:
                self._slots[at] = slot
                for ring in self._values.values():
                    ring[at] = np.nan
            for key, value in values.items():
                self._ring(key)[at] = value

    def restore(self, key: Key, first: int, values: Floats) -> None:
        """Add stored values wherever nothing newer is known."""
        slots = np.arange(first, first + len(values))[-self.capacity :]
        at, values = slots % self.capacity, values[-self.capacity :]
        with self._lock:
            if (older := self._slots[at] < slots).any():
                self._slots[at[older]] = slots[older]
                for ring in self._values.values():
                    ring[at[older]] = np.nan
            ring = self._ring(key)
            free = (self._slots[at] == slots) & np.isnan(ring[at])
            ring[at[free]] = values[free]

    def has(self, key: Key) -> bool:
        """Say whether a value was ever recorded."""
        return key in self._values

    def before(self, key: Key, slot: int, count: int) -> Floats:
        """Return the `count` values before a slot; NaN where there is none."""
        slots = np.arange(slot - count, slot)
        at = slots % self.capacity
        with self._lock:
            if key not in self._values:
                return np.full(count, np.nan)
            return np.where(self._slots[at] == slots, self._values[key][at], np.nan)

    def _ring(self, key: Key) -> Floats:
        if key not in self._values:
            self._values[key] = np.full(self.capacity, np.nan)
        return self._values[key]
