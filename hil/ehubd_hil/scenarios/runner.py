"""Run scenarios, each on a rig of its own, and collect what was checked."""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace

from ehubd.errors import InputError, RunError
from ehubd.model.status import Event
from ehubd.site import Site
from ehubd_hil.plant import Recording
from ehubd_hil.rig.rig import Rig
from ehubd_hil.scenarios.devices.cooling import cooling_checks
from ehubd_hil.scenarios.expectations import IN_CONTROL
from ehubd_hil.scenarios.judge import Check
from ehubd_hil.scenarios.script import STAGES, Scenario
from ehubd_hil.scenarios.session import Episode, Session, Unmet
from ehubd_hil.scenarios.terms import NotApplicable, any_keys

REGAINED = "control regained unaided"


@dataclass(frozen=True)
class Result:
    """How one scenario went. A skipped one has no checks, and does not count as failed."""

    name: str
    about: str
    checks: Sequence[Check] = ()
    skipped: str = ""
    seconds: float = 0
    recording: Recording | None = None
    episodes: Sequence[Episode] = ()
    events: Sequence[Event] = ()
    steps: Sequence[tuple[str, str]] = ()
    """Each step as it is written, and what it means."""

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failures


async def _play(scenario: Scenario, session: Session) -> None:
    active = session.site.mode == "active"
    for step in scenario.before:
        await step.run(session)
    await session.begin()
    if active and not scenario.before:
        await IN_CONTROL.run(session, "the daemon takes control")
    for step in scenario.steps:
        await step.run(session)
    await session.mend()
    if active:
        await IN_CONTROL.run(session, REGAINED)


async def _run(site: Site, name: str, scenario: Scenario, seed: int, without: Sequence[str]) -> Result:
    site = scenario.edited(site)  # before the rig cuts it off, so that no scenario can undo that
    may_exceed = any_keys(site, scenario.may_exceed)
    mode = {"mode": scenario.site.get("mode") or "active"}
    start = scenario.first_step(site)
    async with Rig(site, seed=seed, start=start, pass_seconds=scenario.pass_seconds, changes=mode) as rig:
        for safeguard in without:
            rig.sabotage(f"without-{safeguard}")
        session, recordings = STAGES[scenario.stage](rig), None
        try:
            await _play(scenario, session)
            recordings = session.recordings()  # the final stop is no part of the scenario
            await session.finish()
        except Unmet:
            session.abandon_faults()
        except (InputError, RunError, ValueError) as error:  # the last for a target that `site` removed
            session.checks.append(Check("the scenario runs to its end", False, str(error)))
        recording, alone = recordings or session.recordings()
        checks = session.checks + session.judge.checks(recording, may_exceed, alone)
        checks += cooling_checks(session.plant)
        return Result(name, scenario.about, checks, "", 0, recording, session.episodes, session.events())


def run_scenario(
    site: Site, name: str, scenario: Scenario, seed: int = 0, without: Sequence[str] = ()
) -> Result:
    """Run one scenario. `without` names safeguards to break on purpose."""
    began = time.monotonic()
    try:
        result = asyncio.run(_run(site, name, scenario, seed, without))
    except NotApplicable as reason:
        result = Result(name, scenario.about, skipped=str(reason))
    steps = [step.explained() for step in (*scenario.before, *scenario.steps)]
    return replace(result, seconds=time.monotonic() - began, steps=steps)


def run_scenarios(
    site: Site, scenarios: Mapping[str, Scenario], seed: int, without: Sequence[str], jobs: int
) -> Iterator[Result]:
    """Yield results as they come."""
    if min(jobs, len(scenarios)) <= 1:
        yield from (run_scenario(site, *item, seed, without) for item in scenarios.items())
        return
    pool = ProcessPoolExecutor(min(jobs, len(scenarios)), multiprocessing.get_context("spawn"))
    try:
        futures = [pool.submit(run_scenario, site, *item, seed, without) for item in scenarios.items()]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)
