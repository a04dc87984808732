"""Translate between the loop's commands and the values of an actuator's setpoint node."""

import math

from ehubd.config.points import ThermostatValve
from ehubd.devices.channels import Output

# How far a PLC may round a setpoint: to whole kelvins, to 5 %, to whole kilowatts or a tenth of the range.
ROUNDING_K = 0.5
ROUNDING_PERCENT = 2.5
ROUNDING_KW = 0.5
ROUNDING_SHARE = 0.05


def setpoint_for(output: Output, command: float) -> float:
    """Return the setpoint, in °C, percent or kW, for a valve's opening or a machine's power."""
    if isinstance(valve := output.actuator, ThermostatValve):
        return valve.open_c if command else valve.closed_c
    return float(round(100 * command)) if output.is_valve else command


def command_of(output: Output, setpoint: float) -> float | None:
    """Return the command that a setpoint stands for. None for a thermostat that is left to decide."""
    if isinstance(valve := output.actuator, ThermostatValve):
        if (
            abs(setpoint - valve.released_value)
            <= ROUNDING_K
            < min(abs(valve.released_value - end_c) for end_c in (valve.open_c, valve.closed_c))
        ):
            return None
        if setpoint >= valve.open_c - ROUNDING_K:
            return 1.0
        return 0.0 if setpoint <= valve.closed_c + ROUNDING_K else None
    return min(1, max(0, setpoint / 100)) if output.is_valve else setpoint


def node_value(output: Output, setpoint: float, whole: bool) -> float:
    """Return what to write. On a node that holds whole numbers, rounding never leaves the allowed range."""
    point = output.actuator.setpoint
    value = point.to_server(setpoint)
    if not whole:
        return value
    low, high = (output.least, output.most) if setpoint and not output.is_valve else point.limits
    choices = sorted((math.floor(value), math.ceil(value)), key=lambda choice: abs(choice - value))
    return next((choice for choice in choices if low <= point.from_server(choice) <= high), choices[0])


def stands_for(output: Output, shown: float, written: float) -> bool:
    """Say whether a node's value is a written one, perhaps rounded. Only off stands for off."""
    point = output.actuator.setpoint
    held, wanted = point.from_server(shown), point.from_server(written)
    if isinstance(output.actuator, ThermostatValve):
        rounding = ROUNDING_K
    elif output.is_valve:
        rounding = ROUNDING_PERCENT
    else:
        rounding = max(ROUNDING_KW, ROUNDING_SHARE * output.most) if wanted else 0
    return abs(held - wanted) <= rounding + 1e-4
