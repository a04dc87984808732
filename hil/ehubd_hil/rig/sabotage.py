"""Failures inside the daemon's processes. They are switched by files, so the product needs no test hooks."""

import math
import os
import signal
import time
from pathlib import Path
from typing import Any

from ehubd import planning
from ehubd.config.site import Site
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot

FOLDER_VARIABLE = "EHUBD_RIG_SABOTAGE"


def is_on(name: str) -> bool:
    """Say whether the rig has switched a failure on."""
    return Path(os.environ[FOLDER_VARIABLE], name).exists()


def plan(site: Site, snapshot: Snapshot, **options: Any) -> Plan:
    """Plan as the daemon does, unless the solver is to crash, hang or return NaN."""
    if is_on("solver-crash"):
        os.kill(os.getpid(), signal.SIGKILL)
    while is_on("solver-hang"):
        time.sleep(3600)
    result = planning.plan(site, snapshot, **options)
    if is_on("solver-nan"):
        spoilt = {"heat_pump_kw": (math.nan,) * site.control.horizon_steps}
        return result.model_copy(
            update={"hubs": {n: hub.model_copy(update=spoilt) for n, hub in result.hubs.items()}}
        )
    return result
