"""What all machines that heat or cool have in common."""

from abc import ABC, abstractmethod
from datetime import datetime
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ehubd.devices.compressor import Compressor
from ehubd.devices.machine import Machine
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats, Indices, floats
from ehubd_hil.plant.groups import Group, heat_hubs
from ehubd_hil.plant.power_limits import PowerLimits
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks
from ehubd_hil.plant.thermostats import Thermostat

DIVERTING_SHARE = 0.1
"""A machine that serves several tanks turns to one that is this much lower in its band."""
LEAST_FLOW_SHARE = 0.02

M = TypeVar("M", bound=Machine, covariant=True)


class Surroundings(NamedTuple):
    ambient_c: float
    borehole_c: float


def _stage(site: Site, hub: str, machine: Machine) -> tuple[int, int]:
    """Return a machine's place in the order in which an installer would call on those of its first tank.

    With it comes the number of compressors there, which go first.
    """
    noon = datetime(2021, 1, 4, 12, tzinfo=site.zone_info)
    others = [one for one in site.hubs[hub].machines if machine.serves[0] in one.serves]
    others.sort(
        key=lambda one: (
            not isinstance(one, Compressor),
            one.LAST_RESORT,
            one.cost_per_kwh(noon, 1) / one.heat_per_kw,
        )
    )
    return [one.name for one in others].index(machine.name), sum(
        isinstance(one, Compressor) for one in others
    )


class Machines(ABC, Generic[M]):
    """Every machine of one kind in a site."""

    KIND: ClassVar[type[Machine]]

    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        self.group: Group[M] = Group(site, self.KIND, heat_hubs(site))  # type: ignore[arg-type]
        pairs = list(zip(self.group.named, self.group.devices, strict=True))
        self.role, self.is_electric, count = (
            self.KIND.CHANNELS[0].role,
            self.KIND.CHANNELS[0].electric,
            len(pairs),
        )
        self.tanks = tanks
        served = [[tanks.index[one.hub, name] for name in machine.serves] for one, machine in pairs]
        self.tank: Indices = np.array([own[0] for own in served], int)
        """The one that each fills at present."""
        self._choices = {index: own for index, own in enumerate(served) if len(own) > 1}
        self._on_pipes: Flags = self.tank >= tanks.real.stop
        stages = np.array([_stage(site, one.hub, machine) for one, machine in pairs], int).reshape(-1, 2)
        self.leads: Flags = stages[:, 0] == 0
        self._stage_share = np.maximum(1 - stages[:, 0] / np.maximum(stages[:, 1], 1), 0)
        self.max_kw, self.least_kw = self.group.stated("most_kw"), self.group.stated("least_kw")
        limits = [getattr(machine, "power_limit", None) for machine in self.group.devices]
        self.limits = PowerLimits(site, f"{self.role}_limit", limits)
        self.electric_kw: Floats = np.zeros(count)
        self.running: Flags = np.zeros(count, bool)
        self.tripped: Flags = np.zeros(count, bool)
        self.has_surplus: Flags = np.zeros(count, bool)
        """Its hub's panels give more than the load takes."""
        self._flow_is_hot: Flags = np.zeros(count, bool)
        self.seconds_since_switch = np.full(count, np.inf)
        self.thermostats: dict[int, Thermostat] = {}
        """Those that an outside controller has set."""
        self._min_on_seconds = floats(60 * getattr(one, "min_on_minutes", 0) for one in self.group.devices)
        self._min_off_seconds = floats(60 * getattr(one, "min_off_minutes", 0) for one in self.group.devices)

    @property
    def water_c(self) -> Floats:
        """That of each one's tank."""
        return self.tanks.water_c[self.tank]

    def at(self, share: Floats | float) -> Floats:
        """Return the temperatures that lie a share of each one's band above its lower edge."""
        min_c = self.tanks.min_c[self.tank]
        return min_c + share * (self.tanks.max_c[self.tank] - min_c)

    @property
    def working_kw(self) -> Floats:
        """The power that their setpoints and meters stand for."""
        return self.electric_kw

    @property
    def disturbed(self) -> Flags:
        """Those that do not do as they are told at present."""
        return self.tripped | self._flow_is_hot | ~self.tanks.may_be_heated[self.tank]

    def states(self) -> dict[str, Flags]:
        """Return the states that they report, by role."""
        return {}

    def totals(self, start: float, seconds: float) -> dict[str, float]:
        """Meter a step, and return their part of a recording's `totals`."""
        return {}

    @property
    def locked(self) -> Flags:
        """Those that a minimum on or off time keeps a thermostat from switching."""
        return self.seconds_since_switch < np.where(self.running, self._min_on_seconds, self._min_off_seconds)

    def own_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        """Return what the PLC's controller asks of them, or their own thermostat where that is set."""
        kw = self.standard_kw(settings, local_hour)
        for index, thermostat in self.thermostats.items():
            running = self.running[index]
            wanted = self._sensed_c(index) < (thermostat.stop_c if running else thermostat.start_c)
            kw[index] = thermostat.kw * (running if self.locked[index] else wanted)
        return kw

    def _sensed_c(self, index: int) -> float:
        """Return what its thermostat sees. That is set for its first tank, and follows another's band."""
        tanks, tank = self.tanks, self.tank[index]
        if index not in self._choices:
            return float(tanks.water_c[tank])
        band_k, first = np.maximum(tanks.max_c - tanks.min_c, 1e-6), self._choices[index][0]
        share = (tanks.water_c[tank] - tanks.min_c[tank]) / band_k[tank]
        return float(tanks.min_c[first] + share * band_k[first])

    def hysteresis(self, settings: PlcSettings, local_hour: int) -> Flags:
        """Flag those that the PLC's switching points call for. Each further compressor has lower ones.

        The first machine on pipes is always called for, since it holds their temperature by itself.
        """
        lift: Floats | float = settings.timer_tank_share * settings.timer_runs(local_hour)
        if settings.surplus_tank_share:
            lift = np.maximum(lift, settings.surplus_tank_share * self.has_surplus)
        share = np.where(self.running, settings.pump_off_share, settings.pump_on_share) * self._stage_share
        return (self.water_c < self.at(share + lift)) | (self._on_pipes & self.leads)

    def switch(self, wanted_kw: Floats, seconds: float) -> tuple[Flags, Floats]:
        """Take setpoints at an instant. Return which switched, and for how long each had not."""
        before, after_seconds = self.running, self.seconds_since_switch.copy()
        if self._on_pipes.any():
            wanted_kw = self._within_flow_limit(wanted_kw)
        self.take(np.where(self.tanks.may_be_heated[self.tank] & ~self.tripped, wanted_kw, 0), seconds)
        switched: Flags = self.running != before
        self.seconds_since_switch[switched] = 0
        return switched, after_seconds

    def _within_flow_limit(self, wanted_kw: Floats) -> Floats:
        """On pipes, a machine turns itself down in the upper half of their band, and off at its top."""
        middle_c, top_c = self.at(0.5), self.at(1.0)
        stays = self._flow_is_hot & ((self.water_c > middle_c) | self.locked)
        self._flow_is_hot = self._on_pipes & (stays | (self.water_c > top_c))
        share = np.clip((top_c - self.water_c) / (top_c - middle_c), LEAST_FLOW_SHARE, 1)
        limited_kw = (
            np.minimum(wanted_kw, np.maximum(share * self.max_kw, self.least_kw)) * ~self._flow_is_hot
        )
        return np.where(self._on_pipes, limited_kw, wanted_kw)

    def divert(self) -> None:
        """Turn each machine that serves several tanks to the emptiest, as the PLC's valve does."""
        for index, choices in self._choices.items():
            tanks = self.tanks
            shares = (tanks.water_c - tanks.min_c) / np.maximum(tanks.max_c - tanks.min_c, 1e-6)
            emptiest = min(choices, key=lambda tank: shares[tank])
            if shares[emptiest] < shares[self.tank[index]] - DIVERTING_SHARE * self.running[index]:
                self.tank[index] = emptiest

    @abstractmethod
    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        """Return what the PLC's own controller asks of them."""

    @abstractmethod
    def take(self, wanted_kw: Floats, seconds: float) -> None:
        """Set `running` and `electric_kw` as the machines would, at a time in seconds since 1970."""

    @abstractmethod
    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        """Advance by at most a minute, and return the mean heat over that time."""
