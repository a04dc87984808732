"""Turn the plan into commands for machines and rooms that keep a controller of their own."""

import math

from ehubd.config.actuators import SG_BLOCKED, SG_NORMAL, SG_RECOMMENDED, TemperatureSetpoint
from ehubd.devices.tank import Tank

TANK_MARGIN_K = 0.3
"""A machine's thermostat starts it no later than this far above the band's lower edge."""
ROOM_MARGIN_K = 0.4
"""A room's thermostat aims at least this far above the band's lower edge, since the floor lags."""
ROOM_PUSH_K = 0.5
"""By this much a room's setpoint lies above the planned temperature at full heat, and below it at none."""


def tank_setpoint_c(actuator: TemperatureSetpoint, tank: Tank, wanted_c: float, pause_k: float) -> float:
    """Return the setpoint, in halves of a kelvin, that holds a tank near a temperature and in its band.

    `pause_k` is how far the tank falls while the machine waits out its minimum off time.
    """
    half_k = actuator.hysteresis_k / 2
    low_c = min(tank.min_c + TANK_MARGIN_K + half_k, tank.middle_c)
    high_c = max(tank.max_c - half_k, low_c)
    wanted_c = max(wanted_c, tank.min_c + TANK_MARGIN_K + pause_k - half_k)
    return round(min(max(round(2 * wanted_c) / 2, low_c), high_c) + actuator.above_tank_k, 1)


def backup_setpoint_c(actuator: TemperatureSetpoint, tank: Tank, guard_k: float) -> float:
    """Return the setpoint at which a boiler starts where its guard would start it, with no further write."""
    tank_c = min(max(tank.min_c - guard_k + actuator.hysteresis_k / 2, tank.min_c), tank.middle_c)
    return round(tank_c + actuator.above_tank_k, 1)


def room_setpoint_c(planned_c: float, share: float, band_c: tuple[float, float]) -> float:
    """Return the setpoint, inside the band, at which a thermostat gives about a share of its full heat."""
    low_c = min(band_c[0] + ROOM_MARGIN_K, sum(band_c) / 2)
    wanted_c = round(2 * (planned_c + ROOM_PUSH_K * (2 * share - 1))) / 2
    return round(min(max(wanted_c, low_c), band_c[1]), 1)


class SgModes:
    """Blocks a heat pump for a limited time. Each free second earns back one second of that."""

    def __init__(self, max_block_minutes: float) -> None:
        self.settings = self.max_seconds = 60 * max_block_minutes
        self.owed_seconds = 0.0
        self.resting = False
        self._blocked, self._counted_at = False, math.inf

    def mode(self, run: bool, period: float) -> float:
        """Return the mode for a heat pump that is to run, or not, until the next pass."""
        if run:
            return SG_RECOMMENDED
        spent = self.owed_seconds + 2 * period > self.max_seconds  # the last pass is not counted yet
        return SG_NORMAL if self.resting or spent else SG_BLOCKED

    def must_end_block(self, period: float) -> bool:
        return self._blocked and self.mode(False, period) != SG_BLOCKED

    def note(self, mode: float | None, now: float) -> None:
        """Take the mode that this pass gives, or None for a release."""
        seconds = max(now - self._counted_at, 0)
        self.owed_seconds = max(self.owed_seconds + (seconds if self._blocked else -seconds), 0)
        self.resting = self.owed_seconds > 0 and (self.resting or (self._blocked and mode == SG_NORMAL))
        self._blocked, self._counted_at = mode == SG_BLOCKED, now

    def reset(self, owed_seconds: float, resting: bool, moment: float, blocked: bool, now: float) -> None:
        """Go on from what was owed at a moment. `blocked`: it may have been blocked ever since."""
        unseen_seconds = now - moment
        owed_seconds += unseen_seconds if blocked else -unseen_seconds
        self.owed_seconds = min(max(owed_seconds, 0), self.max_seconds)
        self.resting = resting or self.owed_seconds == self.max_seconds
        self._blocked, self._counted_at = blocked, now
