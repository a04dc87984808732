"""A site on the rig as `ehubd split` cuts it: a broker, coordinators, and a process for each owner."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args

import yaml

from ehubd.errors import RunError
from ehubd.model.status import CycleRecord, Source
from ehubd.network import split
from ehubd.network.subjects import token
from ehubd.site import load_site
from ehubd.telemetry import journal
from ehubd_hil.rig.broker import Broker, find_nats_server, loopback_nodes
from ehubd_hil.rig.broker_store import until_cluster_is_whole
from ehubd_hil.rig.demo import DemoResult, run_steps, step_count
from ehubd_hil.rig.process import RigProcess
from ehubd_hil.rig.rig import Rig


def change_network(file: Path, **settings: Any) -> None:
    """Set keys in the `network` section of a file that `split` wrote."""
    document = yaml.safe_load(file.read_text(encoding="utf-8"))
    document["network"] |= settings
    file.write_text(yaml.safe_dump(document, sort_keys=False, allow_unicode=True), encoding="utf-8")


def worst(sources: Sequence[Source]) -> Source:
    """Return the lowest of some rungs of the fallback."""
    return max(sources, key=get_args(Source).index)


class Deployment:
    """The files of a split in the rig's folder. The rig ends all that is started from them."""

    def __init__(self, rig: Rig, groups: Sequence[Sequence[str]] = (), nodes: int = 1) -> None:
        find_nats_server()
        split.require_splittable(rig.site, rig.site.name)
        self._rig, self._folder = rig, rig.folder / "split"
        self.nodes = loopback_nodes(nodes, rig.reserve_port)
        self.owners = split.group_owners(rig.site, groups)
        split.split(rig.site, self._folder, self.owners, self.nodes)
        self.files = {owner: self._folder / split.owner_file(owner) for owner in self.owners}
        self.sites = {owner: load_site(file) for owner, file in self.files.items()}
        self.coordinator_file = self._folder / split.COORDINATOR_FILE
        change_network(self.coordinator_file, lease_seconds=max(30, 3 * rig.site.safety.fast_loop_seconds))
        self.brokers = [Broker(self._folder / node.file) for node in self.nodes]
        for broker in self.brokers:
            rig.undo.callback(broker.kill)

    async def start_brokers(self) -> None:
        """Start every node that does not run."""
        for broker in self.brokers:
            if broker.process is None:
                await broker.start()
        if len(self.brokers) > 1:
            await until_cluster_is_whole(self.coordinator_file)

    def spawn_owner(self, owner: str) -> RigProcess:
        return self._rig.spawn(
            "ehubd_hil.rig.agent_launcher", self.files[owner], name=f"owner-{token(owner)}"
        )

    def spawn_coordinator(self, name: str) -> RigProcess:
        return self._rig.spawn("ehubd_hil.rig.coordinator_launcher", self.coordinator_file, name=name)

    def journal_file(self, owner: str) -> Path:
        folder = self.sites[owner].state_dir
        assert folder
        return folder / journal.FILE_NAME

    def cycles(self, owner: str) -> list[CycleRecord]:
        file = self.journal_file(owner)
        return list(journal.read_cycles(file)) if file.exists() else []


async def networked_demo(rig: Rig, hours: float, on_step: Callable[[], object]) -> DemoResult:
    """Control the site with a process for each agent. A cycle's source is the worst among them."""
    async with rig:
        deployment = Deployment(rig)
        await deployment.start_brokers()
        await rig.emulator.listen()
        processes = [*map(deployment.spawn_owner, deployment.owners), deployment.spawn_coordinator("leader")]
        recording = await run_steps(rig, processes, hours, on_step)
        journals = [{cycle.time: cycle for cycle in deployment.cycles(owner)} for owner in deployment.owners]
    cycles = []
    for time in (rig.start + number * rig.site.control.step for number in range(step_count(rig.site, hours))):
        parts = [part.get(time) or CycleRecord(time=time, source="released") for part in journals]
        if any(part.plan and part.plan.strategy == "decentralized" for part in parts):
            raise RunError(f"the agents did not reach a coordinator for the cycle of {time}")
        seconds = max(part.solve_seconds for part in parts)
        cycles.append(CycleRecord(time=time, source=worst([p.source for p in parts]), solve_seconds=seconds))
    return DemoResult(cycles, recording)
