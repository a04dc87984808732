"""Run the daemon against the emulator for some hours, with nothing going wrong."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

from ehubd.errors import RunError
from ehubd.model.status import CycleRecord
from ehubd.site import Site
from ehubd_hil.plant import Recording
from ehubd_hil.rig.process import RigProcess
from ehubd_hil.rig.rig import Rig


@dataclass(frozen=True)
class DemoResult:
    """The daemon's account and the plant's."""

    cycles: Sequence[CycleRecord]
    recording: Recording


def plc_alone(rig: Rig, recording: Recording) -> Recording:
    """Return the same hours on the same plant, under the PLC's own controller."""
    twin = rig.emulator.twin()
    twin.advance_to(float(recording.seconds[-1] + 3600 * recording.hours[-1]))
    return twin.recording()


def step_count(site: Site, hours: float) -> int:
    """Return how many cycles it takes to cover some hours."""
    return math.ceil(hours / site.control.step_hours - 1e-9)


async def run_steps(
    rig: Rig, processes: Sequence[RigProcess], hours: float, on_step: Callable[[], object]
) -> Recording:
    """Let the hours pass, then stop the processes. Raise RunError if one of them fails."""
    step, end = rig.site.control.step, rig.start + timedelta(hours=hours)
    await rig.run_until(rig.start)
    for number in range(1, step_count(rig.site, hours) + 1):
        await rig.run_until(min(rig.start + number * step, end - timedelta(seconds=5)))
        _require_success(processes, (None,))
        on_step()
    recording = rig.emulator.recording()
    for process in processes:
        await process.stop()
    _require_success(processes, (0,))
    return recording


def _require_success(processes: Sequence[RigProcess], allowed: tuple[int | None, ...]) -> None:
    for process in processes:
        if process.returncode not in allowed:
            raise RunError(f"the daemon ended with status {process.returncode}:\n{process.last_words()}")


async def demo(rig: Rig, hours: float, on_step: Callable[[], object]) -> DemoResult:
    """Control the whole site with one daemon."""
    async with rig:
        await rig.emulator.listen()
        recording = await run_steps(rig, [rig.spawn()], hours, on_step)
        return DemoResult(rig.cycles()[-step_count(rig.site, hours) :], recording)
