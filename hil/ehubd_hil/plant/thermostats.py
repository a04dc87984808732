"""The thermostat inside a machine that is commanded by a temperature, a limit, a bit or SG-Ready."""

import math
from typing import NamedTuple

from ehubd.config.actuators import SG_BLOCKED, SG_NORMAL, EnableBit, SgReady, TemperatureSetpoint
from ehubd.devices.channels import Output
from ehubd.devices.tank import Tank
from ehubd_hil.plant.settings import STANDARD

HYSTERESIS_K = 2.0
SG_BOOST_K = 5.0
"""By this much SG-Ready's recommendation raises the usual switching points."""


class Thermostat(NamedTuple):
    """It runs its machine at one power, from one tank temperature up to another."""

    start_c: float
    stop_c: float
    kw: float


def thermostat_for(output: Output, tank: Tank | None, setpoint: float) -> Thermostat:
    """Return what a machine makes of a setpoint. Under a limit or a bit, it fills the tank's band.

    For a cold tank, its temperatures are mirrored.
    """
    if tank is None:  # on pipes, only its limit on the flow temperature holds it back
        kw = output.effect(setpoint)
        return Thermostat(math.inf, math.inf, output.most if kw is None else kw)
    sign, tank = tank.SIGN, tank.as_heated
    actuator, band_k = output.actuator, tank.max_c - tank.min_c
    highest_start_c = tank.max_c - min(HYSTERESIS_K, band_k / 2)
    if isinstance(actuator, TemperatureSetpoint):
        tank_c, half_k = sign * (setpoint - actuator.above_tank_k), actuator.hysteresis_k / 2
        return Thermostat(tank_c - half_k, tank_c + half_k, output.most)
    if isinstance(actuator, SgReady):
        boost_k = SG_BOOST_K * (setpoint > SG_NORMAL)
        start_c = min(tank.min_c + STANDARD.pump_on_share * band_k + boost_k, highest_start_c)
        stop_c = min(tank.min_c + STANDARD.pump_off_share * band_k + boost_k, tank.max_c)
        return Thermostat(start_c, stop_c, output.most * (setpoint != SG_BLOCKED))
    kw = output.most * setpoint if isinstance(actuator, EnableBit) else min(setpoint, output.most)
    return Thermostat(highest_start_c, tank.max_c, kw)
