"""Beside the loop, find out when a building's model should be fitted. This changes no model."""

import asyncio
import json
import math
import pickle
import sys
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from subprocess import PIPE

import structlog

from ehubd.clock import Clock
from ehubd.daemon import memory
from ehubd.daemon.tasks import cancel, in_thread
from ehubd.errors import InputError
from ehubd.estimation.identification import review
from ehubd.estimation.identification.records import BuildingLog, Records
from ehubd.model.status import ModelStatus
from ehubd.site import Site
from ehubd.telemetry import journal
from ehubd.telemetry.damage import Damage
from ehubd.telemetry.model_advice import advice

LOOK_BACK = timedelta(days=28)
COUNT_SECONDS = 6 * 3600
FIRST_FIT_SECONDS = 86400
"""After a start, so that a daemon that keeps restarting does not keep fitting."""
LONGEST_FIT_SECONDS = 3600
FIT_PROGRAM = "ehubd.estimation.identification.trial_fit"

log = structlog.get_logger()


class ModelReview:
    """Counts the journal's usable days, and now and then tries a fit in a process of the lowest priority."""

    def __init__(self, site: Site, path: Path, clock: Clock, damage: Damage | None = None) -> None:
        self._site, self._path, self._clock = site, path, clock
        self._damage = damage or Damage()
        self._count_at, self._fit_at = -math.inf, clock.monotonic() + FIRST_FIT_SECONDS
        self._task: asyncio.Task[None] | None = None
        self._logged: dict[str, str] = {}
        self.models = {
            name: ModelStatus(guessed=one.model_is_guessed) for name, one in site.buildings.items()
        }

    def keep_up(self) -> None:
        """Begin a review if one is due."""
        now = self._clock.monotonic()
        if now >= self._count_at and (self._task is None or self._task.done()):
            self._count_at, self._task = now + COUNT_SECONDS, asyncio.create_task(self._review(now))

    async def stop(self) -> None:
        await cancel(self._task)

    async def _review(self, now: float) -> None:
        every_days, since = self._site.estimator.review_days, self._clock.now() - LOOK_BACK
        fitting = every_days > 0 and now >= self._fit_at
        names = [name for name, model in self.models.items() if fitting or model.guessed]
        if not names:
            return
        try:
            await self._assess(names, since, now + every_days * 86400)
            await in_thread(memory.trim)
        except Exception as error:  # advice never stops control
            log.warning("the models were not reviewed", problem=str(error) or type(error).__name__)

    async def _assess(self, names: list[str], since: datetime, next_fit_at: float) -> None:
        for name, (records, days) in (await in_thread(lambda: self._read(names, since))).items():
            self._update(name, usable_days=days)
            if records and self.models[name].can_be_fitted and not self.models[name].guessed:
                self._fit_at = next_fit_at
                self._update(name, **{"rmse_k": None, "new_rmse_k": None} | await self._fit(name, records))

    def _read(self, names: list[str], since: datetime) -> dict[str, tuple[Records | None, float]]:
        logs, found = {name: BuildingLog(name) for name in names}, {}
        with suppress(InputError):  # a journal that fails is a fault of its own
            for observation in journal.stream_observations(self._path, since, self._damage):
                for building_log in logs.values():
                    building_log.add(observation)
        for name in names:
            records = review.records_of(self._site, name, logs.pop(name))
            full_heat_kw = sum(zone.max_heat_kw for zone in self._site.buildings[name].zones.values())
            found[name] = records, review.usable_days(records, full_heat_kw) if records else 0.0
        return found

    async def _fit(self, name: str, records: Records) -> dict[str, float | None]:
        job = pickle.dumps((records, self._site.buildings[name].model, self._site.estimator))
        child = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", FIT_PROGRAM, stdin=PIPE, stdout=PIPE, stderr=PIPE
        )
        try:
            answer, complaint = await asyncio.wait_for(child.communicate(job), LONGEST_FIT_SECONDS)
        finally:
            if child.returncode is None:
                child.kill()
                await child.wait()
        if child.returncode:
            last_line = complaint.decode(errors="replace").strip().rpartition("\n")[2]
            log.warning("a trial fit failed", building=name, problem=last_line)
            return {}
        errors: dict[str, float | None] = json.loads(answer)
        return errors

    def _update(self, name: str, **changes: float | None) -> None:
        model = self.models[name].model_copy(update=changes)
        self.models = self.models | {name: model}
        if model.state != self._logged.get(name, "in order"):
            self._logged[name] = model.state
            log.info("building model", building=name, advice=advice(self._site, name, model) or "in order")
