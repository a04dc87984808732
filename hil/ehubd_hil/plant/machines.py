"""What all machines that heat or cool a tank have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ehubd.devices.hub import heat_hubs
from ehubd.site import Site
from ehubd_hil.plant.layout import Flags, Floats, floats
from ehubd_hil.plant.power_limits import PowerLimits
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks
from ehubd_hil.plant.thermostats import Thermostat


class Surroundings(NamedTuple):
    ambient_c: float
    borehole_c: float


class Machines(ABC):
    """Every machine of one kind. Each hub has one here, of no power if its site file names none."""

    ROLE: ClassVar[str]
    """Its key in a hub of the site file."""
    HAS_COMPRESSOR: ClassVar[bool] = False
    """Its starts are counted, and its run times judged."""
    IS_ELECTRIC: ClassVar[bool] = True

    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        machines = [hub.all_machines.get(self.ROLE) for hub in heat_hubs(site.hubs).values()]
        self.tanks = tanks
        self.max_kw = floats(machine.most_kw if machine else 0 for machine in machines)
        self.least_kw = floats(machine.least_kw if machine else 0 for machine in machines)
        limits = [getattr(machine, "power_limit", None) for machine in machines]
        self.limits = PowerLimits(site, f"{self.ROLE}_limit", limits)
        self.electric_kw: Floats = np.zeros(len(machines))
        self.running: Flags = np.zeros(len(machines), bool)
        self.tripped: Flags = np.zeros(len(machines), bool)
        self.seconds_since_switch = np.full(len(machines), np.inf)
        self.thermostats: dict[int, Thermostat] = {}
        """By hub, those that an outside controller has set."""
        self._min_on_seconds = self._min_off_seconds = np.zeros(len(machines))

    @property
    def working_kw(self) -> Floats:
        """The power that their setpoints and meters stand for."""
        return self.electric_kw

    @property
    def disturbed(self) -> Flags:
        """Those that do not do as they are told at present."""
        return self.tripped | ~self.tanks.may_be_heated

    def states(self) -> dict[str, Flags]:
        """Return the states that they report, by role."""
        return {}

    @property
    def locked(self) -> Flags:
        """Those that a minimum on or off time keeps a thermostat from switching."""
        return self.seconds_since_switch < np.where(self.running, self._min_on_seconds, self._min_off_seconds)

    def own_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        """Return what the PLC's controller asks of them, or their own thermostat where that is set."""
        kw = self.standard_kw(settings, local_hour)
        for hub, thermostat in self.thermostats.items():
            running = self.running[hub]
            wanted = self.tanks.water_c[hub] < (thermostat.stop_c if running else thermostat.start_c)
            kw[hub] = thermostat.kw * (running if self.locked[hub] else wanted)
        return kw

    def hysteresis(self, settings: PlcSettings, local_hour: int, has_surplus: Flags) -> Flags:
        """Flag the compressors that the PLC's switching points on their tanks call for."""
        lift: Floats | float = settings.timer_tank_share * settings.timer_runs(local_hour)
        if settings.surplus_tank_share:
            lift = np.maximum(lift, settings.surplus_tank_share * has_surplus)
        on_c, off_c = (
            self.tanks.at(share + lift) for share in (settings.pump_on_share, settings.pump_off_share)
        )
        return self.tanks.water_c < np.where(self.running, off_c, on_c)

    def switch(self, wanted_kw: Floats, seconds: float) -> tuple[Flags, Floats]:
        """Take setpoints at an instant. Return which switched, and for how long each had not."""
        before, after_seconds = self.running, self.seconds_since_switch.copy()
        self.take(np.where(self.tanks.may_be_heated & ~self.tripped, wanted_kw, 0), seconds)
        switched: Flags = self.running != before
        self.seconds_since_switch[switched] = 0
        return switched, after_seconds

    @abstractmethod
    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        """Return what the PLC's own controller asks of them."""

    @abstractmethod
    def take(self, wanted_kw: Floats, seconds: float) -> None:
        """Set `running` and `electric_kw` as the machines would, at a time in seconds since 1970."""

    @abstractmethod
    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        """Advance by at most a minute, and return the mean heat over that time."""
