"""Translate between the loop's commands and the values of an actuator's setpoint node."""

import math
from collections.abc import Mapping

from ehubd.config.actuators import (
    SG_BLOCKED,
    SG_NORMAL,
    SG_RECOMMENDED,
    PercentValve,
    SgReady,
    ThermostatValve,
)
from ehubd.devices.channels import Output

# How far a PLC may round a setpoint: to whole kelvins, to 5 %, to whole kilowatts or a tenth of the range.
ROUNDING_K = 0.5
ROUNDING_PERCENT = 2.5
ROUNDING_KW = 0.5
ROUNDING_SHARE = 0.05


def setpoint_for(output: Output, command: float) -> float:
    """Return the setpoint for a command. Only a valve's opening needs translating."""
    if isinstance(valve := output.actuator, ThermostatValve):
        return valve.open_c if command else valve.closed_c
    return float(round(100 * command)) if isinstance(valve, PercentValve) else command


def command_of(output: Output, setpoint: float) -> float | None:
    """Return the opening or power that a setpoint stands for. None if a thermostat decides."""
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
    return min(1, max(0, setpoint / 100)) if isinstance(valve, PercentValve) else output.effect(setpoint)


def node_values(output: Output, setpoint: float, whole: bool) -> dict[str, float]:
    """Return by purpose what the nodes must hold for a setpoint. `whole`: its node holds whole numbers."""
    if isinstance(output.actuator, SgReady):
        return {"setpoint": float(setpoint == SG_RECOMMENDED), "block": float(setpoint == SG_BLOCKED)}
    return {"setpoint": node_value(output, setpoint, whole), "enable": float(setpoint > 0)}


def setpoint_in(output: Output, values: Mapping[str, float | None]) -> float | None:
    """Return the setpoint that the nodes' values, by purpose, amount to."""
    if (value := values["setpoint"]) is None:
        return None
    if isinstance(output.actuator, SgReady):
        return SG_RECOMMENDED if value else SG_BLOCKED if values["block"] else SG_NORMAL
    return 0.0 if values.get("enable") == 0 else output.actuator.setpoint.from_server(value)


def node_value(output: Output, setpoint: float, whole: bool) -> float:
    """Return what to write. On a node that holds whole numbers, rounding never leaves the allowed range."""
    point = output.actuator.setpoint
    value = point.to_server(setpoint)
    if not whole:
        return value
    running = point.quantity == "power" and 0 < setpoint <= output.most
    low, high = (output.least, output.most) if running else point.limits
    choices = sorted((math.floor(value), math.ceil(value)), key=lambda choice: abs(choice - value))
    return next((choice for choice in choices if low <= point.from_server(choice) <= high), choices[0])


def stands_for(output: Output, shown: float, written: float) -> bool:
    """Say whether a node's value is a written one, perhaps rounded. Only off stands for off."""
    point = output.actuator.setpoint
    held, wanted = point.from_server(shown), point.from_server(written)
    if point.quantity == "power":
        rounding = max(ROUNDING_KW, ROUNDING_SHARE * output.most) if wanted else 0
    else:
        rounding = {"temperature": ROUNDING_K, "position": ROUNDING_PERCENT, "state": 0}[point.quantity]
    return abs(held - wanted) <= rounding + 1e-4
