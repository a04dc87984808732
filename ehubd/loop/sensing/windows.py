"""Notice an open window by how fast its room cools, and give that room no more heat than before."""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

from ehubd.config.actuators import RoomSetpoint, ThermostatValve
from ehubd.devices.base import HARD_LIMIT_K
from ehubd.devices.buildings.zone import Zone
from ehubd.devices.channels import Output

SAMPLE_SECONDS = 60
FALL_K, FALL_SECONDS = 0.95, 1200
"""A closed room does not lose this much in this time. It is two steps of a sensor that shows halves."""
COARSE_FALL_K = 1.4
"""The same for a sensor that has only ever moved by whole kelvins."""
NEAR_K = 0.5
"""A fall counts once the room is this near its lower limit, since no heat is called for until then."""
SETBACK_SECONDS = 3600
"""For this long after its lower limit has dropped, a room may coast down to it at any speed."""
USUAL_SECONDS = 3600
"""An on/off valve's former heat is its mean over this long."""
BACK_K = 0.25
"""A room has recovered once it is this near its former temperature."""
WITHHELD_K = 0.4
"""Against an open valve, the heat that is held back may cost the room this much."""
SHORTEST_SECONDS, LONGEST_SECONDS = 1800, 3600
"""Within these limits, that decides how long a room is held."""
REST_SECONDS = 7200
"""A room that has not recovered by then is heated as usual for this long, whatever its window does."""
PULSE_SECONDS = 300
"""An on/off valve opens once it is owed this much time."""
FROST_C = 8.0


class _Sample(NamedTuple):
    at: float
    room_c: float
    opening: float


class WindowWatch:
    """One heated room. `spare_seconds` is the time of full heat that is worth WITHHELD_K to it."""

    def __init__(self, zone: Zone, output: Output, spare_seconds: float) -> None:
        self.settings = (zone, output, spare_seconds)
        self._actuator, self._spare_seconds = output.actuator, spare_seconds
        self._frost_c = max(zone.hard_limits_c[0], FROST_C)
        self._samples: deque[_Sample] = deque()
        self._step_k = math.inf
        self._min_c = -math.inf
        self._set_back_at = self._rests_until = -math.inf
        self.shut_c: float | None = None
        """While the window is open, what the room would have with it shut. None at all other times."""
        self._opened_at = self._former_share = self._owed_seconds = 0.0
        self._pulsing = False

    @property
    def is_open(self) -> bool:
        return self.shut_c is not None

    def may_be_open(self, now: float) -> bool:
        """Say whether it is open, or its room has lately failed to recover."""
        return self.is_open or now < self._rests_until

    @property
    def share(self) -> float:
        """The share of its flow that the valve may give now. An on/off valve begins with its pause."""
        return float(self._pulsing) if isinstance(self._actuator, ThermostatValve) else self._former_share

    @property
    def setpoint_c(self) -> float:
        """The temperature at which a room's own thermostat only keeps the frost out."""
        return max(self._frost_c, self._min_c - HARD_LIMIT_K, self._actuator.setpoint.limits[0])

    def update(self, room_c: float | None, opening: float | None, min_c: float, now: float) -> None:
        """Take a pass. `room_c` is None without a reading, and while the pipes carry no heat."""
        samples = self._samples
        if min_c < self._min_c:
            self._set_back_at = now
        self._min_c = min_c
        if room_c is None or room_c < self._frost_c:
            self.shut_c = None
            samples.clear()
            return
        last = samples[-1] if samples else _Sample(now - SAMPLE_SECONDS, room_c, 0.0)
        if now - last.at < SAMPLE_SECONDS - 1:
            return
        if room_c != last.room_c:
            self._step_k = min(self._step_k, abs(room_c - last.room_c))
        samples.append(_Sample(now, room_c, opening or 0.0))
        while now - samples[0].at > USUAL_SECONDS + FALL_SECONDS:
            samples.popleft()
        if self.shut_c is not None:
            self._hold(room_c, self.shut_c, now - last.at, now)
        elif now >= self._rests_until:
            self._look_for_fall(room_c, now)

    def _look_for_fall(self, room_c: float, now: float) -> None:
        near_k = 0.0 if now - self._set_back_at < SETBACK_SECONDS else NEAR_K
        if room_c >= self._min_c + near_k:
            return
        recent = (sample for sample in reversed(self._samples) if now - sample.at <= FALL_SECONDS)
        before = max(recent, key=lambda sample: sample.room_c)
        if before.room_c - room_c < (COARSE_FALL_K if self._step_k >= FALL_K else FALL_K):
            return
        self.shut_c = min(before.room_c, self._min_c + NEAR_K + BACK_K)
        self._opened_at, self._owed_seconds, self._pulsing = now, 0.0, False
        if isinstance(self._actuator, RoomSetpoint):
            self._former_share = 0.0
        elif isinstance(self._actuator, ThermostatValve):
            self._former_share = fmean(sample.opening for sample in self._samples if sample.at <= before.at)
        else:
            self._former_share = before.opening

    def _hold(self, room_c: float, shut_c: float, seconds: float, now: float) -> None:
        self._owed_seconds += (self._former_share - self._pulsing) * seconds
        self._pulsing = self._owed_seconds >= (0 if self._pulsing else PULSE_SECONDS)
        held_seconds = now - self._opened_at
        is_spent = held_seconds >= SHORTEST_SECONDS and (
            held_seconds * (1 - self._former_share) >= self._spare_seconds
        )
        if room_c >= shut_c - BACK_K:
            self.shut_c = None
            self._samples.clear()
        elif is_spent or held_seconds >= LONGEST_SECONDS:
            self.shut_c, self._rests_until = None, now + REST_SECONDS
