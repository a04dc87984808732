"""Several controllers on the same scenario, side by side where there are cores for it."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from ehubd.devices.paper import require_plannable
from ehubd.errors import InputError, RunError
from ehubd.site import Site
from ehubd_hil.simulation.run import Run, simulate
from ehubd_hil.simulation.scenario import Controller, Scenario


def compare(
    site: Site,
    controllers: Sequence[Controller],
    scenario: Scenario,
    on_step: Callable[[Controller], object] = lambda _: None,
) -> list[Run]:
    """Run each controller in a process of its own, so that a solver's crash is an error and not our end."""
    scenario.require_fit(site, len(controllers))
    for strategy in controllers:
        require_plannable(site.hubs, site.control.objective, strategy)
    context = multiprocessing.get_context("spawn")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    waiting, runs = list(controllers), dict[Controller, Run]()
    working: dict[Any, tuple[Controller, BaseProcess]] = {}
    try:
        while waiting or working:
            while waiting and len(working) < cores:
                ours, theirs = context.Pipe()
                process = context.Process(target=_work, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                working[ours] = (controller := waiting.pop(0)), process
                # Large arguments would block start() for good if the child died before reading them.
                with suppress(OSError):
                    ours.send((site, controller, scenario))
            for ready in wait(list(working)):
                controller = working[ready][0]
                if run := _receive(ready, *working[ready]):
                    runs[controller] = run
                    working.pop(ready)[1].join()
                else:
                    on_step(controller)
    finally:
        for _, child in working.values():
            child.kill()
            child.join()
    return [runs[controller] for controller in controllers]


def _receive(receiver: Any, controller: Controller, process: BaseProcess) -> Run | None:
    """Return the finished run, or None for one more step."""
    try:
        message: Run | str | None = receiver.recv()
    except (EOFError, OSError):
        process.join()
        raise RunError(f"the simulation of {controller} ended with status {process.exitcode}") from None
    if isinstance(message, str):
        raise RunError(f"{controller}: {message}")
    return message


def _work(parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # and if it is gone, so does the next message to it
    os.dup2(2, 1)  # what a solver prints is no part of the result
    try:
        parent.send(simulate(*parent.recv(), on_step=lambda: parent.send(None)))
    except (InputError, RunError) as error:
        parent.send(str(error))
