"""NEST's UMAR unit in EnergyPlus, with a tank and a heat pump or chiller simulated beside it.

It needs the `umar` extra, and Empa's model and weather, which are not part of this repository.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
from pyenergyplus.api import EnergyPlusAPI

ZONES = ("Bed272", "Living273", "Bed274", "WC275", "WC276")
LOCAL = timezone(timedelta(hours=1))
PASS = timedelta(minutes=3)
HOURS = PASS / timedelta(hours=1)
TANK_KWH_PER_K, TANK_LOSS_KW_PER_K, PLANT_ROOM_C = 1.16, 0.004, 20.0
OPEN_C, SHUT_C = 45, 5
"""Room setpoints that force a floor's valve. They do the opposite to a ceiling's."""
CEILINGS = {zone: f"Unit:{zone}_Roof_1_0_{int(zone == 'Living273')}" for zone in ZONES}
FIRST_COLD_TANK_C = 15.0
LEAST_LIFT_K = 20.0
"""A chiller's condenser needs this much above its evaporator, however cool the air."""
_WEATHER_RUN = 3


@dataclass
class Now:
    """The true state at the start of a pass. Heat and cold are the last pass's means, and positive."""

    time: datetime
    tank_c: float = 31.0
    ambient_c: float = 0.0
    electric_kw: float = 0.0
    rooms_c: dict[str, float] = field(default_factory=dict)
    zones_kw: dict[str, float] = field(default_factory=dict)
    valves: dict[str, bool] = field(default_factory=lambda: dict.fromkeys(ZONES, False))
    ceilings_c: dict[str, float] = field(default_factory=dict)
    dew_points_c: dict[str, float] = field(default_factory=dict)

    @property
    def heat_kw(self) -> float:
        return sum(self.zones_kw.values())


Controller = Callable[[Now], tuple[dict[str, bool], float]]
"""Returns which valves are open, and the compressor's electric power."""


def cop(tank_c: float, ambient_c: float) -> float:
    """45 % of Carnot's, with 5 K across each heat exchanger."""
    return 0.45 * (tank_c + 278.15) / (tank_c - ambient_c + 10)


def eer(tank_c: float, ambient_c: float) -> float:
    """45 % of Carnot's, with 5 K across the evaporator and 10 K across the condenser."""
    return 0.45 * (tank_c + 268.15) / max(ambient_c - tank_c + 15, LEAST_LIFT_K)


def _outputs(zone: str, cooling: bool) -> dict[str, tuple[str, str]]:
    """Return the name and key of each variable that is read for a zone."""
    what = "Cooling" if cooling else "Heating"
    return {
        "energy": (f"Zone Radiant HVAC {what} Energy", f"Unit:{zone} Radiant {what[0]} surface"),
        "rooms_c": ("Zone Mean Air Temperature", f"Unit:{zone}"),
        "dew_points_c": ("Zone Mean Air Dewpoint Temperature", f"Unit:{zone}"),
        "ceilings_c": ("Surface Inside Face Temperature", CEILINGS[zone]),
    }


class _Coupling:
    """Passes values between EnergyPlus, the hub and a controller, once in every step of the zones."""

    def __init__(self, api: EnergyPlusAPI, start: datetime, controller: Controller, cooling: bool) -> None:
        self._exchange, self._runtime, self._controller = api.exchange, api.runtime, controller
        self._now = Now(start, FIRST_COLD_TANK_C) if cooling else Now(start)
        self._cooling, self._kwh = cooling, dict.fromkeys(ZONES, 0.0)
        self._outputs = {zone: _outputs(zone, cooling) for zone in ZONES}
        self.error: Exception | None = None

    def _running(self, state: Any) -> bool:
        exchange = self._exchange
        ready = exchange.api_data_fully_ready(state) and not exchange.warmup_flag(state)
        return bool(ready and exchange.kind_of_sim(state) == _WEATHER_RUN and not self.error)

    def _read(self, state: Any, name: str, key: str) -> float:
        return float(
            self._exchange.get_variable_value(state, self._exchange.get_variable_handle(state, name, key))
        )

    def _set(self, state: Any, schedule: str, value: float) -> None:
        handle = self._exchange.get_actuator_handle(state, "Schedule:Constant", "Schedule Value", schedule)
        self._exchange.set_actuator_value(state, handle, value)

    def after_system_step(self, state: Any) -> None:
        if self._running(state):
            for zone, outputs in self._outputs.items():
                self._kwh[zone] += self._read(state, *outputs["energy"]) / 3.6e6

    def after_zone_step(self, state: Any) -> None:
        if not self._running(state):
            return
        now = self._now
        now.ambient_c = self._read(state, "Site Outdoor Air Drybulb Temperature", "Environment")
        for name in ("rooms_c", "dew_points_c", "ceilings_c"):
            setattr(now, name, {zone: self._read(state, *self._outputs[zone][name]) for zone in ZONES})
        now.time, now.zones_kw = now.time + PASS, {zone: kwh / HOURS for zone, kwh in self._kwh.items()}
        self._kwh = dict.fromkeys(ZONES, 0.0)
        self._step_tank()
        try:
            now.valves, now.electric_kw = self._controller(now)
        except Exception as error:  # EnergyPlus would swallow it
            self.error = error
            self._runtime.stop_simulation(state)
        self._set(state, "DISTRICT COOLING Sch" if self._cooling else "DISTRICT HEATING Sch", now.tank_c)
        if self._cooling:
            self._set(state, "Cooling Availability Schedule", 1)
            self._set(state, "Heating Availability Schedule", 0)
        for zone, is_open in now.valves.items():
            self._set(state, f"Unit:{zone} Setpoint Schedule", SHUT_C if is_open == self._cooling else OPEN_C)

    def _step_tank(self) -> None:
        now = self._now
        sign, made_per_kw = (-1, eer) if self._cooling else (1, cop)
        gained_kw = sign * (now.electric_kw * made_per_kw(now.tank_c, now.ambient_c) - now.heat_kw)
        now.tank_c += (gained_kw - TANK_LOSS_KW_PER_K * (now.tank_c - PLANT_ROOM_C)) * HOURS / TANK_KWH_PER_K


def run(data: Path, first: date, last: date, controller: Controller, cooling: bool = False) -> None:
    """Simulate whole days of 2020, and ask the controller every three minutes."""
    api = EnergyPlusAPI()
    state = api.state_manager.new_state()
    coupling = _Coupling(api, datetime(first.year, first.month, first.day, tzinfo=LOCAL), controller, cooling)
    api.exchange.request_variable(state, "Site Outdoor Air Drybulb Temperature", "Environment")
    for zone in ZONES:
        for variable in _outputs(zone, cooling).values():
            api.exchange.request_variable(state, *variable)
    api.runtime.callback_end_system_timestep_after_hvac_reporting(state, coupling.after_system_step)
    api.runtime.callback_end_zone_timestep_after_zone_reporting(state, coupling.after_zone_step)
    api.runtime.set_console_output_status(state, False)
    period = (
        f"\nRunPeriod,bench,{first.month},{first.day},2020,{last.month},{last.day},2020,,No,No,No,Yes,Yes;\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "umar.idf")).write_text((data / "umar.idf").read_text() + period)
        failed = api.runtime.run_energyplus(
            state, ["-w", str(data / "nest-2020.epw"), "-d", folder, str(model)]
        )
        if coupling.error or failed:
            raise coupling.error or RuntimeError(Path(folder, "eplusout.err").read_text()[-2000:])
    api.state_manager.delete_state(state)


class Weather:
    """The hourly weather file, with the global irradiance worked out from its direct and diffuse parts."""

    def __init__(self, file: Path) -> None:
        lines = file.read_text().splitlines()
        latitude, longitude = np.radians([float(word) for word in lines[0].split(",")[6:8]])
        self._ambient_c, direct, diffuse = np.loadtxt(lines[8:], delimiter=",", usecols=(6, 14, 15)).T
        self._hours = np.arange(len(direct)) + 0.5
        declination = np.radians(23.45) * np.sin(2 * np.pi * (284.5 + self._hours / 24) / 365)
        hour_angle = np.radians(15 * (self._hours % 24 - 13)) + longitude
        height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
            hour_angle
        )
        self._irradiance_w_m2 = diffuse + direct * np.maximum(height, 0)

    def at(self, times: list[datetime]) -> tuple[np.ndarray, np.ndarray]:
        """Return the ambient temperature and the irradiance."""
        hours = [(time - datetime(2020, 1, 1, tzinfo=LOCAL)) / timedelta(hours=1) for time in times]
        ambient_c = np.interp(hours, self._hours + 0.5, self._ambient_c)
        return ambient_c, np.interp(hours, self._hours, self._irradiance_w_m2)
