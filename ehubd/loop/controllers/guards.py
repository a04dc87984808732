"""Guards that act between two plans, when a temperature leaves its band."""

import math

from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank

HOT_K = 0.5
"""How far above its band a tank may rise before its machines are stopped."""
HOT_END_K = 1.0
COLD_ROOM_K = 0.4
"""How far below its band a room may fall before its valve is opened: just under a step of 0.5 K."""
ROOM_DWELL_SECONDS = 300
"""A room's guard keeps each state for this long, so that a flickering sensor cannot work the valve."""


class TankGuard:
    """Corrects one machine. A small tank can cross its whole band in one step, so no plan is in time."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.cold = self.hot = False

    def update(self, tank_c: float | None, tank: Tank) -> None:
        """Trip outside the band that the tank has at present, and let go a little inside it."""
        machine = self._machine
        if tank_c is None:
            self.cold = self.hot = False
            return
        half_band_k = (tank.max_c - tank.min_c) / 2
        cold_k = min(machine.GUARD_END_K, half_band_k) if self.cold else -machine.GUARD_K
        hot_k = min(HOT_END_K, half_band_k) if self.hot else -HOT_K
        self.cold, self.hot = tank_c < tank.min_c + cold_k, tank_c > tank.max_c - hot_k

    def corrected(self, kw: float) -> float:
        if self.cold:
            return self._machine.most_kw
        return 0.0 if self.hot else kw


class RoomGuard:
    """Opens one room's valve as a thermostat would, when the plan does not keep the room warm."""

    def __init__(self) -> None:
        self.calling = False
        self.cold = False
        """The room has fallen out of its band, and is not yet back."""
        self._switched_at = -math.inf

    def update(self, room_c: float | None, min_c: float, thermostat_c: float | None, now: float) -> None:
        """Take this pass's reading and band. `thermostat_c` is the setpoint to hold while heat is short."""
        if room_c is None:
            self.calling = self.cold = False
            return
        self.cold = room_c < min_c - (0 if self.cold else COLD_ROOM_K)
        calling = self.cold or (thermostat_c is not None and room_c < thermostat_c)
        if calling != self.calling and now - self._switched_at >= ROOM_DWELL_SECONDS:
            self.calling, self._switched_at = calling, now
