"""The planners of a networked site with no plant and no daemons, on a real broker and the real clock."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from ehubd.clock import Clock
from ehubd.daemon.coordinator_service import load_roster
from ehubd.daemon.tasks import cancel
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.network import split
from ehubd.network.coordinator import Coordinator
from ehubd.network.networked_planner import NetworkedPlanner
from ehubd.planning.worker import Job, Memory, Worker
from ehubd.site import Site, load_site
from ehubd_hil.rig.broker import Broker, Relay, loopback_nodes
from ehubd_hil.rig.broker_store import until_cluster_is_whole
from ehubd_hil.rig.networked import change_network
from ehubd_hil.rig.rig import free_port

T = TypeVar("T")


class InlineWorker(Worker):
    """Solves in this process, for more owners than one machine could give a child each."""

    def __init__(self) -> None:
        super().__init__()
        self._memory: Memory = {}

    async def call(self, task: Callable[[Memory], T], seconds: float) -> T:
        return task(self._memory)


def part_of(snapshot: Snapshot, site: Site) -> Snapshot:
    """Return what one owner knows of a snapshot."""
    hubs = {name: snapshot.hubs[name] for name in site.hubs}
    buildings = {name: snapshot.buildings[name] for name in site.buildings}
    return snapshot.model_copy(update={"hubs": hubs, "buildings": buildings})


def joined(plans: Iterable[Plan]) -> Plan:
    """Return the owners' plans as one."""
    first, *_ = parts = list(plans)
    hubs = {name: hub for part in parts for name, hub in part.hubs.items()}
    buildings = {name: building for part in parts for name, building in part.buildings.items()}
    return first.model_copy(update={"hubs": hubs, "buildings": buildings, "cost": sum(p.cost for p in parts)})


class Planners:
    """An async context manager around the files of a split and their broker."""

    def __init__(self, site: Site, folder: Path, owners: split.Owners | None = None, nodes: int = 1) -> None:
        self.folder, self.nodes = folder, loopback_nodes(nodes, free_port)
        self.owners = owners or split.group_owners(site)
        split.split(site, folder, self.owners, self.nodes)
        self.brokers = [Broker(folder / node.file) for node in self.nodes]
        self.broker = self.brokers[0]
        self.sites: dict[str, Site] = {}
        self.planners: dict[str, NetworkedPlanner] = {}
        self.faults: dict[str, Mapping[str, str]] = {}
        self.undo = AsyncExitStack()

    async def __aenter__(self) -> Self:
        for broker in self.brokers:
            self.undo.callback(broker.kill)
            await broker.start()
        if len(self.brokers) > 1:
            await until_cluster_is_whole(self.folder / split.COORDINATOR_FILE)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.undo.aclose()

    async def relay(self) -> Relay:
        """Return a new way to the broker."""
        await (relay := Relay([node.port for node in self.nodes])).listen()
        self.undo.push_async_callback(relay.close)
        return relay

    async def add_coordinator(self, clock: Clock | None = None, **settings: Any) -> Coordinator:
        """Start a coordinator, with changes to its `network` section. Given a clock, it is not tended."""
        change_network(file := self.folder / split.COORDINATOR_FILE, **settings)
        coordinator = Coordinator(load_roster(file), clock or Clock())
        self.undo.push_async_callback(coordinator.close)
        await coordinator.tend()

        async def keep_tending() -> None:
            while True:
                await asyncio.sleep(coordinator.roster.network.lease_seconds / 3)
                await coordinator.tend()

        if clock is None:
            self.undo.push_async_callback(cancel, asyncio.create_task(keep_tending()))
        return coordinator

    async def add_owner(self, owner: str, worker: Worker | None = None, **settings: Any) -> NetworkedPlanner:
        """Start an owner's planner, with changes to its `network` section. By default it solves inline."""
        file = self.folder / split.owner_file(owner)
        if settings:
            change_network(file, **settings)
        site = self.sites[owner] = load_site(file)
        planner = NetworkedPlanner(
            site, Clock(), partial(self.faults.__setitem__, owner), worker or InlineWorker()
        )
        self.planners[owner] = planner
        self.undo.push_async_callback(planner.close)
        await planner.start()
        return planner

    async def plan(self, snapshot: Snapshot, seconds: float = 180) -> dict[str, Plan]:
        """Let every started owner plan its part of a snapshot at once."""
        jobs = {o: Job(self.sites[o], part_of(snapshot, self.sites[o]), seconds) for o in self.planners}
        plans = await asyncio.gather(*(self.planners[owner].plan(job) for owner, job in jobs.items()))
        return dict(zip(jobs, plans, strict=True))
