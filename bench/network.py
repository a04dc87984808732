"""Plan over a real nats-server with TLS, beside the same plan in one process."""

import argparse
import asyncio
import multiprocessing
import os
import statistics
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from multiprocessing.connection import Connection
from pathlib import Path

from ehubd import planning
from ehubd.cli.common import print_table
from ehubd.clock import Clock
from ehubd.daemon.coordinator_service import load_roster
from ehubd.model.snapshot import load_snapshot
from ehubd.network.coordinator import Coordinator
from ehubd.network.split import COORDINATOR_FILE, group_owners
from ehubd.planning.worker import Worker
from ehubd.site import Site, load_site
from ehubd.telemetry.logs import configure_logging
from ehubd_hil.rig.networked import change_network
from ehubd_hil.rig.planners import InlineWorker, Planners, joined

HEADER = (
    "case|owners|delay|in-process s|networked s|ratio|CPU ratio|cost|rounds|messages|kB|coordinator CPU s"
)
TWO = (("utility", "hub-*"), ("estate", "[!h]*"))
MOST_CHILDREN = 20


@dataclass(frozen=True)
class Trial:
    """A case, how its agents are grouped, and the delay that is added to every message."""

    case: str
    groups: tuple[tuple[str, ...], ...] = ()
    estates: int = 0
    delay_seconds: float = 0

    def owners(self, site: Site) -> dict[str, list[str]]:
        names = list(site.buildings)
        estates = [(f"estate-{n}", *names[n :: self.estates]) for n in range(self.estates)]
        return group_owners(site, [*self.groups, *estates])


def cpu_seconds() -> float:
    """Return the processor time of this process and its running children, which Linux lists in /proc."""
    ticks = 0
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = file.read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12]) if int(fields[1]) == os.getpid() else 0
    return time.process_time() + ticks / os.sysconf("SC_CLK_TCK")


def coordinate(file: Path, pipe: Connection) -> None:
    """Be the coordinator until told to stop, and then report its messages, bytes and processor time."""

    async def main() -> None:
        coordinator = Coordinator(load_roster(file), Clock())
        await coordinator.tend()
        pipe.send(began := time.process_time())
        await asyncio.to_thread(pipe.recv)
        pipe.send(
            (coordinator.bus.messages.total(), coordinator.bus.bytes.total(), time.process_time() - began)
        )
        await coordinator.close()

    configure_logging("warning")
    asyncio.run(main())


async def measure(cases: Path, trial: Trial, repeats: int, folder: Path) -> list[str]:
    """Return medians of cold plans by the wall clock. The two ways take turns, so load hits both alike."""
    site = load_site(cases / trial.case / "site.yaml")
    snapshot = load_snapshot(cases / trial.case / "snapshot.json", site)
    local_seconds, networked_seconds, local_cpu, networked_cpu = [], [], 0.0, 0.0
    async with Planners(site, folder, trial.owners(site)) as network:
        change_network(file := folder / COORDINATOR_FILE, lease_seconds=3600, answer_seconds=60)
        (pipe, far_end), way = multiprocessing.Pipe(), {}
        multiprocessing.get_context("spawn").Process(
            target=coordinate, args=(file, far_end), daemon=True
        ).start()
        pipe.recv()
        if trial.delay_seconds:
            relay = await network.relay()
            relay.delay_seconds, way = trial.delay_seconds, {"broker": relay.urls}
        for owner in network.owners:
            await network.add_owner(
                owner, (Worker if len(network.owners) <= MOST_CHILDREN else InlineWorker)(), **way
            )
        for repeat in range(repeats):
            # A week later the last agreement is too old to start from.
            snapshot = snapshot.model_copy(update={"time": snapshot.time + timedelta(weeks=repeat)})
            cpu, began = time.process_time(), time.monotonic()
            local = planning.plan(site, snapshot)
            local_seconds.append(time.monotonic() - began)
            local_cpu += time.process_time() - cpu
            cpu, began = cpu_seconds(), time.monotonic()
            plan = joined((await network.plan(snapshot, site.control.budget_seconds)).values())
            networked_seconds.append(time.monotonic() - began)
            networked_cpu += cpu_seconds() - cpu
            if any(network.faults.values()) or not plan.converged:
                raise SystemExit(f"{trial.case}: the owners did not all agree: {network.faults}")
        pipe.send("stop")
        messages, size, busy_seconds = (total / repeats for total in pipe.recv())
    ratio = statistics.median(far / near for far, near in zip(networked_seconds, local_seconds, strict=True))
    return [
        trial.case,
        str(len(network.owners)),
        f"{1e3 * trial.delay_seconds:.0f} ms",
        *(f"{statistics.median(seconds):.2f}" for seconds in (local_seconds, networked_seconds)),
        f"{ratio:.2f}",
        f"{networked_cpu / local_cpu:.2f}",
        f"{100 * (plan.cost / local.cost - 1):+.4f} %",
        str(plan.iterations),
        f"{messages:,.0f}",
        f"{size / 1e3:,.0f}",
        f"{busy_seconds:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", type=Path, default=Path("../shared/cases"))
    parser.add_argument("--repeats", type=int, default=5, help="of the quick trials (default: 5)")
    parser.add_argument("--only", default="", metavar="PREFIX", help="only cases whose name starts so")
    args = parser.parse_args()
    trials = [(Trial(path.name), args.repeats) for path in sorted(args.cases.glob("district-*"))]
    trials += [(Trial(f"district-{season}", delay_seconds=0.1), 1) for season in ("cold", "mild")]
    trials += [(Trial("town-200", TWO), args.repeats), (Trial("town-200", TWO[:1], estates=7), args.repeats)]
    trials += [(Trial("town-200"), 1)]
    rows = []
    for trial, repeats in (item for item in trials if item[0].case.startswith(args.only)):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(asyncio.run(measure(args.cases, trial, repeats, Path(folder))))
    print_table([HEADER.split("|"), *rows])


if __name__ == "__main__":
    main()
