"""The stage `networked`: the site as several owners' processes, a broker and coordinators."""

import json
import signal
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from typing import Any

from ehubd.errors import InputError, RunError
from ehubd.model.status import Event, Status
from ehubd.telemetry import journal
from ehubd_hil.rig.broker import Relay
from ehubd_hil.rig.broker_store import leave_old_bucket
from ehubd_hil.rig.networked import Deployment, change_network, worst
from ehubd_hil.rig.process import RigProcess
from ehubd_hil.rig.rig import Rig
from ehubd_hil.scenarios.action import Action
from ehubd_hil.scenarios.judge import verdict
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import NotApplicable

WAIT_SECONDS = 4
ANSWER_SECONDS = 3
"""These waits take real time, so they are far shorter than on a site. Larger sites get more."""
AGENTS_A_SECOND = 50


class NetworkedSession(Session):
    """The first hub and the first building each have a process, and all other agents share one."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.apart = [*list(rig.site.hubs)[:1], *list(rig.site.buildings)[:1]]
        """The agents with a process of their own."""
        self.late: list[str] = []
        """The agents whose process does not start with the rest."""
        self.broker_nodes, self.old_bucket = 1, False
        self.owners: dict[str, RigProcess] = {}
        self.coordinators: dict[str, RigProcess] = {}
        self.relays: dict[str, Relay] = {}
        self.statuses: dict[str, Status] = {}
        self.extra_seconds = (len(rig.site.hubs) + len(rig.site.buildings)) // AGENTS_A_SECOND
        self.deployment: Deployment | None = None
        self._seen: dict[str, set[datetime]] = defaultdict(set)

    async def begin(self) -> None:
        rest = [name for name in (*self.site.hubs, *self.site.buildings) if name not in self.apart]
        try:
            self.deployment = deployment = Deployment(
                self.rig, [[rest[0], *rest]] if rest else [], self.broker_nodes
            )
        except (InputError, RunError) as error:
            raise NotApplicable(error.cause if isinstance(error, InputError) else str(error)) from None
        wait, answer = WAIT_SECONDS + self.extra_seconds, ANSWER_SECONDS + self.extra_seconds
        change_network(deployment.coordinator_file, wait_seconds=wait, answer_seconds=answer)
        for owner, file in deployment.files.items():
            self.relays[owner] = relay = Relay([node.port for node in deployment.nodes])
            await relay.listen()
            self.rig.undo.push_async_callback(relay.close)
            change_network(file, broker=relay.urls, wait_seconds=wait)
        await deployment.start_brokers()
        if self.old_bucket:
            await leave_old_bucket(deployment.coordinator_file)
            for broker in deployment.brokers:
                broker.kill()
            await deployment.start_brokers()
        await super().begin()

    @property
    def deployed(self) -> Deployment:
        if self.deployment is None:
            self.require("the site runs", "this step belongs under `steps`, not under `before`")
        assert self.deployment
        return self.deployment

    def start_daemon(self) -> None:
        self.start_coordinator("leader")
        late = [self.owner_of(agent) for agent in self.late]
        for owner in (owner for owner in self.deployed.owners if owner not in late):
            self.start_owner(owner)

    def start_owner(self, owner: str) -> None:
        self.owners[owner] = self.deployed.spawn_owner(owner)

    def start_coordinator(self, name: str) -> None:
        self.coordinators[name] = self.deployed.spawn_coordinator(name)

    def owner_of(self, agent: str) -> str:
        return next(owner for owner, agents in self.deployed.owners.items() if agent in agents)

    def said(self, coordinator: str, event: str) -> list[dict[str, Any]]:
        """Return the lines of one kind in a coordinator's log."""
        log = self.rig.folder / f"{coordinator}.log"
        lines = log.read_text(errors="replace").split("\n")[:-1] if log.exists() else []
        return [
            entry for line in lines if line.startswith("{") if (entry := json.loads(line))["event"] == event
        ]

    async def poll(self) -> None:
        for process in (*self.owners.values(), *self.coordinators.values()):
            if (code := process.returncode) is not None:
                words = f"{process.log.stem} ended with status {code}: {process.last_words()}"
                self.require("every process runs until it is stopped", words)
        before, self.statuses = self.statuses, {}
        for owner in (owner for owner, process in self.owners.items() if not process.seat.excused):
            status = before.get(owner)
            with suppress(TimeoutError):
                status = await self.rig.status(self.deployed.sites[owner])
            if status:
                self.statuses[owner] = status
                self._seen[owner].update([status.last_cycle.time] if status.last_cycle else [])
        self.status = _merged(list(self.statuses.values())) if self.statuses else None
        cycle = self.status.last_cycle if self.status else None
        if self.status and cycle and cycle.time not in self.cycles_seen[-1:]:
            self.cycles_seen.append(cycle.time)
            self.fresh_plans += self.status.source == "plan"

    async def end_owner(self, owner: str, number: signal.Signals) -> int:
        process = self.owners.pop(owner)
        process.signal(number)
        if number == signal.SIGKILL:  # its last cycle may not have reached the disk
            self._seen[owner] = set(sorted(self._seen[owner])[:-1])
        return await process.wait()

    async def finish(self) -> None:
        processes = [*self.owners.values(), *self.coordinators.values()]
        for process in processes:
            process.signal(signal.SIGTERM)
        codes = {process.log.stem: await process.wait() for process in processes}
        self.owners, self.coordinators = {}, {}
        await self.tick(0)
        unclean = [f"{name} ended with status {code}" for name, code in codes.items() if code]
        unclean += [f"{key} is not at rest" for key, c in self.emulator.plc.channels.items() if not c.at_rest]
        lines = (
            line
            for log in self.rig.folder.glob("*.log")
            for line in log.read_text(errors="replace").split("\n")
        )
        lost = [
            f"the cycle of {time} is missing for {owner}"
            for owner, seen in self._seen.items()
            for time in seen - {cycle.time for cycle in self.deployed.cycles(owner)}
        ]
        lost += [
            f"there is no {kind} event" for kind in set(self.awaited_events) - {e.kind for e in self.events()}
        ]
        self.checks += [
            verdict("a clean stop", unclean),
            verdict("no traceback in the log", [line[-400:] for line in lines if "Traceback" in line]),
            verdict("no journal record lost", lost),
            verdict("one leader for each cycle", self._rivals()),
        ]

    def events(self) -> list[Event]:
        files = (
            [self.deployment.journal_file(owner) for owner in self.deployment.owners]
            if self.deployment
            else []
        )
        events = (event for file in files if file.exists() for event in journal.read_events(file))
        return sorted(events, key=lambda event: event.time)

    def _rivals(self) -> list[str]:
        leader, standby = (
            {entry["step"] for entry in self.said(name, "agreed")} for name in ("leader", "standby")
        )
        return [f"both coordinators closed the cycle of {step}" for step in sorted(leader & standby)]


class NetworkedAction(Action):
    """A step that needs this stage."""

    async def run(self, session: Session) -> None:
        if not isinstance(session, NetworkedSession):
            session.require("the scenario is networked", "this step needs `stage: networked`")
        assert isinstance(session, NetworkedSession)
        await self.act(session)

    async def act(self, session: NetworkedSession) -> None:
        raise NotImplementedError


def _merged(statuses: list[Status]) -> Status:
    """Return what one daemon for all of them would say."""
    cycles = [status.last_cycle for status in statuses if status.last_cycle]
    readings = {key: value for cycle in cycles for key, value in cycle.readings.items()}
    oldest = min(cycles, key=lambda cycle: cycle.time) if len(cycles) == len(statuses) else None
    return Status(
        time=statuses[0].time,
        healthy=all(status.healthy for status in statuses),
        connected=all(status.connected for status in statuses),
        source=worst([status.source for status in statuses]),
        actuators={key: actuator for status in statuses for key, actuator in status.actuators.items()},
        faults=tuple(fault for status in statuses for fault in status.faults),
        last_cycle=oldest and oldest.model_copy(update={"readings": readings}),
    )
