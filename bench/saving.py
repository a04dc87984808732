"""Does the interval of `ehubd report` hold the true saving? Run trials on the emulator to see.

For each seed, ehubd and the PLC take turns on one plant, while the PLC runs a twin of it alone. The true
saving is the twin's bill less the plant's, over the days that the report compares.
"""

import argparse
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import yaml

from ehubd.config.trial import Trial
from ehubd.daemon.usage_meter import UsageMeter
from ehubd.errors import RunError
from ehubd.model.signals import Tick
from ehubd.model.status import CycleRecord
from ehubd.site import Site, load_site
from ehubd.telemetry.accounts.account import account_of
from ehubd.telemetry.accounts.records import read_records
from ehubd.telemetry.recorder import Recorder
from ehubd_hil.plant import Recording
from ehubd_hil.simulation.emulated_plant import PASS_SECONDS, EmulatedPlant, WatchedLoop
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

OFFICE = """
version: 1
name: office
timezone: Europe/Zurich
control: {objective: cost, step_minutes: 60}
tariff: {price_per_kwh: 0.30, periods: [{from: "22:00", to: "06:00", price_per_kwh: 0.18}]}
hubs:
  plant:
    tank: {capacity_kwh_per_k: 2.3, min_c: 32, max_c: 50}
    heat_pump: {cop: 3.2, min_electric_kw: 2, max_electric_kw: 8, cop_curve: {reference_c: 2, per_k: 0.09}}
buildings:
  main:
    supplied_by: plant
    zone_defaults:
      min_c: 21
      max_c: 24
      schedule: [{days: sat-sun, min_c: 17}, {from: "18:00", to: "07:00", min_c: 17}]
    zones: {east: {max_heat_kw: 10}, west: {max_heat_kw: 8}}
"""
"""Set back at night and at weekends, with a guessed model. It is small, so that a trial is quick."""


class TrialLoop(WatchedLoop):
    """Takes turns and keeps a journal as the daemon does. To save time, it makes no plans for the PLC."""

    def __init__(self, site, trial, emulated, recorder):
        super().__init__(site, site.control.budget_seconds, emulated._history())
        self._trial, self._recorder, self._meter = trial, recorder, UsageMeter()

    def step(self, time, readings, forecast=None):
        commands = super().step(time, readings, forecast)
        price = self._site.tariff.price_at((time - timedelta(seconds=1)).astimezone(self._site.zone_info))
        self._meter.add(self._phases, price, Tick(time.timestamp(), time, PASS_SECONDS))
        if time.timestamp() % self._site.control.step.total_seconds() == 0:
            self._recorder.add(self._meter.take(time))
        if self._is_plcs(time):
            commands = self._commands = {}
        return commands

    def _is_plcs(self, time):
        return self._trial.is_plcs_turn(time.astimezone(self._site.zone_info).date())

    def _plan(self, snapshot, previous):
        if self._is_plcs(snapshot.time):
            raise RunError("it is the PLC's turn")
        return super()._plan(snapshot, previous)

    def _finished(self, cycle):
        if cycle.crash and not self._is_plcs(cycle.time):
            raise cycle.crash
        self._recorder.add(CycleRecord(time=cycle.time, source="plan", observation=cycle.observation))


def daily_costs(site: Site, recording: Recording) -> dict[date, float]:
    """Return each local day's true cost. Like the report's saving, it leaves the peak charge out."""
    costs = recording.hours * (recording.total_cost_per_hour - recording.total("peak_cost_per_hour"))
    dates = np.array([time.astimezone(site.zone_info).date() for time in recording.times])
    return {day: float(costs[dates == day].sum()) for day in dict.fromkeys(dates)}


def run_trial(site: Site, trial: Trial, scenario: Scenario, folder: Path) -> dict[date, float]:
    """Write a trial's journal, and return the true saving of each local day."""
    emulated, recorder = EmulatedPlant(site, scenario), Recorder(folder, 1000, print)
    recorder.start()
    loop = TrialLoop(site, trial, emulated, recorder)
    for _ in range(scenario.steps(site)):
        emulated.run_step(loop)
    loop.step(emulated.plant.now, emulated.readings())
    recorder.close()
    real = daily_costs(site, emulated.plant.recording())
    alone = daily_costs(site, simulate(site, "standard", scenario).recording)
    return {day: alone[day] - cost for day, cost in real.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", default="nest", help="a site, or `office`")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(8))
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--every-days", type=int, default=7)
    parser.add_argument("--start", type=datetime.fromisoformat, default="2021-01-06")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep each seed's journal below this folder")
    args = parser.parse_args()
    site = Site.model_validate(yaml.safe_load(OFFICE)) if args.site == "office" else load_site(args.site)
    print(
        "| seed | days compared | PLC's cost | true saving | estimate | interval | holds it | whole trial |"
    )
    print("|--:|--:|--:|--:|--:|--:|---|--:|")
    for seed in args.seeds:
        scenario = Scenario(args.days, args.start.replace(tzinfo=site.zone_info), seed=seed)
        with tempfile.TemporaryDirectory() as scratch:
            folder = (args.keep or Path(scratch)) / str(seed)
            saved = run_trial(site, Trial(every_days=args.every_days), scenario, folder)
            account = account_of(site, read_records(site, folder), None, None)
        saving = account.saving
        if saving.amount is None:
            print(f"| {seed} | {saving.problem} |")
            continue
        true = sum(saved[day] for day in saving.baseline_costs)
        cells = [seed, len(saving.baseline_costs), f"{account.baseline_cost:.0f}", f"{true:.1f}"]
        cells += [f"{saving.amount:.1f}", f"{saving.low:.1f} to {saving.high:.1f}"]
        cells += ["yes" if saving.low <= true <= saving.high else "no", f"{sum(saved.values()):.1f}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
