"""Heat pumps, with their defrosts and other pauses."""

import numpy as np

from ehubd.devices.heat.heat_pump import HeatPump
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats, floats
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks

COP_PER_AMBIENT_K = 0.004
"""The share of its COP that a heat pump with no COP curve gains for each kelvin above 0 °C outside."""
WARM_UP_SECONDS = 45.0
"""The time constant with which heat follows the compressor's start."""


class HeatPumps(Machines[HeatPump]):
    """In a pause, a heat pump still counts as running, but takes no power and gives no heat."""

    KIND = HeatPump

    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        super().__init__(site, seed, tanks)
        pumps = self.group.devices
        curves = [pump.cop_curve for pump in pumps]
        self._cop = floats(pump.cop for pump in pumps)
        self._cop_factor = 1 + 0.04 * self.group.errors(seed, "hub", 3)[2]
        self._on_borehole = np.array([bool(curve and curve.sensor) for curve in curves], bool)
        self._reference_c = floats(curve.reference_c if curve else 0 for curve in curves)
        stated_slope = floats(curve.per_k if curve else np.nan for curve in curves)
        self._cop_per_k = np.where(np.isnan(stated_slope), COP_PER_AMBIENT_K * self._cop, stated_slope)
        self._cop_per_tank_k = floats(pump.cop_loss_per_tank_k for pump in pumps)
        self._cop_tank_c = floats(np.nan if pump.cop_tank_c is None else pump.cop_tank_c for pump in pumps)
        capacities = [pump.capacity_curve for pump in pumps]
        self._capacity_kw_per_k = floats(curve.per_k if curve else 0 for curve in capacities)
        self._capacity_at_0_c_kw = floats(
            curve.heat_kw - curve.per_k * curve.reference_c if curve else np.inf for curve in capacities
        )
        self._most_kw = self.max_kw
        self.defrost_from = floats(int(one.integers(60)) for one in self.group.generators(seed, "defrost"))
        self.defrost_minutes = np.full(len(pumps), float(site.emulator.defrost_minutes))
        """Of every hour."""
        self.blocked: Flags = np.zeros(len(pumps), bool)
        """By the utility, by hot water or by a limit on the flow temperature."""
        self.paused_seconds = np.zeros(len(pumps))
        """How long each has paused in all while it was to run."""
        self._defrosting: Flags = np.zeros(len(pumps), bool)
        self._idle_seconds = np.full(len(pumps), np.inf)
        self._warmth = np.zeros(len(pumps))

    @property
    def disturbed(self) -> Flags:
        return super().disturbed | self.blocked | self._defrosting

    def states(self) -> dict[str, Flags]:
        return {"defrosting": self._defrosting & self.running, "blocked": self.blocked, "fault": self.tripped}

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        wanted = self.hysteresis(settings, local_hour)
        return np.where(self.locked, self.running, wanted) * self.max_kw

    def switch(self, wanted_kw: Floats, seconds: float) -> tuple[Flags, Floats]:
        switched, after_seconds = super().switch(wanted_kw, seconds)
        stopped = switched & ~self.running  # in a pause, its compressor has stood since the pause began
        self.seconds_since_switch[stopped] = self._idle_seconds[stopped]
        return switched, after_seconds

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self._defrosting = (seconds // 60 - self.defrost_from) % 60 < self.defrost_minutes
        self.running = wanted_kw > 1e-3 * self.max_kw
        in_range_kw = np.minimum(np.maximum(wanted_kw, self.least_kw), self._most_kw)
        self.electric_kw = np.where(self.running & ~self.blocked & ~self._defrosting, in_range_kw, 0)
        self._idle_seconds[self.electric_kw > 0] = 0

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        source_c = np.where(self._on_borehole, surroundings.borehole_c, surroundings.ambient_c)
        cop = (self._cop + self._cop_per_k * (source_c - self._reference_c)) * self._cop_factor
        rated_c = np.where(np.isnan(self._cop_tank_c), self.tanks.middle_c[self.tank], self._cop_tank_c)
        cop = np.maximum(cop * (1 - self._cop_per_tank_k * (self.water_c - rated_c)), 1)
        capacity_kw = self._capacity_at_0_c_kw + self._capacity_kw_per_k * source_c
        self._most_kw = np.minimum(np.maximum(capacity_kw / cop, self.least_kw), self.max_kw)
        working = self.electric_kw > 0
        cold = (1 - self._warmth) * working
        warmed = -np.expm1(-seconds / WARM_UP_SECONDS)
        self._warmth = working - cold * (1 - warmed)
        self._idle_seconds += seconds * ~working
        self.paused_seconds += seconds * (self.running & ~working)
        return np.asarray(cop * self.electric_kw * (1 - cold * (warmed * WARM_UP_SECONDS / seconds)))
