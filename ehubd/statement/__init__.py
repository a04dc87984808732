"""The vocabulary in which devices state their variables, limits and cost.

Every strategy reads these statements and nothing else about a device. Series hold one value a step.
"""

from ehubd.statement.agent import Agent, Side
from ehubd.statement.arrays import Flags, Floats, Indices
from ehubd.statement.device import Bus, Device, Input, Store, Switch
from ehubd.statement.objective import FLOW_SMOOTHING, Weights

__all__ = [
    "FLOW_SMOOTHING",
    "Agent",
    "Bus",
    "Device",
    "Flags",
    "Floats",
    "Indices",
    "Input",
    "Side",
    "Store",
    "Switch",
    "Weights",
]
