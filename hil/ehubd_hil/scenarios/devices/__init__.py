"""The faults and premises that reach into the physics of one kind of device."""

from ehubd_hil.scenarios.devices import cooling, electric, heat_pumps  # noqa: F401 (each registers actions)
