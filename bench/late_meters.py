"""How the fast loop settles on late meters and devices: python -m bench.late_meters

A small plant that shares no code with the emulator is closed on `ehubd.Loop`. Each seed draws the age and
refresh period of every meter, the delay of every device, noise, the length of a pass, and which meters
there are. The load then steps, and the grid's flow must come to rest where the situation calls for it.
"""

import argparse
import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import ehubd
from bench.closed_loop import print_row
from ehubd.site import Site

NOON, NIGHT = datetime(2026, 6, 12, 11, tzinfo=UTC), datetime(2026, 1, 12, 4, tzinfo=UTC)
OLDEST_SECONDS, LATEST_SECONDS = 15, 10
STEP_SECONDS, RUN_SECONDS = 300, 600
SETTLED_KW = 0.3
"""Twice what the noise of three meters can add up to."""
LIMIT = {"setpoint": {"node": "ns=2;s=Limit", "unit": "kW", "min": 0, "max": 8}}
BATTERY = {"battery": {"capacity_kwh": 60, "max_kw": 5}, "load": {"typical_kw": 1}}
HEAT = {
    "tank": {"capacity_kwh_per_k": 5, "min_c": 30, "max_c": 45},
    "heat_pump": {"cop": 3, "max_electric_kw": 4},
    "demand": {"typical_kw": 9},
    "load": {"typical_kw": 1},
}


def site_of(hub: dict[str, Any]) -> Site:
    night = {"from": "00:00", "to": "06:00", "price_per_kwh": 0.1}
    return Site.model_validate(
        {
            "version": 1,
            "name": "home",
            "control": {"objective": "cost", "step_minutes": 60, "horizon_steps": 12},
            "tariff": {"price_per_kwh": 0.3, "periods": [night]},
            "hubs": {"home": hub},
        }
    )


class Meter:
    """It takes a noisy sample now and then, and shows it later."""

    def __init__(self, luck: random.Random, noise_kw: float) -> None:
        self._luck, self._noise_kw = luck, noise_kw
        self._refresh = luck.choice([1, 1, 2, 5, 10, 15])
        latest = OLDEST_SECONDS + 1 - self._refresh
        self._delay, self._phase = luck.choice([0, latest, luck.randint(0, latest)]), luck.randrange(15)
        self._samples: deque[float] = deque(maxlen=self._delay + 1)

    def read(self, kw: float, second: int) -> float:
        if not self._samples or (second + self._phase) % self._refresh == 0:
            kw += self._luck.uniform(-1, 1) * self._noise_kw * bool(kw)
        else:
            kw = self._samples[-1]
        self._samples.append(kw)
        return self._samples[0]


class Device:
    """It follows its command after a dead time, or as a ramp over that time."""

    def __init__(self, luck: random.Random) -> None:
        delay = luck.choice([0, LATEST_SECONDS, luck.randint(0, LATEST_SECONDS)])
        self._commands: deque[float] = deque(maxlen=delay + 1)
        self._ramps = luck.random() < 0.5

    def follow(self, kw: float) -> float:
        self._commands.append(kw)
        return sum(self._commands) / len(self._commands) if self._ramps else self._commands[0]


class Second(NamedTuple):
    """The true powers in one second, and what the loop reports."""

    grid: float
    battery: float
    pv: float
    heat_pump: float
    tank_c: float
    faults: list[str]


@dataclass
class Home:
    """What the plant is and does. Functions take the seconds since the start."""

    hub: dict[str, Any]
    start: datetime
    load_kw: Callable[[int], float]
    sun_kw: Callable[[int], float] = lambda _: 0.0
    percent: float = 60
    tank_c: float = 29
    battery_does: Callable[[float, int], float] = lambda kw, _: kw
    limits_itself: bool = False
    """The inverter keeps the export limit."""
    unmetered: tuple[str, ...] = ()
    tamper: Callable[[dict[str, float], int], object] = lambda *_: None
    loop: ehubd.Loop = field(init=False)

    def run(self, luck: random.Random, seconds: int, pass_seconds: int, noise_kw: float) -> list[Second]:
        site = site_of(self.hub)
        hub, self.loop = site.hubs["home"], ehubd.Loop(site)
        roles = [role for role in ("load", "pv", "battery", "heat_pump") if role in self.hub]
        meters = {role: Meter(luck, noise_kw) for role in ("grid", *roles) if role not in self.unmetered}
        battery, inverter, pump = Device(luck), Device(luck), Device(luck)
        tank: deque[float] = deque([self.tank_c], maxlen=luck.randint(0, OLDEST_SECONDS) + 1)
        commands: dict[str, float] = {}
        percent, faults, rows = self.percent, [], []
        for second in range(seconds):
            kw = {"load": self.load_kw(second), "battery": 0.0}
            kw["heat_pump"] = pump.follow(commands.get("home/heat_pump", 0.0))
            if hub.battery:
                kw["battery"] = self.battery_does(battery.follow(commands.get("home/battery", 0.0)), second)
                percent += hub.battery.gain_percent(kw["battery"], 1 / 3600)
            used_kw = sum(kw.values())
            kw["pv"] = min(self.sun_kw(second), inverter.follow(commands.get("home/pv", 8.0)))
            if self.limits_itself:
                kw["pv"] = max(min(kw["pv"], used_kw + hub.grid.max_export_kw), 0)
            kw["grid"] = used_kw - kw["pv"]
            readings = {role: meter.read(kw[role], second) for role, meter in meters.items()}
            if hub.tank:
                demand_kw = hub.demand.typical_kw * (1 if second < STEP_SECONDS else 0.7)
                tank.append(tank[-1] + (3 * kw["heat_pump"] - demand_kw) / hub.tank.capacity_kwh_per_k / 3600)
                readings["tank"] = round(tank[0], 2)
            if hub.battery:
                readings["charge"] = percent
            if second % pass_seconds == 0:
                self.tamper(readings, second)
                by_key = {f"home/{role}": value for role, value in readings.items()}
                commands = self.loop.step(self.start + timedelta(seconds=second), by_key)
                faults = self.loop.faults
            rows.append(Second(kw["grid"], kw["battery"], kw["pv"], kw["heat_pump"], tank[-1], faults))
        return rows


def stepped(before_kw: float, after_kw: float, at: int) -> Callable[[int], float]:
    return lambda second: before_kw if second < at else after_kw


def situations(luck: random.Random, at: int) -> dict[str, tuple[Home, float]]:
    """Return by name a home whose load steps at a second, and the flow at which it must come to rest."""
    low_kw, high_kw = luck.uniform(0.3, 1), luck.uniform(2.5, 4)
    loads_kw = luck.choice([(low_kw, high_kw), (high_kw, low_kw)])
    load, surge = stepped(*loads_kw, at), stepped(low_kw, high_kw + 6, at)
    sunny = BATTERY | {"pv": {"peak_kw": 8}, "grid": {"max_export_kw": 0}}
    limited = sunny | {"pv": {"peak_kw": 8, "actuator": LIMIT}}
    weak_kw = luck.uniform(0, 2)

    def sun(_: int) -> float:
        return 5.2

    def cold(kw: float, _: int) -> float:
        return min(kw, weak_kw)

    return {
        "battery covers the load": (Home(BATTERY, NOON, load, percent=95), 0),
        "battery stores the sun": (Home(limited, NOON, load, sun), 0),
        "panels alone": (Home({k: v for k, v in limited.items() if k != "battery"}, NOON, load, sun), 0),
        "panels beside a weak battery": (Home(limited, NOON, load, lambda _: 7, battery_does=cold), 0),
        "inverter that limits itself": (Home(sunny, NOON, load, sun, limits_itself=True), 0),
        "charging at the import limit": (
            Home(BATTERY | {"grid": {"max_import_kw": 6}}, NIGHT, stepped(3, high_kw + 3, at), percent=5),
            6,
        ),
        "heat pump at the import limit": (Home(HEAT | {"grid": {"max_import_kw": 4.2}}, NOON, load), 4.2),
        "heat pump beside a derated battery": (
            Home(
                HEAT | BATTERY | {"grid": {"max_import_kw": 7}},
                NOON,
                surge,
                battery_does=luck.choice([lambda kw, _: max(kw, -3.1), lambda kw, _: max(kw, 0.62 * kw)]),
            ),
            7,
        ),
    }


def settling_seconds(name: str, seed: int) -> tuple[float, list[str]]:
    """Return how long after the step the flow last was astray or a device last moved, and any faults."""
    luck = random.Random(f"{name} {seed}")
    at = STEP_SECONDS + luck.randrange(30)
    home, rest_kw = situations(luck, at)[name]
    # An inverter can limit itself only by a meter at the grid.
    home.unmetered = luck.choice([(), ("load",), () if home.limits_itself else ("grid",)])
    rows = home.run(luck, RUN_SECONDS, luck.choice([1, 1, 2, 3, 5]), luck.choice([0, 0.02, 0.05]))
    last = rows[-1]
    astray = [
        second
        for second, row in enumerate(rows)
        if abs(row.grid - rest_kw) > SETTLED_KW
        or max(abs(now - then) for now, then in zip(row[1:4], last[1:4], strict=True)) > 2 * SETTLED_KW
    ]
    seconds = max(astray, default=0) + 1 - at
    return math.inf if seconds > 240 else seconds, sorted({fault for row in rows for fault in row.faults})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000, help="the tests use seeds from 0")
    args = parser.parse_args()
    print_row("Situation", "Median (s)", "Worst (s)", "Over 60 s", "With a fault", header=True)
    for name in situations(random.Random(), 0):
        runs = [settling_seconds(name, args.first_seed + seed) for seed in range(args.seeds)]
        seconds = sorted(one for one, _ in runs)
        counts = sum(one > 60 for one in seconds), sum(bool(faults) for _, faults in runs)
        print_row(name, f"{seconds[len(seconds) // 2]:g}", f"{seconds[-1]:g}", *map(str, counts))


if __name__ == "__main__":
    main()
