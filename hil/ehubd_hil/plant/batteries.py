"""Batteries, with the PLC's rule for them."""

import numpy as np

from ehubd.devices.electric.battery import Battery
from ehubd_hil.plant.arrays import Flags, Floats
from ehubd_hil.plant.groups import Group
from ehubd_hil.plant.settings import PlcSettings

CAPACITY_ERROR = 0.04
LOSS_ERROR = 0.15
"""By up to these shares, capacity and loss differ from the site file's."""
TAPER_SHARE = 0.1
"""In the last so much of its capacity, it takes ever less power."""
SELF_DISCHARGE_PER_HOUR = 1e-4
SHAVING_SHARE = 0.5
"""Of the usable charge: what a PLC that shaves peaks keeps for them."""
MINUTE_HOURS = 1 / 60


class Batteries:
    def __init__(self, stated: Group[Battery], seed: int) -> None:
        capacity_error, loss_error = stated.errors(seed, "battery", 2)
        self.max_kw = stated.stated("max_kw")
        self._capacity_kwh = stated.stated("capacity_kwh") * (1 + CAPACITY_ERROR * capacity_error)
        lost = 1 - stated.stated("round_trip_efficiency")
        self._efficiency = np.sqrt(1 - np.minimum(lost * (1 + LOSS_ERROR * loss_error), 0.95))
        self._reserve = stated.stated("reserve_percent") / 100
        self.charge: Floats = (self._reserve + 1) / 2
        """From 0 to 1."""
        self.kw: Floats = np.zeros(len(stated))
        """Positive while they charge."""
        self.tripped: Flags = np.zeros(len(stated), bool)
        self.takes, self.gives, self.obeys = np.ones((3, len(stated)))
        """The shares of their rating up to which they charge and discharge, and of a command that they do."""
        self.short_seconds = np.zeros(len(stated))
        """For how long each has done less than it was asked."""
        self._short: Flags = np.zeros(len(stated), bool)

    @property
    def stored_kwh(self) -> float:
        """What all of them could give."""
        return float(self.charge @ (self._capacity_kwh * self._efficiency))

    def spare_kw(self, down_to: Floats | None = None) -> Floats:
        """Return what they can give for a minute, by default down to their reserve."""
        share = np.maximum(self.charge - (self._reserve if down_to is None else down_to), 0)
        kw = share * self._capacity_kwh * self._efficiency / MINUTE_HOURS
        return np.asarray(np.minimum(kw, self.max_kw * np.minimum(self.gives, self.obeys)) * ~self.tripped)

    def standard_kw(
        self, used_kw: Floats, limit_kw: Floats, shaves: Flags, settings: PlcSettings, local_hour: int
    ) -> Floats:
        """Store every surplus and cover every deficit. `used_kw` is the grid's flow without them."""
        kept = shaves * SHAVING_SHARE
        if settings.timer_runs(local_hour):
            kept = np.maximum(kept, settings.timer_battery_share)
        level = self._reserve + kept * (1 - self._reserve)
        short_kw = (level - self.charge) * self._capacity_kwh / MINUTE_HOURS
        kw = np.maximum(-used_kw, np.where((kept > 0) & (short_kw > 0), short_kw, -self.spare_kw(level)))
        return np.asarray(np.maximum(np.minimum(kw, limit_kw - used_kw), -self.spare_kw()))

    def take(self, wanted_kw: Floats) -> None:
        """Follow setpoints as far as the cells allow. Nothing holds an outside controller to the reserve."""
        room = 1 - self.charge
        in_kw = self.max_kw * np.minimum(np.clip(room / TAPER_SHARE, 0.1, 1), self.takes)
        in_kw = np.minimum(in_kw, room * self._capacity_kwh / MINUTE_HOURS) * ~self.tripped
        self.kw = np.minimum(np.maximum(self.obeys * wanted_kw, -self.spare_kw(0 * room)), in_kw)
        self._short = np.abs(self.kw) < np.abs(wanted_kw) - 1e-3

    def step(self, hours: float) -> None:
        """Advance by at most a minute."""
        self.short_seconds += 3600 * hours * self._short
        cells_kw = np.where(self.kw > 0, self.kw * self._efficiency, self.kw / self._efficiency)
        gained = hours * (cells_kw / self._capacity_kwh - SELF_DISCHARGE_PER_HOUR * self.charge)
        self.charge = np.clip(self.charge + gained, 0, 1)
