"""Follow a heat pump's run times and trips, whoever controls it."""

import math

from ehubd.config.hubs import HeatPump
from ehubd.config.site import Site
from ehubd.field.driver import Driver
from ehubd.field.sensors import GRACE_SECONDS
from ehubd.model.assembly import PumpState

TRIP_RETRY_SECONDS = 3600
"""A tripped heat pump that the PLC has not got running again is tried anew after this long."""


class PumpWatch:
    """Whether one heat pump is on, since when, and whether it follows its command. Times are monotonic."""

    def __init__(self, site: Site, pump: HeatPump, driver: Driver) -> None:
        self._site = site
        self._pump = pump
        self._driver = driver
        self.on: bool | None = None
        self.since = -math.inf
        self.seen_at = -math.inf
        self.problem = ""
        self._tripped_at = self._ran_at = -math.inf
        self._idle_since = math.inf

    def update(self, meter_kw: float | None, now: float) -> None:
        """Take this pass's state: the setpoint while the plant obeys it, and otherwise the meter."""
        threshold_kw = max(self._pump.min_electric_kw / 2, self._pump.max_electric_kw / 200)
        running = None if meter_kw is None else meter_kw > threshold_kw
        setpoint = self._driver.setpoint if self._driver.obeyed else None
        on = running if setpoint is None else setpoint > 0
        if on is not None:
            # Out of sight, the PLC may have switched it and switched it back.
            unseen = now - self.seen_at - 2 * self._site.safety.fast_loop_seconds
            if on != self.on or (setpoint is None and unseen > max(60, self._minimum_seconds(not on))):
                self.on, self.since = on, now
            self.seen_at = now
        elif self._driver.setpoint is not None:
            self.on = None  # the PLC runs it and there is no meter
        self._watch_trip(running, now)

    def tripped(self, now: float) -> bool:
        return bool(self.problem) and now - self._tripped_at < TRIP_RETRY_SECONDS

    def allow(self, kw: float, now: float) -> float:
        """Return the power, unless it would cut a minimum on or off time short: then the nearest one."""
        if self.on is None or (kw > 0) == self.on or now - self.since >= self._minimum_seconds(self.on):
            return kw
        return max(self._pump.min_electric_kw, self._pump.max_electric_kw / 100) if self.on else 0.0

    def state_at(self, moment: float) -> PumpState:
        """Return what the planner needs to know for a step that starts at a moment."""
        available = not self.tripped(moment)
        if self.on is None:
            return PumpState(heat_pump_available=available)
        # A switch is seen a pass after its step began. And when taking over from the PLC, a short
        # wait costs less than a whole locked step. Either way `allow` keeps the true minimum.
        slack = 3 * self._site.safety.fast_loop_seconds + 10
        if not self._driver.in_control:
            slack = max(slack, self._site.control.step.total_seconds() / 3)
        return PumpState(self.on, max(0, moment - self.since + slack) / 60, available)

    def _minimum_seconds(self, on: bool) -> float:
        return 60 * (self._pump.min_on_minutes if on else self._pump.min_off_minutes)

    def _watch_trip(self, running: bool | None, now: float) -> None:
        idle = running is False and self._driver.in_control and bool(self.on)
        self._idle_since = min(self._idle_since, now) if idle else math.inf
        if running:
            self.problem, self._ran_at = "", now
        elif idle and self.since <= self._ran_at <= now - GRACE_SECONDS and not self.problem:
            # Left on, it would start again the moment its fault resets, whatever its minimum off time.
            self.problem, self._tripped_at = "the heat pump stopped by itself", now
        elif now - self._idle_since >= self._site.safety.follow_seconds:
            self.problem, self._tripped_at = "the heat pump takes no power although it is on", now
