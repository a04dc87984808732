"""A small house with physics of its own, closed on ehubd.Loop. Whatever gets no command has a thermostat."""

import math
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from ehubd import Loop
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

START = datetime(2021, 1, 11, tzinfo=UTC)
HANDSHAKE = {name: f"ns=2;s={name}" for name in ("request", "acknowledge", "watchdog")}
CELSIUS = {"node": "ns=2;s=Setpoint", "unit": "degC", "min": 5, "max": 70}
ACTUATORS = {
    "power": None,
    "temperature": {"type": "temperature", "setpoint": CELSIUS, "safe_value": 45},
    "enable": {"type": "enable", "enable": "ns=2;s=Enable"},
}
VALVES = {
    "percent": None,
    "thermostat": {"type": "thermostat", "setpoint": CELSIUS, "handshake": HANDSHAKE},
    "setpoint": {"type": "setpoint", "setpoint": CELSIUS, "safe_value": 21.5},
}


class House:
    """Each room has 6 kW of heating and loses 0.15 kW/K. Readings have steps of 0.1 K and no noise.

    Its attributes are the world, and may be changed between runs.
    """

    def __init__(self, rooms=1, hub=None, kinds=None, valve="percent", zone=None, seconds=300, **site):
        self.kinds, self.valve, self.seconds = {"heat_pump": "power"} | (kinds or {}), valve, seconds
        zone = {"max_heat_kw": 6, "min_c": 21, "max_c": 24, "valve": VALVES[valve]} | (zone or {})
        hub = {
            "tank": {"capacity_kwh_per_k": 1.2 * rooms, "min_c": 35, "max_c": 55},
            "heat_pump": {"cop": 3, "max_electric_kw": 2.5 * rooms},
        } | (hub or {})
        for role, kind in self.kinds.items():
            hub[role] = hub[role] | {"actuator": ACTUATORS[kind]}
        diagonal = lambda value: [[value * (i == j) for j in range(rooms)] for i in range(rooms)]  # noqa: E731
        model = {"step_minutes": 60, "A": diagonal(0.97), "B": diagonal(0.2), "E": [[0.03, 0]] * rooms}
        zones = {str(number): zone for number in range(rooms)}
        document = {
            "version": 1,
            "name": "house",
            "control": {"objective": "cost", "step_minutes": 60, "horizon_steps": 8},
            "tariff": {"price_per_kwh": 0.3},
            "hubs": {"hub": hub},
            "buildings": {"house": {"supplied_by": "hub", "zones": zones, "model": model}},
        }
        self.site = Site.model_validate(document).changed(site)
        self.loop, self.machines = Loop(self.site), {one.name: one for one in self.site.hubs["hub"].machines}
        self.rooms_c = {f"house/zones/{name}": 21.4 for name in zones}
        self.tank_c, self.ambient_c, self.kwh_per_k, self.loss_kw_per_k = 38.0, 0.0, 5.0, 0.15
        self.tank_loss_kw = 0.0
        self.needed_c = 35.0
        """Below this tank temperature, the mixing valve is wide open and the radiators give less."""
        self.jammed, self.windows, self.dead = set(), set(), set()
        self.tamper = lambda readings: None
        self.kw, self.passes = dict.fromkeys(self.machines, 0.0), 0
        self._draughts_k = dict.fromkeys(self.rooms_c, 0.0)

    def run(self, hours):
        """Return a row for each pass."""
        return [self._pass(self.seconds / 3600) for _ in range(round(hours * 3600 / self.seconds))]

    def _pass(self, hours):
        air_c = {key: room_c - self._draughts_k[key] for key, room_c in self.rooms_c.items()}
        readings = {key: round(c, 1) for key, c in (air_c | {"hub/tank": self.tank_c}).items()}
        readings |= {f"hub/{role}": kw for role, kw in self.kw.items()} | {"weather/ambient": self.ambient_c}
        self.tamper(readings)
        commands = self.loop.step(START + timedelta(seconds=self.passes * self.seconds), readings)
        self.passes += 1
        self.kw = {role: self._power_kw(role, commands.get(f"hub/{role}")) for role in self.machines}
        net_kw, openings = sum(self.machines[role].heat_per_kw * kw for role, kw in self.kw.items()), {}
        for key, room_c in air_c.items():
            opening = commands.get(key, float(room_c < 21.5))
            openings[key] = float(room_c < opening) if opening > 1 else opening
            heat_kw = 6 * openings[key] * min(max((self.tank_c - room_c) / (self.needed_c - 21), 0), 1)
            heat_kw *= key not in self.jammed
            lost_kw = self.loss_kw_per_k * (room_c - self.ambient_c) * (2 if key in self.windows else 1)
            self.rooms_c[key] += hours * (heat_kw - lost_kw) / self.kwh_per_k
            draught_k = 3 * (key in self.windows)
            self._draughts_k[key] -= (draught_k - self._draughts_k[key]) * math.expm1(-hours / 0.15)
            net_kw -= heat_kw
        self.tank_c += hours * (net_kw - self.tank_loss_kw) / self.site.hubs["hub"].tank.capacity_kwh_per_k
        return SimpleNamespace(
            hour=self.passes * hours,
            room_c=min(air_c.values()),
            opening=max(openings.values()),
            tank_c=self.tank_c,
            kw=self.kw,
            commands=commands,
            faults=self.loop.faults,
        )

    def _power_kw(self, role, command):
        most_kw, kind = self.machines[role].most_kw * (role not in self.dead), self.kinds.get(role, "power")
        if command is not None and kind == "power":
            return min(command, most_kw)
        if command is not None and kind == "enable":
            return most_kw * command * (self.tank_c < 55)
        setpoint_c = (45 if role == "heat_pump" else 35) if command is None else command
        return most_kw * (self.tank_c < setpoint_c + (1 if self.kw[role] else -1))


@pytest.fixture(scope="session")
def house_with():
    return House


@pytest.fixture(scope="session")
def house_snapshot():
    """Make a snapshot of a house with one room, with some more keys for its hub."""

    def make(**hub):
        return Snapshot(
            time=START,
            ambient_c=[0] * 8,
            irradiance_w_m2=[0] * 8,
            price_per_kwh=[0.3] * 8,
            hubs={"hub": {"tank_c": 36, "demand_kw": [0] * 8} | hub},
            buildings={"house": {"zones_c": {"0": 21.2}}},
        )

    return make
