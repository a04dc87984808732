"""`ehubd plan`: one planning step, as the daemon takes it."""

import argparse
import asyncio
from pathlib import Path
from typing import get_args

from ehubd.cli.common import add_json, add_site, print_json, print_table
from ehubd.config.planning import Objective, Strategy
from ehubd.devices.paper import require_plannable
from ehubd.errors import RunError
from ehubd.model.plan import Plan
from ehubd.model.snapshot import load_snapshot
from ehubd.planning.verify import problems
from ehubd.planning.worker import Job, Worker
from ehubd.site import Site, load_site

LISTED_AGENTS = 10
"""A larger site's table shows only totals; --json has everything."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--snapshot", type=Path, required=True, metavar="FILE", help="state and forecasts, as JSON"
    )
    add_planning_arguments(parser)


def add_planning_arguments(parser: argparse.ArgumentParser) -> None:
    """Add what `plan` and `replay` share."""
    add_site(parser)
    parser.add_argument("--strategy", choices=get_args(Strategy), help="default: the site's")
    parser.add_argument("--objective", choices=get_args(Objective), help="default: the site's")
    add_json(parser)


def planning_site(args: argparse.Namespace) -> Site:
    """Return the site with the objective that the arguments ask for."""
    site = load_site(args.site)
    require_plannable(site.hubs, args.objective or site.control.objective, args.strategy)
    return site.changed({"control": {"objective": args.objective}}) if args.objective else site


def run(args: argparse.Namespace) -> int:
    site = planning_site(args)
    snapshot = load_snapshot(args.snapshot, site)
    plan = verified_plan(Job(site, snapshot, site.control.budget_seconds, strategy=args.strategy))
    if args.json:
        print_json(plan.model_dump(mode="json"))
    else:
        print_plan(site, plan)
    return 0


def verified_plan(job: Job) -> Plan:
    """Plan in a child process, and check the result."""

    async def solve() -> Plan:
        worker = Worker()
        try:
            return await worker.plan(job)
        finally:
            await worker.close()

    plan = asyncio.run(solve())
    if found := problems(job.site, job.snapshot, plan):
        raise RunError(f"the plan was refused: {'; '.join(found[:3])}")
    return plan


def print_plan(site: Site, plan: Plan) -> None:
    """Print a plan as one row a step."""
    columns: dict[str, list[tuple[float, ...]]] = {}
    listed = len(site.hubs) + len(site.buildings) <= LISTED_AGENTS
    for name, hub in plan.hubs.items():
        for device in site.hubs[name].devices.values():
            channel = device.channel
            if channel.planned and channel.unit == "kW":
                word = device.name
                if device.name == device.type and channel.electric:
                    word = channel.label.split()[-1]
                together = channel.label if channel.on_balance else f"{channel.label}s"
                columns.setdefault(f"{name} {word}" if listed else together, []).append(
                    device.series(hub.of(device))
                )
    for name, building in plan.buildings.items():
        what = "cold" if building.cooling else "heat"
        columns.setdefault(f"{name if listed else 'room'} {what}", []).extend(building.zones_kw.values())
    rows = [
        [
            f"{(plan.time + k * site.control.step).astimezone(site.zone_info):%a %H:%M}",
            *(f"{sum(series[k] for series in column):.2f}" for column in columns.values()),
        ]
        for k in range(min(len(series) for column in columns.values() for series in column))
    ]
    print_table([["kW", *columns], *rows])
    facts = [f"cost {plan.cost:.2f}"]
    facts += [] if plan.bound is None else [f"bound {plan.bound:.2f}"]
    facts += [] if plan.gap is None else [f"gap {plan.gap:.3%}"]
    facts += [f"{plan.iterations} iterations", f"{plan.solve_seconds:.2f} s"]
    print(f"\n{plan.strategy}: {', '.join(facts)}{'' if plan.converged else ', stopped early'}")
