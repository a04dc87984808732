"""Faults of the broker, for the stage `networked`."""

import sys
from typing import Annotated

from pydantic import Field

from ehubd.network.broker_files import CLUSTER_NODES
from ehubd_hil.scenarios.action import action
from ehubd_hil.scenarios.networked import NetworkedAction, NetworkedSession
from ehubd_hil.scenarios.terms import NotApplicable


@action("run_cluster")
class RunCluster(NetworkedAction):
    """Under `before`: run the broker as a cluster of three nodes."""

    async def act(self, session: NetworkedSession) -> None:
        if session.begun:
            session.require("the site has not started", "run_cluster belongs under `before`")
        session.broker_nodes = CLUSTER_NODES


@action("upgrade_broker")
class UpgradeBroker(NetworkedAction):
    """Under `before`: start the broker on a store that holds a bucket as nats-server 2.9 made it."""

    async def act(self, session: NetworkedSession) -> None:
        if session.begun:
            session.require("the site has not started", "upgrade_broker belongs under `before`")
        session.old_bucket = True


@action("stop_broker")
class StopBroker(NetworkedAction):
    """Kill one node of a cluster or, with none given, every nats-server. `mend` starts it again."""

    node: Annotated[int, Field(ge=1, le=CLUSTER_NODES)] | None = None

    async def act(self, session: NetworkedSession) -> None:
        brokers = session.deployed.brokers
        if self.node and self.node > len(brokers):
            session.require(f"there is a node {self.node}", "put run_cluster under `before`")
        stopped = [brokers[self.node - 1]] if self.node else brokers
        ran = all(broker.process for broker in stopped)
        for broker in stopped:
            broker.kill()
        name = f"broker node {self.node} gone" if self.node else "broker gone"
        session.inject(name, lambda: ran, session.deployed.start_brokers)


@action("fill_broker_disk")
class FillBrokerDisk(NetworkedAction):
    """Make every write of the broker to its disk fail. `mend` makes room, and restarts nothing."""

    async def act(self, session: NetworkedSession) -> None:
        if sys.platform != "linux":
            raise NotApplicable("only Linux can limit the files of a running broker")
        brokers, earlier = session.deployed.brokers, len(session.said("leader", "fault"))
        if not all(broker.process for broker in brokers):
            session.require("the broker runs", "this step needs it to")

        def set_full(full: bool) -> None:
            for broker in (broker for broker in brokers if broker.process):
                broker.set_disk_full(full)

        def store_failed() -> bool:
            return "store failed" in str(session.said("leader", "fault")[earlier:])

        set_full(True)
        session.inject("broker's disk full", store_failed, lambda: set_full(False))
