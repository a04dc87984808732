"""Failures inside the daemon's processes. They are switched by files, so the product needs no test hooks."""

import math
import os
import signal
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from ehubd import planning
from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.hub import HubPlan
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.worker import Job, Worker
from ehubd.site import Site

FOLDER_VARIABLE = "EHUBD_RIG_SABOTAGE"
MARK = ".struck"
HANG_SECONDS = 3


def is_on(name: str) -> bool:
    """Say whether the rig has switched a failure on."""
    return Path(os.environ[FOLDER_VARIABLE], name).exists()


def _strikes(name: str) -> bool:
    """Say whether a failure is on, and if so leave a mark that it happened."""
    if on := is_on(name):
        Path(os.environ[FOLDER_VARIABLE], name + MARK).touch()
    return on


class SabotagedWorker(Worker):
    """The daemon's own worker, around `plan`. A hang cannot be skipped, so it gets a short deadline."""

    def __init__(self) -> None:
        super().__init__(f"{__name__}:plan")

    async def plan(self, job: Job) -> Plan:
        hangs = is_on("solver-hang")
        return await super().plan(replace(job, seconds=min(job.seconds, HANG_SECONDS)) if hangs else job)


def _spoilt(hub: HubPlan) -> HubPlan:
    devices = {
        name: one.model_copy(
            update={key: (math.nan,) * len(getattr(one, key)) for key in ("electric_kw", "heat_kw")}
        )
        for name, one in hub.devices.items()
    }
    return hub.model_copy(update={"devices": devices})


def plan(site: Site, snapshot: Snapshot, **options: Any) -> Plan:
    """Plan as the daemon does, unless the solver is to crash, hang, return NaN or starve the rooms."""
    if _strikes("solver-crash"):
        os.kill(os.getpid(), signal.SIGKILL)
    while _strikes("solver-hang"):
        time.sleep(3600)
    result = planning.plan(site, snapshot, **options)
    if _strikes("solver-nan"):
        return result.model_copy(update={"hubs": {n: _spoilt(hub) for n, hub in result.hubs.items()}})
    if _strikes("solver-starve"):
        return result.model_copy(update={"buildings": {n: _unheated(b) for n, b in result.buildings.items()}})
    return result


def _unheated(plan: BuildingPlan) -> BuildingPlan:
    series = {"zones_kw": plan.zones_kw, "draws_kw": plan.draws_kw}
    zeros = {key: {name: (0.0,) * len(kw) for name, kw in named.items()} for key, named in series.items()}
    return plan.model_copy(update=zeros)
