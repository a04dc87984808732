"""Translate between an actuator's setpoint and the values of its nodes."""

import math
from collections.abc import Mapping

from ehubd.config.actuators import ROUNDING_K
from ehubd.devices.channels import Output

# How far a PLC may round a setpoint: to 5 %, to whole kilowatts or a tenth of the range.
ROUNDING_PERCENT = 2.5
ROUNDING_KW = 0.5
ROUNDING_SHARE = 0.05


def node_values(output: Output, setpoint: float, whole: bool) -> dict[str, float]:
    """Return by purpose what the nodes must hold for a setpoint. `whole`: its node holds whole numbers."""
    return {"setpoint": node_value(output, setpoint, whole)} | output.actuator.contacts(setpoint)


def setpoint_in(output: Output, values: Mapping[str, float | None]) -> float | None:
    """Return the setpoint that the nodes' values, by purpose, amount to."""
    if (value := values["setpoint"]) is None:
        return None
    by_contacts = output.actuator.setpoint_of_contacts(values)
    return output.actuator.setpoint.from_server(value) if by_contacts is None else by_contacts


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
