"""Raise a tank's lower limit while its rooms stay cold with open valves, and lower it again afterwards.

Emitters behind a mixing valve may need warmer water than `tank.min_c`, and no plan can know that.
"""

import math
from collections import deque
from collections.abc import Mapping
from statistics import fmean

from ehubd.devices.tank import Tank
from ehubd.loop.controllers.heat.open_valves import Room

SAMPLE_SECONDS = 300
COLD_K, COLD_SECONDS = 0.25, 3600
"""Half of a building's rooms lack heat if they stay this far below their bands for this long."""
LONE_K, LONE_SECONDS = 0.75, 7200
"""The same for fewer rooms, and for those whose heat meter shows that they get their full heat."""
WARMING_K_PER_HOUR = 0.1
"""A room that gains this much is warming up, and needs only time."""
REACHED_K = 1.5
"""A tank that is further below its limit lacks power, which no higher limit can give it."""
RAISE_SHARE, RAISE_SECONDS = 0.2, 1800
LOWER_SHARE, LOWER_SECONDS = 0.05, 7200
"""The limit moves by these shares of the band, at most this often. It rises by half for slight cold."""
CALM_SECONDS = 21600
"""Once no room has been near its limit for this long, the limit falls twice as fast."""
TOP_SHARE = 0.15
"""This share of the band is left above the limit, for the machines to work in."""
EASY_K = 0.2
"""The limit falls only while every room whose valve is open is this far inside its band."""
TRIAL_SECONDS, HELPED_K = 10800, 0.2
"""The warmest tank has helped a room if it gains this much in this time, beyond half of its former fall."""
FLOWING_SHARE = 0.25
"""Valves are not all jammed if the hub makes this share of their rooms' full heat."""
EXCUSED_SECONDS = 86400


class _Course:
    """One room since it has been cold with an open valve."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float]] = deque(maxlen=LONE_SECONDS // SAMPLE_SECONDS + 1)

    def add(self, above_min_k: float, now: float) -> None:
        self._samples.append((now, above_min_k))

    def trend(self, seconds: float) -> tuple[float, float] | None:
        """Return its place in the band and its rise in K/h over the last seconds, if they are known."""
        first, last = self._samples[0][0], self._samples[-1][0]
        if last - first < seconds - SAMPLE_SECONDS / 2:
            return None
        earlier = [k for at, k in self._samples if seconds / 2 < last - at <= seconds]
        later = [k for at, k in self._samples if last - at <= seconds / 2]
        if not earlier:
            return None
        return fmean(later), (fmean(later) - fmean(earlier)) * 3600 / (seconds / 2)

    def stays_below(self, by_k: float, seconds: float) -> bool:
        trend = self.trend(seconds)
        return trend is not None and trend[0] <= -by_k and trend[1] < WARMING_K_PER_HOUR


class ColdRooms:
    """One tank, and the rooms that it supplies."""

    def __init__(self, tank: Tank) -> None:
        self._stated = tank
        self.tank = tank
        """The tank with the lower limit that is in force."""
        self._band_k = tank.max_c - tank.min_c
        self._top_c = round(tank.max_c - max(TOP_SHARE * self._band_k, 2 * tank.margin_k, 2), 1)
        self._courses: dict[str, _Course] = {}
        self.causes: dict[str, float] = {}
        """The rooms for which the limit is raised, each with its rise in K/h before that."""
        self._excused_until: dict[str, float] = {}
        self._sampled_at = self._moved_at = self._strained_at = -math.inf
        self._trial: dict[str, float] = {}
        """The rooms that are cold with the limit at its top, each with its place in the band at first."""
        self._trial_from, self._trial_c = math.inf, 0.0
        self._trial_kw: list[float] = []

    @property
    def raised_c(self) -> float | None:
        return None if self.tank is self._stated else self.tank.min_c

    def problems(self, tank_key: str) -> dict[str, str]:
        """Return what is wrong, by the key of the tank or of a room."""
        found = dict.fromkeys(
            self._excused_until, "the room stays cold with an open valve, and a warmer tank did not help"
        )
        if self.raised_c is not None:
            found[tank_key] = (
                f"is kept above {self.raised_c:g} °C, since {min(self.causes)} stayed cold with an open "
                f"valve; is a min_c of {self._stated.min_c:g} °C too low for its emitters?"
            )
        return found

    def restore(self, raised_c: float | None, causes: Mapping[str, float], now: float) -> None:
        """Go on from an earlier `raised_c` and `causes`, as far as the tank's band allows."""
        if raised_c is not None and causes:
            self.causes = dict(causes)
            self._set(raised_c, now)

    def is_due(self, now: float) -> bool:
        return now - self._sampled_at >= SAMPLE_SECONDS - 1

    def update(self, rooms: Mapping[str, Room], tank_c: float | None, heat_kw: float, now: float) -> None:
        """Take the rooms with open valves, the tank while ehubd runs it, and its machines' heat."""
        self._sampled_at = now
        cold = {key: room for key, room in rooms.items() if room.above_min_k < 0}
        self._excused_until = {k: at for k, at in self._excused_until.items() if k in cold and now < at}
        cold = {key: room for key, room in cold.items() if key not in self._excused_until}
        self._courses = {key: self._courses.get(key) or _Course() for key in cold}
        for key, room in cold.items():
            self._courses[key].add(room.above_min_k, now)
        if any(room.above_min_k < EASY_K for key, room in rooms.items() if key in self.causes):
            self._strained_at = now
        if tank_c is not None and tank_c >= self.tank.min_c - REACHED_K:
            self._raise(cold, tank_c, now)
        if tank_c is not None and self.tank.min_c >= self._top_c and self.causes:
            self._try(cold, tank_c, heat_kw, now)
        if self.raised_c is not None and now - max(self._moved_at, self._strained_at) >= LOWER_SECONDS:
            steps = 2 if now - self._strained_at >= CALM_SECONDS else 1
            self._set(self.tank.min_c - steps * max(LOWER_SHARE * self._band_k, 0.5), now)

    def _lacking(self, cold: Mapping[str, Room]) -> list[str]:
        """Return the rooms that stay cold, and are not merely warming up."""
        cool = [key for key in cold if self._courses[key].stays_below(COLD_K, COLD_SECONDS)]
        shares: dict[str, float] = {}
        for room in (cold[key] for key in cool):
            shares[room.building] = shares.get(room.building, 0) + room.share
        return [
            key
            for key in cool
            if shares[cold[key].building] > 0.49 or self._courses[key].stays_below(LONE_K, LONE_SECONDS)
        ]

    def _raise(self, cold: Mapping[str, Room], tank_c: float, now: float) -> None:
        lacking = self._lacking(cold)
        for key in lacking:
            _, rise_k_per_hour = self._courses[key].trend(COLD_SECONDS) or (0, 0)
            self.causes.setdefault(key, rise_k_per_hour)
        # A room that has needed a warmer tank before is not left to cool so far again.
        again = any(self._courses[key].stays_below(0, RAISE_SECONDS) for key in cold if key in self.causes)
        if (lacking or again) and now - self._moved_at >= RAISE_SECONDS - 1 and self.tank.min_c < self._top_c:
            from_c = self.tank.min_c if self.raised_c else max(self.tank.min_c, tank_c)
            self._set(from_c + max(RAISE_SHARE * self._band_k / (1 if lacking else 2), 1), now)
        if self.raised_c is None:
            self.causes = {}

    def _try(self, cold: Mapping[str, Room], tank_c: float, heat_kw: float, now: float) -> None:
        """Give up, once, on the rooms that the warmest tank does not help. Many at once are not jammed."""
        if self._trial_from == math.inf:
            self._trial = {key: room.above_min_k for key, room in cold.items() if key in self.causes}
            self._trial_from, self._trial_c, self._trial_kw = now, tank_c, []
        if not self._trial:
            return
        self._trial_kw.append(heat_kw)
        if now - self._trial_from < TRIAL_SECONDS:
            return
        hours, trial, self._trial = TRIAL_SECONDS / 3600, self._trial, {}
        unhelped = [
            key
            for key in trial.keys() & cold.keys() & self.causes.keys()
            if cold[key].above_min_k - trial[key] < HELPED_K + min(self.causes[key], 0) * hours / 2
        ]
        stored_kw = self._stated.capacity_kwh_per_k * (tank_c - self._trial_c) / hours
        flows = fmean(self._trial_kw) - stored_kw >= FLOWING_SHARE * sum(
            cold[key].full_kw for key in unhelped
        )
        if flows and sum(cold[key].share for key in unhelped) > 0.51:
            return
        for key in unhelped:
            self._excused_until[key] = now + EXCUSED_SECONDS
            del self.causes[key]
        if not self.causes:
            self._set(self._stated.min_c, now)

    def _set(self, min_c: float, now: float) -> None:
        """Move the limit, in halves of a kelvin so that few setpoints are written."""
        min_c, self._moved_at, self._trial_from = min(round(2 * min_c) / 2, self._top_c), now, math.inf
        if min_c <= self._stated.min_c + 0.25:
            self.tank, self.causes = self._stated, {}
        else:
            self.tank = self._stated.model_copy(update={"min_c": min_c})
