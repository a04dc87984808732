"""Turn a zone's heat into a valve's setpoint, and notice a valve that does not follow."""

import math

from ehubd.config.points import ThermostatValve
from ehubd.config.site import Site
from ehubd.daemon.observer import commanded_opening
from ehubd.field.driver import Driver

FOLLOW_TOLERANCE = 0.12
"""Of the full stroke: under one valve in seven, the most that a room of NEST has."""


def pulse_seconds(share: float, step_seconds: float, min_pulse_seconds: float) -> float:
    """Return for how long to open from the start of a step. No pulse or pause is under the minimum."""
    wanted, least = share * step_seconds, min_pulse_seconds
    choices = [0.0, step_seconds]
    if 2 * least <= step_seconds:
        choices.append(min(max(wanted, least), step_seconds - least))
    seconds = min(choices, key=lambda choice: abs(choice - wanted))
    return math.inf if seconds == step_seconds else seconds


class ValveWatch:
    """One valve's timing. Times are monotonic."""

    def __init__(self, site: Site, driver: Driver) -> None:
        self._site = site
        self._driver = driver
        self.problem = ""
        self._open: bool | None = None
        self._moved_at = -math.inf
        self._astray_since = math.inf
        self._error = 0.0
        self._stuck_at = 0.0

    def setpoint(self, share: float, elapsed: float, now: float) -> float:
        """Return the setpoint that gives a share of full heat, `elapsed` seconds into the step."""
        valve = self._driver.output.actuator
        if not isinstance(valve, ThermostatValve):
            return float(round(100 * share))
        pulse = pulse_seconds(share, self._site.control.step.total_seconds(), valve.min_pulse_seconds)
        wanted = max(0, elapsed) + self._site.safety.fast_loop_seconds / 2 < pulse
        if self._open is not None and now - self._moved_at < valve.min_pulse_seconds:
            wanted = self._open
        return valve.open_c if wanted else valve.closed_c

    def update(self, now: float) -> None:
        """Take this pass's setpoint and feedback."""
        driver = self._driver
        if not driver.obeyed or driver.setpoint is None:
            self._open, self._astray_since = None, math.inf
            return
        commanded = commanded_opening(driver, driver.setpoint)
        if self._open != (commanded > 0):
            self._open, self._moved_at = commanded > 0, now - self._site.safety.fast_loop_seconds / 2
        if driver.opening is None or not driver.in_control:
            return
        error = driver.opening - commanded
        if abs(error) <= FOLLOW_TOLERANCE:
            self._astray_since = math.inf
            if abs(driver.opening - self._stuck_at) > FOLLOW_TOLERANCE:  # agreeing by chance is no recovery
                self.problem = ""
        elif error * self._error <= 0 or self._astray_since == math.inf:
            self._astray_since = now
        elif now - self._astray_since >= self._site.safety.follow_seconds:
            self.problem, self._stuck_at = f"the valve stays at {driver.opening:.0%}", driver.opening
        self._error = error
