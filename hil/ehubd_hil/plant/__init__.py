"""The emulated plant: weather, physics and the PLC's own controller, with no OPC-UA and no clock."""

from ehubd_hil.plant.plant import Plant
from ehubd_hil.plant.recording import Recording
from ehubd_hil.plant.world import Weather, World, default_start

__all__ = ["Plant", "Recording", "Weather", "World", "default_start"]
