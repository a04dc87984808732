"""Learn what a battery really does: one that is nearly full, cold or derated does less than it is told."""

import math

from ehubd.devices.electric.battery import Battery
from ehubd.loop.back_off import BackOff
from ehubd.loop.sensing.lag import Follower
from ehubd.model.signals import Tick

ERROR_SHARE = 0.03
"""Of its rating: a power that misses its command by less is no shortfall."""
MEMORY_SECONDS = 2 * 3600
MEMORY_PERCENT = 5
"""A limit is forgotten that long after it last showed, or once the charge has moved this far back."""
FAILED_SHARE, FAILED_SECONDS = 0.1, 180
"""It has failed if it is asked for that share of its rating, and gives nothing for this long."""
LOW_PERCENT = 20
"""Below this charge, it may be its own reserve that stops it."""


class Direction:
    """Charging or discharging. Powers are positive, and the battery does min(share × command, limit).

    A shortfall may be either. Others go by the limit, which is the safe guess. The battery is meanwhile
    commanded as if it were the share, so it shows when that guess is right, and when it has recovered.
    """

    def __init__(self, rating_kw: float) -> None:
        self._rating_kw, self._error_kw = rating_kw, ERROR_SHARE * rating_kw
        self._share, self._limit_kw = 1.0, math.inf
        self._short_share = 1.0
        """The share of its command that it did at the last shortfall."""
        self._seen_at, self._seen_percent = -math.inf, -math.inf

    @property
    def most_kw(self) -> float:
        return self.expected_kw(self._rating_kw)

    def expected_kw(self, command_kw: float) -> float:
        return min(self._share * command_kw, self._limit_kw)

    def command_kw(self, wanted_kw: float) -> float:
        at_limit = wanted_kw >= max(self._limit_kw - self._error_kw / 2, self._error_kw)
        return min(wanted_kw / (self._short_share if at_limit else self._share), self._rating_kw)

    def age(self, percent: float, now: float) -> None:
        """Take the charge, counted in this direction."""
        if now - self._seen_at > MEMORY_SECONDS:
            self._share, self._limit_kw = 1.0, math.inf
        elif percent < self._seen_percent - MEMORY_PERCENT:
            self._limit_kw = math.inf

    def learn(self, least_kw: float, most_kw: float, done_kw: float, percent: float, now: float) -> None:
        """Take a reading, and the least and the most that it may have been told when that was taken."""
        if most_kw <= self._error_kw:
            return
        if done_kw > self._limit_kw + self._error_kw:
            self._share, self._limit_kw = self._short_share, math.inf
        if done_kw > self._share * most_kw + self._error_kw:
            self._share = min(done_kw / most_kw, 1.0)
        if done_kw < self._share * least_kw - self._error_kw:
            self._limit_kw, self._seen_percent = done_kw, percent
            self._short_share = max(done_kw / least_kw, ERROR_SHARE)
        if done_kw < least_kw - self._error_kw:
            self._seen_at = now


class Ability:
    """Both directions of one battery. Powers are positive while it charges."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self.back_off = BackOff()
        self.forget()

    def forget(self) -> None:
        """Go by the rating again."""
        self.charging, self.discharging = Direction(self._battery.max_kw), Direction(self._battery.max_kw)
        self._failing_since = math.inf

    def expected_kw(self, command_kw: float) -> float:
        if command_kw >= 0:
            return self.charging.expected_kw(command_kw)
        return -self.discharging.expected_kw(-command_kw)

    def command_kw(self, wanted_kw: float) -> float:
        if wanted_kw >= 0:
            return self.charging.command_kw(wanted_kw)
        return -self.discharging.command_kw(-wanted_kw)

    def on_trial_kw(self, command_kw: float, percent: float) -> float:
        """Keep asking a battery that gives nothing, or others would hide its failure by covering for it."""
        if self.discharging.most_kw > ERROR_SHARE * self._battery.max_kw or percent <= LOW_PERCENT:
            return command_kw
        return min(command_kw, -2 * FAILED_SHARE * self._battery.max_kw)

    def update(self, battery: Follower, meter_kw: float | None, percent: float | None, tick: Tick) -> None:
        """Take a pass, with the meter's reading and the charge if they are known."""
        if percent is None:
            return
        self.charging.age(percent, tick.now)
        self.discharging.age(-percent, tick.now)
        if meter_kw is None or not battery.follows(tick.now):
            self._failing_since = math.inf
            return
        low_kw, high_kw = battery.commands.span(tick.now)
        self.charging.learn(max(low_kw, 0), max(high_kw, 0), max(meter_kw, 0), percent, tick.now)
        self.discharging.learn(max(-high_kw, 0), max(-low_kw, 0), max(-meter_kw, 0), -percent, tick.now)
        if cause := self._failure(low_kw, high_kw, meter_kw, percent):
            self._failing_since = min(self._failing_since, tick.now)
            if tick.now - self._failing_since >= FAILED_SECONDS:
                self.back_off.begin(cause, tick.now)
        else:
            self._failing_since = math.inf

    def _failure(self, low_kw: float, high_kw: float, meter_kw: float, percent: float) -> str:
        clear_kw = FAILED_SHARE * self._battery.max_kw
        if (low_kw > clear_kw and meter_kw < -clear_kw) or (high_kw < -clear_kw and meter_kw > clear_kw):
            return "the battery does the opposite of what it is told; its setpoint or its meter is reversed"
        if high_kw < -clear_kw and meter_kw > -ERROR_SHARE * self._battery.max_kw and percent > LOW_PERCENT:
            return "the battery does not discharge although it is told to"
        return ""
