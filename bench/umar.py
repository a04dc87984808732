"""`ehubd.Loop` against thermostats and a night timer, on NEST's UMAR unit in EnergyPlus.

The loop sees room temperatures in tenths, the tank, the weather, the valves' states, the heat pump's
meter and one heat meter. Its model is what `ehubd identify` makes of a fortnight under thermostats.
"""

import argparse
import contextlib
import shutil
import sys
import tempfile
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path
from statistics import fmean

import numpy as np

import ehubd
from bench import umar_plant
from bench.closed_loop import print_row
from bench.umar_plant import HOURS, LOCAL, ZONES, Controller, Now, Weather
from ehubd.cli.main import main as command
from ehubd.clock import step_start
from ehubd.site import Site
from ehubd_hil.plant.kpis import change
from ehubd_hil.simulation.weather import ForecastErrors

SETTLING_DAYS = 2
"""Every controller runs this long before its week counts."""
MIN_C, FULL_KW, RUN_TIME = 22.0, 1.5, timedelta(minutes=10)


def is_night(time: datetime) -> bool:
    return not 6 <= time.hour < 22


class Plc:
    """Thermostats at 22.2 ± 0.2 °C, and a two-point control of the tank."""

    def __init__(self, day_c: tuple[float, float], night_c: tuple[float, float]) -> None:
        self._day_c, self._night_c = day_c, night_c
        self._free_from = datetime.min.replace(tzinfo=LOCAL)

    def __call__(self, now: Now) -> tuple[dict[str, bool], float]:
        valves = {zone: now.rooms_c[zone] < (22.4 if now.valves[zone] else 22.0) for zone in ZONES}
        on, (start_c, stop_c) = now.electric_kw > 0, self._night_c if is_night(now.time) else self._day_c
        if now.time >= self._free_from and on != (now.tank_c < (stop_c if on else start_c)):
            on, self._free_from = not on, now.time + RUN_TIME
        return valves, FULL_KW * on


class Ehubd:
    """The loop, with the PLC for whatever it does not command."""

    MACHINE, TANK = "hub/heat_pump", "hub/tank"

    def __init__(self, site: Site, weather: Weather, seed: int, metered: bool = True) -> None:
        self._metered = metered
        self._loop, self._control, self._weather = ehubd.Loop(site), site.control, weather
        self._plc: Controller = Plc((29, 33), (29, 33))
        self._errors = ForecastErrors(site.control, np.random.default_rng(seed))
        self._commands: dict[str, float] = {}
        self._owed = dict.fromkeys(ZONES, 0.0)
        self._forecast_from: datetime | None = None

    def __call__(self, now: Now) -> tuple[dict[str, bool], float]:
        self._commands = commands = self._loop.step(now.time, self._readings(now), self._forecast(now.time))
        valves, electric_kw = self._plc(now)
        for zone in ZONES:
            if (opening := commands.get(f"umar/zones/{zone}")) is not None:
                valves[zone] = self._owed[zone] + opening >= 0.5  # a part opening becomes pulses
                self._owed[zone] += opening - valves[zone]
        return valves, commands.get(self.MACHINE, electric_kw)

    def _readings(self, now: Now) -> dict[str, float]:
        return {
            **{f"umar/zones/{zone}": round(room_c, 1) for zone, room_c in now.rooms_c.items()},
            **{f"umar/zones/{zone}/valve": 100.0 * is_open for zone, is_open in now.valves.items()},
            **({"umar/heat": now.heat_kw} if self._metered else {}),
            self.TANK: round(now.tank_c, 1),
            self.MACHINE: now.electric_kw,
            "weather/ambient": round(now.ambient_c, 1),
            "weather/irradiance": float(self._weather.at([now.time])[1][0]),
        }

    def _forecast(self, time: datetime) -> dict[str, list[float]] | None:
        step = self._control.step
        if (start := step_start(time, step) + step) == self._forecast_from:
            return None
        self._forecast_from = start
        truth = self._weather.at([start + (n + 0.5) * step for n in range(self._control.horizon_steps)])
        ambient_c, irradiance_w_m2 = self._errors.forecast(*truth)
        return {"ambient_c": ambient_c.tolist(), "irradiance_w_m2": irradiance_w_m2.tolist()}


def price_per_kwh(time: datetime) -> float:
    return 0.1707 if is_night(time) else 0.2806


def score(data: Path, first: date, days: int, controller: Controller) -> Counter[str]:
    """Run a controller, and return what its days cost."""
    totals: Counter[str] = Counter()

    def scored(now: Now) -> tuple[dict[str, bool], float]:
        valves, electric_kw = controller(now)
        if first <= now.time.date() < first + timedelta(days):
            totals.update(
                {
                    "Bill (CHF)": electric_kw * HOURS * price_per_kwh(now.time),
                    "Too cold (K·h)": sum(max(MIN_C - room_c, 0) for room_c in now.rooms_c.values()) * HOURS,
                    "Tank (K·h)": max(28 - now.tank_c, now.tank_c - 38, 0) * HOURS,
                    "Starts": electric_kw > 0 and not now.electric_kw,
                    "Valve openings": sum(valves[zone] and not now.valves[zone] for zone in ZONES),
                }
            )
        return valves, electric_kw

    umar_plant.run(data, first - timedelta(SETTLING_DAYS), first + timedelta(days - 1), scored)
    return totals


def site_fitted_to(log: Path, shared: Path, folder: Path, *options: str) -> Site:
    """Return the site with the model that `identify` writes."""
    arguments = [str(log), "--zone", *(f"T{zone}:Q{zone}" for zone in ZONES), "--stamps", "end", *options]
    arguments += ["--ambient", "Tout", "--irradiance", "Sun", "--output", str(model := folder / "model.yaml")]
    with contextlib.redirect_stdout(sys.stderr):
        command(["identify", *arguments])
    text = model.read_text()
    for zone in ZONES:
        text = text.replace(f"T{zone}", zone)
    model.write_text(text)
    return ehubd.load_site(shutil.copy(shared / "value" / "umar.yaml", folder))


def fitted_site(shared: Path, folder: Path) -> Site:
    """Return the site with on/off valves, fitted to a fortnight under thermostats."""
    site = site_fitted_to(shared / "faults" / "biased-model" / "log.csv", shared, folder)
    setpoint = {"node": "i=1", "unit": "degC", "min": 5, "max": 45}
    handshake = dict.fromkeys(("request", "acknowledge", "watchdog"), "i=2")
    valve = {"valve": {"type": "thermostat", "setpoint": setpoint, "handshake": handshake}}
    return site.changed({"buildings": {"umar": {"zones": dict.fromkeys(ZONES, valve)}}})


def parse_options(description: str | None, start: date) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="holds value/ and data/")
    parser.add_argument("--start", type=date.fromisoformat, default=start)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seeds", type=int, default=3, help="of the forecasts' errors")
    return parser.parse_args()


def means_of(runs: list[Counter[str]]) -> dict[str, float]:
    return {title: fmean(run[title] for run in runs) for title in runs[0]}


def cells_of(means: dict[str, float]) -> list[str]:
    """Word each figure. One with no unit in its title is a count."""
    return [f"{value:.{2 if '(' in title else 0}f}" for title, value in means.items()]


def main() -> None:
    args = parse_options(__doc__, date(2020, 1, 20))
    data = args.shared / "data"
    with tempfile.TemporaryDirectory() as folder:
        site, weather = fitted_site(args.shared, Path(folder)), Weather(data / "nest-2020.epw")
    controllers: dict[str, list[Controller]] = {
        "night timer": [Plc((28.5, 31), (35, 37.8))],
        "thermostats": [Plc((29, 33), (29, 33))],
        "ehubd": [Ehubd(site, weather, seed) for seed in range(args.seeds)],
        "ehubd, no heat meter": [Ehubd(site, weather, seed, metered=False) for seed in range(args.seeds)],
    }
    timer_bill = 0.0
    for name, variants in controllers.items():
        means = means_of([score(data, args.start, args.days, controller) for controller in variants])
        if not timer_bill:
            timer_bill = means["Bill (CHF)"]
            print_row("Controller", *means, "against the night timer", header=True)
        print_row(name, *cells_of(means), change(means["Bill (CHF)"], timer_bill))


if __name__ == "__main__":
    main()
