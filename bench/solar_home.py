"""The solar home control bench, through ehubd.Loop: python -m bench.solar_home

The task is that of pierre-haessig/solarhome-control-bench: a house with 4 kW of photovoltaics and a lossless
battery of 8 kWh, which may import 3 kW and export nothing. The loop sees the present and the past, and no
forecast. It first watches the days before the test, to learn; the battery then starts half full.

By day the price is flat, so self-consumption is best. All that a controller really chooses is the charge at
06:00. Two yardsticks choose it too: for the mean of the days watched, and for the day that truly follows.
"""

import argparse
import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import ehubd
from ehubd.errors import RunError
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site
from ehubd.statement import Floats

DATA = Path(__file__).parents[2] / "shared/data/solar-home-2011-2012.csv"
CAPACITY_KWH, MAX_IMPORT_KW, PV_SCALE = 8.0, 3.0, 4 / 1.04
STEP, PASS = timedelta(minutes=30), timedelta(minutes=5)
STEP_HOURS, DAY_STEPS, NIGHT_STEPS = 0.5, 48, 12
NIGHT_PRICE, DAY_PRICE = 0.1, 0.2
SITE = {
    "version": 1,
    "name": "solar-home",
    "control": {"objective": "cost"},
    "tariff": {
        "price_per_kwh": DAY_PRICE,
        "periods": [{"from": "00:00", "to": "06:00", "price_per_kwh": NIGHT_PRICE}],
    },
    "hubs": {
        "home": {
            "pv": {"peak_kw": 4},
            "battery": {"capacity_kwh": CAPACITY_KWH, "max_kw": 8, "round_trip_efficiency": 1},
            "load": {"typical_kw": 0.7},
            "grid": {"max_import_kw": MAX_IMPORT_KW, "max_export_kw": 0},
        }
    },
}


class LateLoop(ehubd.Loop):
    """It makes no plans while it only learns, which saves their time."""

    def __init__(self, site: Site, start: datetime) -> None:
        super().__init__(site)
        self._start = start

    def _plan(self, snapshot: Snapshot, previous: Plan | None) -> Plan:
        if snapshot.time < self._start:
            raise RunError("it only learns")
        return super()._plan(snapshot, previous)


def read_rows(path: Path, start: datetime, end: datetime) -> list[tuple[datetime, float, float]]:
    """Return each half hour's start, load and generation. The file's local time is taken as UTC."""
    with path.open() as file:
        _, *rows = csv.reader(file)
    timed = ((datetime.fromisoformat(at).replace(tzinfo=UTC), load, pv) for at, load, pv in rows)
    return [(at, float(load), PV_SCALE * float(pv)) for at, load, pv in timed if start <= at < end]


def day_cost(net_kwh: Floats, stored_kwh: float, wanted_kwh: Floats) -> tuple[Floats, Floats]:
    """Return a day's cost and last charge, for each charge wanted at 06:00. `net_kwh` is load less sun."""
    unaided_kwh = stored_kwh - net_kwh[:NIGHT_STEPS].sum()
    most_kwh = min(unaided_kwh + MAX_IMPORT_KW * STEP_HOURS * NIGHT_STEPS, CAPACITY_KWH)
    charge_kwh = np.clip(wanted_kwh, unaided_kwh, most_kwh)
    cost = NIGHT_PRICE * np.maximum(charge_kwh - unaided_kwh, 0)
    for kwh in net_kwh[NIGHT_STEPS:]:
        cost += DAY_PRICE * np.maximum(kwh - charge_kwh, 0)
        charge_kwh = np.clip(charge_kwh - kwh, 0, CAPACITY_KWH)
    return cost, charge_kwh


def planned_cost(days_kwh: Floats, expected_kwh: Floats) -> float:
    """Return the cost a day if each night buys the least charge that is best for the expected day."""
    choices_kwh, stored_kwh, total = np.linspace(0, CAPACITY_KWH, 801), CAPACITY_KWH / 2, 0.0
    for day, expected in zip(days_kwh, np.broadcast_to(expected_kwh, days_kwh.shape), strict=True):
        wanted_kwh = choices_kwh[day_cost(expected, 0, choices_kwh)[0].round(9).argmin()]
        (cost,), (stored_kwh,) = day_cost(day, stored_kwh, np.array([wanted_kwh]))
        total += cost
    return float(total / len(days_kwh))


def yardsticks(path: Path, start: datetime, days: int, learning_days: int) -> dict[str, float]:
    """Return the cost a day of planning on the mean of the days watched, and with perfect foresight."""
    rows = read_rows(path, start - timedelta(learning_days), start + timedelta(days))
    net_kwh = STEP_HOURS * np.array([load_kw - pv_kw for _, load_kw, pv_kw in rows])
    first = sum(at < start for at, _, _ in rows)
    watched, tested = (part.reshape(-1, DAY_STEPS) for part in np.split(net_kwh, [first]))
    mean_day = {"mean_day_cost": planned_cost(tested, watched.mean(axis=0))} if len(watched) else {}
    return mean_day | {"foresight_cost": planned_cost(tested, tested)}


def run(path: Path, start: datetime, days: int, learning_days: int) -> dict[str, float]:
    """Return the cost a day under the loop and under the self-consumption rule, and how the loop ended."""
    loop, hours = LateLoop(Site.model_validate(SITE), start), PASS / timedelta(hours=1)
    stored_kwh, costs = dict.fromkeys(("ehubd", "rule"), CAPACITY_KWH / 2), {"ehubd": 0.0, "rule": 0.0}
    battery_kw = peak_kw = 0.0
    for at, load_kw, pv_kw in read_rows(path, start - timedelta(learning_days), start + timedelta(days)):
        if at <= start:
            stored_kwh, costs, peak_kw = (
                dict.fromkeys(costs, CAPACITY_KWH / 2),
                dict.fromkeys(costs, 0.0),
                0.0,
            )
        for number in range(STEP // PASS):
            percent = min(max(100 * stored_kwh["ehubd"] / CAPACITY_KWH, 0), 100)
            readings = {"load": load_kw, "pv": pv_kw, "battery": battery_kw, "charge": percent}
            commands = loop.step(at + number * PASS, {f"home/{key}": kw for key, kw in readings.items()})
            surplus_kw = pv_kw - load_kw
            for who, wanted_kw in (("rule", surplus_kw), ("ehubd", commands.get("home/battery", surplus_kw))):
                battery_kw = min(
                    max(wanted_kw, -stored_kwh[who] / hours), (CAPACITY_KWH - stored_kwh[who]) / hours
                )
                stored_kwh[who] += battery_kw * hours
                import_kw = max(battery_kw - surplus_kw, 0)
                costs[who] += import_kw * hours * (NIGHT_PRICE if at.hour < 6 else DAY_PRICE)
            peak_kw = max(peak_kw, import_kw)
    return {
        "cost_a_day": costs["ehubd"] / days,
        "rule_cost_a_day": costs["rule"] / days,
        "peak_import_kw": peak_kw,
        "left_kwh": stored_kwh["ehubd"],
        "rule_left_kwh": stored_kwh["rule"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--start", type=datetime.fromisoformat, default="2011-11-29")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--learning-days", type=int, default=30)
    args = parser.parse_args()
    period = args.data, args.start.replace(tzinfo=UTC), args.days, args.learning_days
    whole_days = args.start.time() == datetime.min.time()
    for name, value in (run(*period) | (yardsticks(*period) if whole_days else {})).items():
        print(f"{name:16} {value:.4f}")


if __name__ == "__main__":
    main()
