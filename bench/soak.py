"""Run the real daemon on a bundled site for 90 emulated days, with hourly defrosts and seeded faults.

One daemon process lasts from the third day to the end, and so does its solver's, so that a leak
cannot hide behind a restart: the faults that end a process strike only in the first two days.
"""

import argparse
import asyncio
import random
import sys
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from statistics import linear_regression, median
from typing import NamedTuple

from tqdm import tqdm

from ehubd.cli.common import positive, print_table
from ehubd.site import Site, load_site
from ehubd.wiring import outputs, sensors
from ehubd_hil.rig.rig import Rig
from ehubd_hil.scenarios import (
    daemon_actions,
    field_actions,
    plc_actions,
    server_actions,
    site_actions,
    world_actions,
)
from ehubd_hil.scenarios.action import Action
from ehubd_hil.scenarios.devices import cooling, electric, heat_pumps
from ehubd_hil.scenarios.expectations import IN_CONTROL
from ehubd_hil.scenarios.judge import Check, verdict
from ehubd_hil.scenarios.runner import REGAINED
from ehubd_hil.scenarios.session import Session, Unmet
from ehubd_hil.scenarios.terms import actuator_keys, duration, sensor_keys
from ehubd_hil.server.faults import OF_METERS

DAY = 86400
SETTLED_DAYS = 2
GROWTH_MIB, MIB_A_DAY = 5, 0.1
"""Allowed from then on: no sample further above the next day's median, and 20 MiB in a heating season."""
LEAST_SAMPLES = 10
PASS_SECONDS = 120
FAST_PASS_SECONDS, FAST_MINUTES, FAST_SHARE = 3, 10, 0.1
"""Readings are late only beside short passes, so a spell of those follows that share of the episodes."""
MEAN_GAP_SECONDS = 2 * 3600
QUIRKS = ({"lag_seconds": 5}, {"setpoint_step": 0.5}, {"copies_setpoints": True})
CHANGES = {"emulator": {"defrost_minutes": 6}, "opcua": {"namespaces": {"2": "urn:soak"}}}
"""A daemon that restarts can follow a moved namespace only by its URI."""
TOOK_EFFECT = "took effect"


class Usage(NamedTuple):
    """Of the daemon and its solver together."""

    day: float
    private_mib: float
    """Resident and backed by no file. The pages of libraries come and go as the kernel likes."""
    open_files: int


def usage(pid: int, day: float) -> Usage:
    children = (path.read_text().split() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    folders = [Path("/proc", name) for name in (str(pid), *(child for names in children for child in names))]
    # A weekly trial fit of a model runs in a short-lived process of its own.
    folders = [folder for folder in folders if b"trial_fit" not in (folder / "cmdline").read_bytes()]
    lines = (line for folder in folders for line in (folder / "status").read_text().splitlines())
    private_kib = sum(int(line.split()[1]) for line in lines if line.startswith(("RssAnon", "VmSwap")))
    return Usage(day, private_kib / 1024, sum(len(list((folder / "fd").iterdir())) for folder in folders))


def field_fault(site: Site, luck: random.Random) -> Action:
    def one(kind: str) -> str:
        return luck.choice(actuator_keys(site, [f"every {kind}"]))

    failure = luck.choice(["bad_status", "nan", "stuck", "zero", "spike", "missing"])
    sensor = field_actions.BreakSensor(target=luck.choice(list(sensors(site))), how=failure)
    nodes = luck.sample(["setpoint", "enable", "request", "watchdog"], luck.randint(1, 4))
    faults = [
        field_actions.RefuseWrites(target=luck.choice(list(outputs(site))), nodes=nodes),
        field_actions.LocalControl(target=one("handshake")),
        field_actions.StickValve(target=one("zone"), at=luck.choice(["shut", "open"])),
        heat_pumps.TripHeatPump(target=one("heat pump")),
        heat_pumps.BlockHeatPump(target=one("heat pump")),
        field_actions.BreakSensor(target=one("heat pump"), how="zero"),
        plc_actions.SlowDown(
            target=luck.choice([one("zone"), "every weather sensor"]), how="cached", seconds=1
        ),
        plc_actions.ChangePlc(**luck.choice(QUIRKS)),
        world_actions.OpenWindow(target=one("zone")),
        world_actions.Overload(target=one("heat pump")),
    ]
    return luck.choice([sensor] * 4 + faults + electric_faults(site, luck) + cooling_faults(site, luck))


def electric_faults(site: Site, luck: random.Random) -> list[Action]:
    if not (batteries := actuator_keys(site, ["every battery"])):
        return []
    meters = sensor_keys(site, [f"every {kind}" for kind in ("grid", "battery", "load", "photovoltaics")])
    weakness = luck.choice([{"takes": 0}, {"takes": 0.2, "gives": 0.3}, {"obeys": 0.6}])
    return [
        *(field_actions.BreakSensor(target=luck.choice(meters), how=how) for how in (*OF_METERS, "stuck")),
        field_actions.BreakSensor(target="every photovoltaics", how="nan"),
        electric.WeakenBattery(target=luck.choice(batteries), **weakness),
        electric.TripBattery(target=luck.choice(batteries)),
        electric.SurgeLoad(target=luck.choice(batteries), share=luck.uniform(0.5, 1.2)),
    ]


def cooling_faults(site: Site, luck: random.Random) -> list[Action]:
    if not actuator_keys(site, ["every chiller"]):
        return []
    machine = luck.choice(actuator_keys(site, ["every cooler", "every fuel boiler"]))
    return [
        field_actions.TripMachine(target=machine),
        cooling.StickChangeover(target="every changeover"),
        field_actions.BreakSensor(target="every dew point", how="stuck"),
    ]


async def fast_spell(session: Session, luck: random.Random) -> None:
    """Step a load while the fast loop runs at nearly its real pace."""

    async def set_pass(seconds: float) -> None:
        await site_actions.Reload(site={"safety": {"fast_loop_seconds": seconds}}).run(session)
        await session.wait(session.site.control.budget_seconds + PASS_SECONDS)  # a cycle may be under way
        for swings in session.judge.swings.values():
            swings.set_pass(seconds)

    await set_pass(FAST_PASS_SECONDS)
    battery = luck.choice(actuator_keys(session.site, ["every battery"]))
    await electric.SurgeLoad(target=battery, share=luck.uniform(0.5, 1)).run(session)
    await session.wait(60 * FAST_MINUTES)
    await set_pass(PASS_SECONDS)
    await session.mend()


def system_fault(luck: random.Random, may_end_a_process: bool) -> tuple[Action, float]:
    """Return a fault, and the most minutes that it lasts. A stall costs real time, so it is short."""
    faults = [
        (server_actions.StopServer(), 90),
        (server_actions.ChangeServer(namespace_shift=luck.randint(0, 5), new_certificate=True), 5),
        (server_actions.StallServer(), 4),
        (field_actions.DropAnswers(), 5),
        (plc_actions.StopPlc(), 60),
        (plc_actions.SlowDown(target="every weather sensor"), 90),
        (site_actions.Reload(site={"journal": {"retention_days": luck.randint(399, 400)}}), 60),
        (daemon_actions.BreakSolver(how="nan"), 240),
        (daemon_actions.Signal(name="SIGSTOP"), 90),
        (daemon_actions.FillDisk(), 180),
        (world_actions.WeatherFile(state=luck.choice(["stale", "missing"])), 240),
        (world_actions.StepClock(**{luck.choice(["forward", "back"]): f"{luck.randint(1, 90)} min"}), 5),
    ]
    endings = [
        (daemon_actions.BreakSolver(how=luck.choice(["crash", "hang"])), 60),
        (daemon_actions.Signal(name=luck.choice(["SIGKILL", "SIGTERM"])), 60),
    ]
    return luck.choice(faults + endings * 4 * may_end_a_process)


async def episode(session: Session, luck: random.Random, may_end_a_process: bool) -> None:
    """Let up to two faults of the field and one of the system strike together, then mend them."""
    count, minutes = luck.randint(0, 2), 90.0
    faults = [field_fault(session.site, luck) for _ in range(count)]
    if not count or luck.random() < 0.4:
        fault, minutes = system_fault(luck, may_end_a_process)
        faults.append(fault)
    for fault in faults:
        await fault.run(session)
    await session.wait(60 * luck.uniform(2, minutes))
    await session.mend()
    await session.wait(2 * session.site.safety.fast_loop_seconds)
    with suppress(Unmet):
        # A room or tank that a fault took past its hard limit stays with the PLC until it is back.
        await IN_CONTROL.model_copy(update={"within": duration("4 h")}).run(session, REGAINED)


async def soak(session: Session, days: float, luck: random.Random) -> list[Usage]:
    await server_actions.SecureLink(trust="authority").run(session)
    await world_actions.WeatherFile().run(session)
    await session.begin()
    await IN_CONTROL.run(session)
    began, samples = session.seconds, []
    with tqdm(total=days, unit="day", disable=None, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        while (day := (session.seconds - began) / DAY) < days:
            if session.status and not any(
                fault.kind in ("journal", "link") for fault in session.status.faults
            ):
                samples.append(usage(session.running_daemon().pid, day))  # with journal and link open
            await world_actions.WeatherFile().run(session)
            await episode(session, luck, may_end_a_process=day < SETTLED_DAYS - 0.5)
            if session.judge.swings and luck.random() < FAST_SHARE:
                await fast_spell(session, luck)
            await session.wait(luck.expovariate(1 / MEAN_GAP_SECONDS))
            bar.update(min(day, days) - bar.n)
    samples.append(usage(session.running_daemon().pid, day))
    await session.finish()
    return samples


def growth(samples: list[Usage]) -> list[Check]:
    """Judge the whole life of the last daemon.

    A trial fit or a second session holds some files for a while, so the fewest that are open count.
    """
    settled = [sample for sample in samples if sample.day >= SETTLED_DAYS]
    if len(settled) < LEAST_SAMPLES:
        return [Check("no leak", False, "the run was too short to tell")]
    first_mib = median(one.private_mib for one in settled if one.day <= settled[0].day + 1)
    most_mib = max(one.private_mib for one in settled)
    per_day = linear_regression([one.day for one in settled], [one.private_mib for one in settled]).slope
    memory = f"{first_mib:.1f} MiB at first, {most_mib:.1f} MiB at most, {per_day:+.2f} MiB a day"
    third = len(settled) // 3
    first, last = (min(one.open_files for one in part) for part in (settled[:third], settled[-third:]))
    return [
        Check("memory stays level", most_mib <= first_mib + GROWTH_MIB and per_day <= MIB_A_DAY, memory),
        Check("no file left open", last <= first, f"at least {first} at first, and {last} in the end"),
    ]


def summary(session: Session, samples: list[Usage]) -> list[Check]:
    site, cycles = session.site, session.rig.cycles()
    recording, alone = session.recordings()
    checks = session.judge.checks(recording, set(sensors(site)), alone)
    checks += cooling.cooling_checks(session.plant)
    late = [check.detail for check in session.checks if check.name == REGAINED and not check.passed]
    checks.append(verdict(REGAINED, late, f"{sum(c.name == REGAINED for c in session.checks)} times"))
    slowest, budget = max(cycle.solve_seconds for cycle in cycles), site.control.budget_seconds
    checks.append(Check("no overrun budget", slowest <= budget, f"slowest {slowest:.1f} s of {budget:g} s"))
    others = [check for check in session.checks if not check.name.startswith((TOOK_EFFECT, REGAINED))]
    checks += others[-3:] + [check for check in others[:-3] if not check.passed]
    return checks + growth(samples)


async def main(args: argparse.Namespace) -> int:
    began = time.monotonic()
    site = load_site(args.site).changed(CHANGES)
    start = args.start and args.start.replace(tzinfo=site.zone_info)
    async with Rig(site, seed=args.seed, start=start, pass_seconds=PASS_SECONDS) as rig:
        session, samples = Session(rig), []
        with suppress(Unmet):
            samples = await soak(session, args.days, random.Random(args.seed))
        checks = summary(session, samples)
        faults = [check.passed for check in session.checks if check.name.startswith(TOOK_EFFECT)]
        sources = Counter(cycle.source for cycle in rig.cycles())
        if args.verbose:
            for name, start, end in session.episodes:
                print(f"{session.judge.when(start)} to {session.judge.when(end)}: {name}", file=sys.stderr)
            breaches = (breach for check in checks for breach in check.breaches)
            print(*samples, *session.events(), *breaches, sep="\n", file=sys.stderr)
    print(f"{args.days:g} days in {(time.monotonic() - began) / 60:.1f} min, seed {args.seed}")
    print(f"{len(faults)} faults, of which {sum(faults)} were seen to take effect")
    print("cycles:", ", ".join(f"{count} {source}" for source, count in sources.most_common()))
    print_table([("pass" if c.passed else "FAIL", c.name, c.detail) for c in checks], left=3)
    return 0 if all(check.passed for check in checks) else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", default="district")
    parser.add_argument("--start", type=datetime.fromisoformat, help="a date (default: in December)")
    parser.add_argument("--days", type=positive(400), default=90)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="list every fault, sample, event and breach")
    sys.exit(asyncio.run(main(parser.parse_args())))
