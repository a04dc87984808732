"""Faults of the network and of the processes on it, for the stage `networked`."""

import asyncio
import signal
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from ehubd.clock import step_start
from ehubd.config.points import listed
from ehubd.config.schema import Name, suggest
from ehubd.model.status import CycleRecord
from ehubd.planning.protocol import links_of
from ehubd.site import Site
from ehubd_hil.rig.process import RigProcess
from ehubd_hil.scenarios.action import action
from ehubd_hil.scenarios.judge import verdict
from ehubd_hil.scenarios.networked import ANSWER_SECONDS, NetworkedAction, NetworkedSession
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import NotApplicable, Span, duration

LEAST_ANSWER_BYTES = 230
"""With TLS, more than any other message of an owner takes."""
DISK_SECONDS = 20


def agents_named(site: Site, target: str) -> list[str]:
    """Return the agents that a name, `first hub`, `first building` or `everybody` stands for."""
    agents = [*site.hubs, *site.buildings]
    phrases = {
        "first hub": list(site.hubs)[:1],
        "first building": list(site.buildings)[:1],
        "everybody": agents,
    }
    if target in agents:
        return [target]
    if target not in phrases:
        raise ValueError(f"there is no hub or building {target!r}; {suggest(target, [*phrases, *agents])}")
    if not phrases[target]:
        raise NotApplicable(f"the site has no {target}")
    return phrases[target]


def _known(target: str, info: ValidationInfo) -> str:
    if (site := (info.context or {}).get("site")) and target not in ("first hub", "first building"):
        agents_named(site, target)
    return target


Agents = Annotated[tuple[Annotated[Name, AfterValidator(_known)], ...], BeforeValidator(listed)]
SomeAgents = Annotated[Agents, Field(min_length=1)]


def _agents(session: Session, targets: tuple[str, ...]) -> list[str]:
    return [agent for target in targets for agent in agents_named(session.site, target)]


def _owners(session: NetworkedSession, targets: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(map(session.owner_of, _agents(session, targets))))


def _running(session: NetworkedSession, processes: dict[str, RigProcess], name: str) -> RigProcess:
    if name not in processes:
        session.require(f"{name} runs", "this step needs it to")
    return processes[name]


@action("run_apart")
class RunApart(NetworkedAction):
    """Under `before`: give these agents a process each, too."""

    agents: SomeAgents

    async def act(self, session: NetworkedSession) -> None:
        if session.begun:
            session.require("the site has not started", "run_apart belongs under `before`")
        session.apart += _agents(session, self.agents)


@action("stop_agent")
class StopAgent(NetworkedAction):
    """End the process of some agents or, under `before`, do not start it. `mend` starts it."""

    agents: SomeAgents
    by: Literal["SIGTERM", "SIGKILL"] = "SIGTERM"

    async def act(self, session: NetworkedSession) -> None:
        if not session.begun:
            session.late += _agents(session, self.agents)
        for owner in _owners(session, self.agents) if session.begun else ():
            _running(session, session.owners, owner)
            code = await session.end_owner(owner, signal.Signals[self.by])
            expected = 0 if self.by == "SIGTERM" else -signal.SIGKILL
            session.require(f"{self.by} ends {owner}", "" if code == expected else f"exit status {code}")

        def start() -> None:
            for owner in set(_owners(session, self.agents)) - session.owners.keys():
                session.start_owner(owner)

        agreed = len(session.said("leader", "agreed"))
        name = f"{', '.join(self.agents)} absent"
        session.inject(
            name, lambda: any(e["absent"] for e in session.said("leader", "agreed")[agreed:]), start
        )


@action("start_standby")
class StartStandby(NetworkedAction):
    """Start a second coordinator."""

    async def act(self, session: NetworkedSession) -> None:
        if "standby" not in session.coordinators:
            session.start_coordinator("standby")


@action("stop_coordinator")
class StopCoordinator(NetworkedAction):
    """Send the first coordinator a signal. `mend` starts it again, or lets it continue."""

    by: Literal["SIGTERM", "SIGKILL", "SIGSTOP"] = "SIGKILL"

    async def act(self, session: NetworkedSession) -> None:
        process, name = _running(session, session.coordinators, "leader"), f"{self.by} to the coordinator"
        led = bool(session.said("leader", "leading"))
        process.signal(signal.Signals[self.by])
        if self.by == "SIGSTOP":
            session.inject(name, lambda: led, lambda: process.signal(signal.SIGCONT))
        else:
            await session.coordinators.pop("leader").wait()
            session.inject(name, lambda: led, lambda: session.start_coordinator("leader"))


@action("partition")
class Partition(NetworkedAction):
    """Cut some agents off without telling either end: at once, or after they have answered some requests."""

    agents: SomeAgents
    after_answers: int = Field(0, ge=0, le=1000)

    async def act(self, session: NetworkedSession) -> None:
        for owner in _owners(session, self.agents):
            self._cut(session, owner)

    def _cut(self, session: NetworkedSession, owner: str) -> None:
        relay, answers, held_up = session.relays[owner], 0, session.relays[owner].held_up

        def count(size: int) -> None:
            nonlocal answers
            answers += size >= LEAST_ANSWER_BYTES
            if answers > self.after_answers:
                relay.whole.clear()

        def heal() -> None:
            relay.on_sent = lambda size: None
            relay.whole.set()

        relay.on_sent = count
        if not self.after_answers:
            relay.whole.clear()
        session.inject(f"{owner} cut off", lambda: relay.held_up > held_up, heal)


@action("slow_down")
class SlowDown(NetworkedAction):
    """Delay some agents' messages so much that an answer just misses the coordinator's limit."""

    agents: SomeAgents

    async def act(self, session: NetworkedSession) -> None:
        for owner in _owners(session, self.agents):
            self._slow(session, owner)

    def _slow(self, session: NetworkedSession, owner: str) -> None:
        relay, held_up = session.relays[owner], session.relays[owner].held_up

        def begin(size: int) -> None:
            if size >= LEAST_ANSWER_BYTES:
                relay.delay_seconds = 1.1 * (ANSWER_SECONDS + session.extra_seconds)

        def end() -> None:
            relay.on_sent, relay.delay_seconds = lambda size: None, 0

        relay.on_sent = begin
        session.inject(f"{owner} slow", lambda: relay.held_up > held_up, end)


@action("skew_clock")
class SkewClock(NetworkedAction):
    """Set the time of day of some agents' machine or, with none given, of the coordinators'."""

    agents: Agents = ()
    ahead: Span = duration("0 s")
    behind: Span = duration("0 s")

    async def act(self, session: NetworkedSession) -> None:
        seconds = self.ahead.seconds(session.site) - self.behind.seconds(session.site)
        owners = [_running(session, session.owners, owner) for owner in _owners(session, self.agents)]
        processes = owners or list(session.coordinators.values())

        def skew(by: float) -> None:
            for process in processes:
                process.seat.skew_seconds = by
            session.rig.clock.announce()

        skew(seconds)
        name = f"clock of {', '.join(self.agents) or 'the coordinator'} off by {seconds:+g} s"
        session.inject(name, lambda: processes and seconds, lambda: skew(0))


@action("expect_cycle")
class ExpectCycle(NetworkedAction):
    """Wait for the next step. Running agents that are not named must have agreed on it with each other."""

    held: Agents = ()
    alone: Agents = ()
    """These planned it by themselves."""
    apart: Agents = ()
    """These negotiated it, but each without the other owners."""
    led_by: Literal["leader", "standby"] | None = None
    lease: bool | None = None
    """Whether the coordinator that led it held the lease, which it can only while the store works."""

    async def act(self, session: NetworkedSession) -> None:
        step = session.site.control.step
        time = step_start(session.rig.clock.now(), step) + step

        def waiting() -> str:
            cycles = {o: s.last_cycle if (s := session.statuses.get(o)) else None for o in session.owners}
            return verdict("", [f"{o} missed it" for o, c in cycles.items() if not c or c.time < time]).detail

        found = await session.until(waiting, 2 * step.total_seconds())
        cycles = {} if found else {owner: await _recorded(session, owner, time) for owner in session.owners}
        found = found or verdict("", list(self._breaches(session, time, cycles))).detail
        given = [
            f"{key}: {', '.join(v) if isinstance(v, tuple) else v}" for key, v in self if v not in ((), None)
        ]
        name = "; ".join([*given, "the rest agree" if given else "all running agents agree"])
        session.require(name, found and f"{session.judge.when(time.timestamp())}: {found}")

    def _breaches(
        self, session: NetworkedSession, time: datetime, cycles: dict[str, CycleRecord | None]
    ) -> Iterator[str]:
        wanted = dict.fromkeys(cycles, "negotiated")
        for word, targets in (("held", self.held), ("alone", self.alone)):
            wanted |= dict.fromkeys(_owners(session, targets), word)
        together = {o for o, word in wanted.items() if word == "negotiated"} - {*_owners(session, self.apart)}
        for owner, cycle in cycles.items():
            faults = {f.subject: f.message for f in session.statuses[owner].faults if f.kind == "network"}
            if (found := _how(cycle)) != wanted[owner]:
                yield f"the plan of {owner} was {found}, not {wanted[owner]} ({faults.get('', 'no fault')})"
            elif found != "negotiated" and "" not in faults:
                yield f"{owner} reports no network fault"
            elif found == "negotiated":
                missed = _missed(session, owner, together if owner in together else {owner})
                if faults.keys() != missed:
                    yield f"{owner} negotiated without {sorted(faults)}, not without {sorted(missed)}"
        if self.led_by and not _agreements(session, time, self.led_by):
            yield f"the {self.led_by} did not lead"
        if self.lease is not None and self.lease not in (e["lease"] for e in _agreements(session, time)):
            yield f"no coordinator led it {'with' if self.lease else 'without'} the lease"


def _agreements(
    session: NetworkedSession, time: datetime, coordinator: str | None = None
) -> list[dict[str, Any]]:
    """Return what a coordinator, or else either, has logged of agreements on one cycle."""
    names = [coordinator] if coordinator else ["leader", "standby"]
    entries = (entry for name in names for entry in session.said(name, "agreed"))
    return [entry for entry in entries if datetime.fromisoformat(entry["step"]) == time]


def _missed(session: NetworkedSession, owner: str, present: set[str]) -> set[str]:
    """Return an owner's neighbours that are not among some owners."""
    links = [link for link in links_of(session.site) if owner in map(session.owner_of, link)]
    return {end for link in links for end in link if session.owner_of(end) not in present}


def _how(cycle: CycleRecord | None) -> str:
    if cycle is None or cycle.plan is None:
        return cycle.source if cycle else "not recorded"
    return "alone" if cycle.plan.strategy == "decentralized" else "negotiated"


async def _recorded(session: NetworkedSession, owner: str, time: datetime) -> CycleRecord | None:
    """Return a cycle from an owner's journal, once it has reached the disk."""
    for _ in range(20 * DISK_SECONDS):
        if found := [cycle for cycle in session.deployed.cycles(owner) if cycle.time == time]:
            return found[-1]
        await asyncio.sleep(0.05)
    return None
