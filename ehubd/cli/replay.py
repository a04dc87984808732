"""`ehubd replay`: plan a recorded cycle again."""

import argparse
from pathlib import Path

from ehubd.cli.common import add_state_dir, moment, print_json
from ehubd.cli.journal_input import reading_journal
from ehubd.cli.outputs import SNAPSHOT
from ehubd.cli.plan import add_planning_arguments, planning_site, print_plan, verified_plan
from ehubd.clock import step_start
from ehubd.config.schema import Invalid
from ehubd.daemon.instance import journal_path
from ehubd.errors import InputError
from ehubd.model.plan import Plan
from ehubd.model.status import CycleRecord
from ehubd.planning.worker import Job
from ehubd.site import Site
from ehubd.telemetry.damage import Damage
from ehubd.telemetry.journal import read_cycles, read_last_cycle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_planning_arguments(parser)
    add_state_dir(parser)
    parser.add_argument("--time", help="a local date and time within the step (default: the last cycle)")
    parser.add_argument(
        "--save-snapshot", type=Path, metavar="FILE", help="also write its snapshot, for `plan`"
    )


def run(args: argparse.Namespace) -> int:
    site = planning_site(args)
    SNAPSHOT.require_free(args.save_snapshot)
    path = journal_path(site, args.state_dir)
    with reading_journal(path, site) as (damage, _):
        cycle = _cycle(site, path, args.time, damage)
        previous = _warm_start(site, path, cycle, damage)
    if cycle.snapshot is None:
        raise InputError(
            f"the cycle of {cycle.time.isoformat()} had no readings, so it has no snapshot", file=path
        )
    if args.save_snapshot:
        SNAPSHOT.write(args.save_snapshot, cycle.snapshot.model_dump_json(indent=1) + "\n")
    try:
        cycle.snapshot.require_fit(site)
    except Invalid as error:
        place = ".".join(map(str, error.at))
        raise InputError(
            f"the recorded snapshot does not fit this site: {place}: {error}", file=path
        ) from None
    job = Job(site, cycle.snapshot, site.control.budget_seconds, previous, args.strategy)
    plan = verified_plan(job)
    recorded_cost = cycle.plan.cost if cycle.plan else None
    if args.json:
        print_json(plan.model_dump(mode="json") | {"recorded_cost": recorded_cost})
    else:
        print_plan(site, plan)
        print(f"recorded: {'no fresh plan' if recorded_cost is None else f'cost {recorded_cost:.2f}'}")
    return 0


def _cycle(site: Site, path: Path, time: str | None, damage: Damage) -> CycleRecord:
    if time is None:
        cycle = read_last_cycle(path, damage)
    else:
        start = step_start(moment(time, site, "--time"), site.control.step)
        cycle = [None, *read_cycles(path, start, start, damage)][-1]
    if cycle is None:
        raise InputError(f"holds no cycle{f' at {time}' if time else ''}", file=path)
    return cycle


def _warm_start(site: Site, path: Path, cycle: CycleRecord, damage: Damage) -> Plan | None:
    """Return the plan that the cycle itself started from."""
    since, until = cycle.time - site.control.horizon_steps * site.control.step, cycle.time - site.control.step
    earlier = read_cycles(path, since, until, damage, last_first=True)
    return next((record.plan for record in earlier if record.plan), None)
