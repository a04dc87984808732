"""Tanks, heat pumps and boilers."""

import numpy as np

from ehubd.config.site import Site
from ehubd_hil.plant.layout import Flags, Floats, floats, generator

COP_PER_TANK_K = 0.02
"""The share of its COP that a heat pump loses for each kelvin above the middle of the tank's band."""
COP_PER_AMBIENT_K = 0.004
"""The share that it gains for each kelvin above 0 °C outside, if the site gives no COP curve."""
WARM_UP_SECONDS = 45.0
"""The time constant with which heat follows the compressor's start."""
LEAST_LOSS_PER_HOUR = 0.002
"""A tank loses at least this share of its excess temperature, even if the site file says none."""
CUT_OUT_K = 10.0
"""A safety thermostat stops both machines this far above the tank's hard limit."""
RETURN_BELOW_MIN_K = 8.0
"""The uncontrolled consumers get less once the tank is below its band, and nothing this far below."""


class Hubs:
    """Every hub of a site at once."""

    def __init__(self, site: Site, seed: int) -> None:
        hubs = list(site.hubs.values())
        curves = [hub.heat_pump.cop_curve for hub in hubs]
        errors = np.array([generator(seed, "hub", name).uniform(-1, 1, 3) for name in site.hubs])
        capacity_error, loss_error, cop_error = errors.reshape(-1, 3).T
        self.min_c = floats(hub.tank.min_c for hub in hubs)
        self.max_c = floats(hub.tank.max_c for hub in hubs)
        self._cut_out_c = floats(hub.tank.hard_limits_c[1] + CUT_OUT_K for hub in hubs)
        self._surroundings_c = floats(hub.tank.surroundings_c for hub in hubs)
        self._capacity = floats(hub.tank.capacity_kwh_per_k for hub in hubs) * (1 + 0.08 * capacity_error)
        stated_loss = floats(hub.tank.loss_kw_per_k for hub in hubs)
        self._loss = np.maximum(stated_loss, LEAST_LOSS_PER_HOUR * self._capacity) * (1.2 + 0.3 * loss_error)

        self._cop = floats(hub.heat_pump.cop for hub in hubs)
        self._cop_factor = 1 + 0.04 * cop_error
        self._on_borehole = np.array([bool(curve and curve.sensor) for curve in curves], bool)
        self._reference_c = floats(curve.reference_c if curve else 0 for curve in curves)
        stated_slope = floats(curve.per_k if curve else np.nan for curve in curves)
        self._cop_per_k = np.where(np.isnan(stated_slope), COP_PER_AMBIENT_K * self._cop, stated_slope)
        self._least_kw = floats(hub.heat_pump.min_electric_kw for hub in hubs)
        self.heat_pump_max_kw = floats(hub.heat_pump.max_electric_kw for hub in hubs)
        self.boiler_max_kw = floats(hub.boiler.max_electric_kw if hub.boiler else 0 for hub in hubs)

        self._middle_c = (self.min_c + self.max_c) / 2
        self.tank_c = self._middle_c.copy()
        self.heat_pump_kw: Floats = np.zeros(len(hubs))
        """Electric, as is `boiler_kw`."""
        self.boiler_kw: Floats = np.zeros(len(hubs))
        self.demand_kw = np.zeros(len(hubs))
        """What the uncontrolled consumers really get."""
        self.running: Flags = np.zeros(len(hubs), bool)
        self.seconds_since_switch = np.full(len(hubs), np.inf)
        self.tripped: Flags = np.zeros(len(hubs), bool)
        self.extra_demand_kw = np.zeros(len(hubs))
        self._warmth = np.zeros(len(hubs))

    def switch(self, heat_pump_kw: Floats, boiler_kw: Floats) -> Flags:
        """Take setpoints as the machines would, and return which heat pumps started or stopped."""
        cool = self.tank_c < self._cut_out_c
        running = (heat_pump_kw > 1e-3 * self.heat_pump_max_kw) & cool & ~self.tripped
        in_range_kw = np.minimum(np.maximum(heat_pump_kw, self._least_kw), self.heat_pump_max_kw)
        self.heat_pump_kw = np.where(running, in_range_kw, 0)
        self.boiler_kw = np.where(cool, np.minimum(np.maximum(boiler_kw, 0), self.boiler_max_kw), 0)
        switched: Flags = running != self.running
        self.running = running
        return switched

    def serve(self, demand_kw: Floats) -> None:
        """Serve as much of the uncontrolled demand as each tank's temperature allows."""
        share = np.minimum(np.maximum(1 + (self.tank_c - self.min_c) / RETURN_BELOW_MIN_K, 0), 1)
        self.demand_kw = (demand_kw + self.extra_demand_kw) * share

    def step(self, seconds: float, drawn_kw: Floats, ambient_c: float, borehole_c: float) -> None:
        """Advance by at most a minute."""
        source_c = np.where(self._on_borehole, borehole_c, ambient_c)
        cop = (self._cop + self._cop_per_k * (source_c - self._reference_c)) * self._cop_factor
        cop = np.maximum(cop * (1 - COP_PER_TANK_K * (self.tank_c - self._middle_c)), 1)
        cold = (1 - self._warmth) * self.running
        warmed = -np.expm1(-seconds / WARM_UP_SECONDS)
        heat_kw = cop * self.heat_pump_kw * (1 - cold * (warmed * WARM_UP_SECONDS / seconds))
        self._warmth = self.running - cold * (1 - warmed)
        lost_kw = self._loss * (self.tank_c - self._surroundings_c)
        net_kw = heat_kw + self.boiler_kw - self.demand_kw - drawn_kw - lost_kw
        self.tank_c = self.tank_c + seconds / 3600 * net_kw / self._capacity
        self.seconds_since_switch += seconds
