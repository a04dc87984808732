"""`ehubd.Loop` against cooling thermostats, on the chilled ceilings of NEST's UMAR unit in EnergyPlus.

The loop sees what it does in winter, and the highest dew point of the rooms. Its model is what
`ehubd identify --cooling` makes of three earlier weeks under the thermostats.
"""

import csv
import tempfile
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path
from statistics import fmean

from bench import umar_plant
from bench.closed_loop import print_row
from bench.umar import (
    MIN_C,
    RUN_TIME,
    SETTLING_DAYS,
    Ehubd,
    cells_of,
    is_night,
    means_of,
    parse_options,
    price_per_kwh,
    site_fitted_to,
)
from bench.umar_plant import HOURS, LOCAL, ZONES, Controller, Now, Weather
from ehubd.site import Site

MAX_C, FULL_KW = 26.0, 1.0
COLD_TANK_C = (12.0, 18.0)
DEW_SWITCH_K = 1.0
LOGGED_DAYS = 21
HUB_WHILE_COOLING = {
    "tank": {"loss_kw_per_k": 0},  # The warm tank stands idle, and is not simulated.
    "cold_tank": {
        "capacity_kwh_per_k": umar_plant.TANK_KWH_PER_K,
        "loss_kw_per_k": umar_plant.TANK_LOSS_KW_PER_K,
        "min_c": COLD_TANK_C[0],
        "max_c": COLD_TANK_C[1],
    },
    "chiller": {
        "eer": round(umar_plant.eer(fmean(COLD_TANK_C), 30), 1),
        "min_electric_kw": FULL_KW / 3,
        "max_electric_kw": FULL_KW,
        "min_on_minutes": 10,
        "min_off_minutes": 10,
    },
    "changeover": {"state": "i=1"},
}


class CoolingPlc:
    """Thermostats with ± 0.2 K, a dew switch on each ceiling, and a two-point control of the cold tank."""

    def __init__(self, day_c: float, night_c: float, tank_c: tuple[float, float] = (14, 17.5)) -> None:
        self._day_c, self._night_c, self._tank_c = day_c, night_c, tank_c
        self._free_from = datetime.min.replace(tzinfo=LOCAL)

    def __call__(self, now: Now) -> tuple[dict[str, bool], float]:
        setpoint_c = self._night_c if is_night(now.time) else self._day_c
        valves = {
            zone: now.rooms_c[zone] > setpoint_c + (-0.2 if now.valves[zone] else 0.2)
            and now.ceilings_c[zone] > now.dew_points_c[zone] + DEW_SWITCH_K
            for zone in ZONES
        }
        on, (stop_c, start_c) = now.electric_kw > 0, self._tank_c
        if now.time >= self._free_from and on != (now.tank_c > (stop_c if on else start_c)):
            on, self._free_from = not on, now.time + RUN_TIME
        return valves, FULL_KW * on


class CoolingEhubd(Ehubd):
    """The loop, on a hub that the PLC has changed over to cooling."""

    MACHINE, TANK = "hub/chiller", "hub/cold_tank"

    def __init__(self, site: Site, weather: Weather, seed: int) -> None:
        super().__init__(site, weather, seed)
        self._plc = CoolingPlc(MAX_C - 0.5, MAX_C - 0.5)

    def _readings(self, now: Now) -> dict[str, float]:
        dew_point_c = round(max(now.dew_points_c.values()), 1)
        # A PLC that pulses a valve reports the share, and not each pulse.
        shares = {f"{key}/valve": 100 * share for key, share in self._commands.items() if "/zones/" in key}
        own = {"hub/tank": 33, "hub/changeover": 1, "umar/dew_point": dew_point_c}
        return super()._readings(now) | shares | own


def score(data: Path, first: date, days: int, controller: Controller) -> Counter[str]:
    """Run a controller, and return what its days cost."""
    totals: Counter[str] = Counter()

    def scored(now: Now) -> tuple[dict[str, bool], float]:
        valves, electric_kw = controller(now)
        if first <= now.time.date() < first + timedelta(days):
            wet = sum(now.ceilings_c[zone] < now.dew_points_c[zone] for zone in ZONES)
            totals.update(
                {
                    "Bill (CHF)": electric_kw * HOURS * price_per_kwh(now.time),
                    "Too warm (K·h)": sum(max(room_c - MAX_C, 0) for room_c in now.rooms_c.values()) * HOURS,
                    "Too cold (K·h)": sum(max(MIN_C - room_c, 0) for room_c in now.rooms_c.values()) * HOURS,
                    "Wet ceilings (h)": wet * HOURS,
                    "Starts": electric_kw > 0 and not now.electric_kw,
                }
            )
            totals["Warmest (°C)"] = max(totals["Warmest (°C)"], *now.rooms_c.values())
        return valves, electric_kw

    umar_plant.run(data, first - timedelta(SETTLING_DAYS), first + timedelta(days - 1), scored, cooling=True)
    return totals


def commissioned_site(shared: Path, folder: Path, weather: Weather, before: date) -> Site:
    """Log the weeks before a day under a night timer. Return the site with the sizes and model they show."""
    plc, rows = CoolingPlc(MAX_C - 1, MAX_C - 3), []
    open_kw: dict[str, list[float]] = {zone: [] for zone in ZONES}

    def logged(now: Now) -> tuple[dict[str, bool], float]:
        rooms = [*(round(now.rooms_c[zone], 1) for zone in ZONES), *(now.zones_kw[zone] for zone in ZONES)]
        rows.append([now.time.isoformat(), *rooms, round(now.ambient_c, 1), weather.at([now.time])[1][0], 1])
        for zone in filter(now.valves.get, ZONES):
            open_kw[zone].append(now.zones_kw[zone])
        return plc(now)

    umar_plant.run(
        shared / "data", before - timedelta(LOGGED_DAYS), before - timedelta(1), logged, cooling=True
    )
    header = ["time", *(f"T{zone}" for zone in ZONES), *(f"Q{zone} [kW]" for zone in ZONES)]
    with (log := folder / "log.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[*header, "Tout", "Sun", "Cooling"], *rows])
    zones = {zone: {"max_c": MAX_C, "max_cold_kw": round(fmean(kw), 2)} for zone, kw in open_kw.items()}
    site = site_fitted_to(log, shared, folder, "--cooling", "Cooling")
    return site.changed({"hubs": {"hub": HUB_WHILE_COOLING}, "buildings": {"umar": {"zones": zones}}})


def main() -> None:
    args = parse_options(__doc__, date(2020, 7, 25))
    data = args.shared / "data"
    weather = Weather(data / "nest-2020.epw")
    with tempfile.TemporaryDirectory() as folder:
        site = commissioned_site(args.shared, Path(folder), weather, args.start - timedelta(SETTLING_DAYS))
    controllers: dict[str, list[Controller]] = {
        "no cooling": [lambda now: (now.valves, 0.0)],
        "thermostats at 25.5 °C": [CoolingPlc(25.5, 25.5)],
        "thermostats at 24.5 °C": [CoolingPlc(24.5, 24.5)],
        "night timer: 23 °C at night, 25.5 °C by day": [CoolingPlc(25.5, 23)],
        "night timer: 23 °C at night, 24.5 °C by day": [CoolingPlc(24.5, 23)],
        "ehubd": [CoolingEhubd(site, weather, seed) for seed in range(args.seeds)],
    }
    for number, (name, variants) in enumerate(controllers.items()):
        means = means_of([score(data, args.start, args.days, controller) for controller in variants])
        if not number:
            print_row("Controller", *means, header=True)
        print_row(name, *cells_of(means))


if __name__ == "__main__":
    main()
