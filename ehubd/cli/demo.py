"""`ehubd demo`: the real daemon against the emulator, on an accelerated clock."""

import argparse
import asyncio
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ehubd.cli.common import add_json, add_site, moment, positive, print_json, print_table
from ehubd.cli.outputs import REPORT
from ehubd.clock import step_start
from ehubd.errors import InputError
from ehubd.site import Site, load_site, site_path
from ehubd.telemetry.journal import FILE_NAME
from ehubd.telemetry.report import Note, Report, Table, render
from ehubd.wiring import require_points
from ehubd_hil.plant.kpis import kpi_rows
from ehubd_hil.rig.demo import DemoResult, demo, plc_alone, step_count
from ehubd_hil.rig.rig import Rig
from ehubd_hil.simulation.overview import overview_blocks, period, price_chart
from ehubd_hil.simulation.report import KPI_NOTE

_ACTIVE = "ehubd controlled an emulated plant. The figures and plots are that plant's true values."
_SHADOW = (
    "This was a shadow run. The PLC controlled the emulated plant, and ehubd only watched and planned. "
    "Every figure below is the PLC's result, and none is ehubd's."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser, default="nest")
    parser.add_argument("--hours", type=positive(24 * 366), default=24, help="emulated hours (default: 24)")
    parser.add_argument(
        "--report", type=Path, metavar="FILE", default=Path("demo.html"), help="default: demo.html"
    )
    parser.add_argument(
        "--start", metavar="TIME", help="a local date and time (default: a day in mid-December)"
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="of the weather, the demand and the plant (default: 0)"
    )
    parser.add_argument("--shadow", action="store_true", help="only read and record, while the PLC controls")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="keep the journal in this folder")
    parser.add_argument(
        "--networked", action="store_true", help="run each agent as a process of its own, on NATS"
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    require_points(site, site_path(args.site))
    REPORT.require_free(args.report, "name another file with --report")
    if args.seed < 0:
        raise InputError("--seed must not be negative")
    start = step_start(moment(args.start, site, "--start"), site.control.step) if args.start else None
    with tqdm(total=step_count(site, args.hours), desc=site.name, unit="cycle", mininterval=1) as progress:
        result = asyncio.run(_demo(rig := _rig(site, args, start), args, progress))
    alone = plc_alone(rig, result.recording).kpis()
    columns = (
        {"PLC": result.recording.kpis()} if args.shadow else {"ehubd": result.recording.kpis(), "PLC": alone}
    )
    rows = kpi_rows(site, columns)
    sources = Counter(cycle.source for cycle in result.cycles)
    summary = (
        f"{len(result.cycles)} cycles: {sources['plan']} on fresh plans, {sources['held']} held, "
        f"{sources['released']} released. Longest solve: "
        f"{max((cycle.solve_seconds for cycle in result.cycles), default=0):.2f} s."
    )
    if args.shadow:
        summary += " In shadow mode no plan is applied, so these figures are the PLC's."
    figures, *charts = overview_blocks(site, result.recording)
    if args.shadow:
        title, blocks = "the PLC in control, ehubd watching", [Note(_SHADOW, "warning"), figures]
    else:
        title, blocks = "ehubd in control", [Note(_ACTIVE), figures, _beside(rows)]
    blocks += [*charts, price_chart(site, result.recording), Note(summary)]
    subtitle = f"On the emulator, {period(site, result.recording)}"
    REPORT.write(args.report, render(Report(f"{site.name}: {title}", subtitle, blocks)))
    if args.json:
        cycles = [
            c.model_dump(mode="json", include={"time", "source", "solve_seconds"}) for c in result.cycles
        ]
        print_json(
            {"cycles": cycles, "kpis": result.recording.kpis(), "plc_kpis": alone, "report": str(args.report)}
        )
    else:
        print_table(rows)
        print(f"\n{summary}\nReport: {args.report}")
    return 0


def _beside(rows: list[list[str]]) -> Table:
    return Table("Beside the PLC's standard control, on the same plant", rows[0], rows[1:], note=KPI_NOTE)


def _rig(site: Site, args: argparse.Namespace, start: datetime | None) -> Rig:
    changes: dict[str, Any] = {"mode": "shadow"} if args.shadow else {}
    if args.state_dir:
        if (args.state_dir / FILE_NAME).exists():
            raise InputError(
                "already holds a journal, which emulated data must not join", file=args.state_dir
            )
        changes["state_dir"] = str(args.state_dir.absolute())
    return Rig(site, seed=args.seed, start=start, changes=changes)


async def _demo(rig: Rig, args: argparse.Namespace, progress: Any) -> DemoResult:
    if args.networked:
        from ehubd_hil.rig.networked import networked_demo  # needs NATS, which the plain demo must not

        return await networked_demo(rig, args.hours, progress.update)
    return await demo(rig, args.hours, progress.update)
