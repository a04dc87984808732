"""One controller in closed loop."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from ehubd.config.site import Site
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Observation
from ehubd.planning import plan
from ehubd.planning.verify import problems
from ehubd.study.emulated_plant import EmulatedPlant
from ehubd.study.model_plant import ModelPlant
from ehubd.study.scenario import Controller, Scenario
from ehubd_hil.plant import Recording


class ControlledPlant(Protocol):
    """A plant together with the way the controller comes to know it."""

    observations: list[Observation]

    def snapshot(self) -> Snapshot:
        """Return what the controller knows of the coming step."""

    def follow(self, plan: Plan | None) -> None:
        """Run for one step on a plan or, without one, under the PLC's own control."""

    def recording(self) -> Recording:
        """Return the true values so far."""


@dataclass(frozen=True)
class Cycle:
    """How one plan was found; see Plan."""

    time: datetime
    solve_seconds: float
    iterations: int
    converged: bool
    gap: float | None
    refused: bool
    """It failed the daemon's check, so the PLC ran the step."""


@dataclass(frozen=True)
class Run:
    """What a controller did to a plant."""

    controller: Controller
    recording: Recording
    cycles: Sequence[Cycle]
    """Empty under `standard`."""
    first_plan: Plan | None
    observations: Sequence[Observation]
    """What the sensors showed at each cycle. Empty on the controller's own model."""


def simulate(
    site: Site,
    controller: Controller,
    scenario: Scenario,
    *,
    plant_site: Site | None = None,
    on_step: Callable[[], object] = lambda: None,
) -> Run:
    """Run a scenario. The emulator is built from `plant_site`, by default the controller's site."""
    scenario.require_fit(site)
    plant: ControlledPlant = (
        ModelPlant(site, scenario) if scenario.plant == "model" else EmulatedPlant(site, scenario, plant_site)
    )
    cycles, first, latest = [], None, None
    for _ in range(scenario.steps(site)):
        if controller != "standard":
            snapshot = plant.snapshot()
            deadline = time.monotonic() + scenario.seconds_to_plan(site, controller)
            new = plan(site, snapshot, strategy=controller, previous=latest, deadline=deadline)
            refused = bool(problems(site, snapshot, new))
            cycles.append(Cycle(new.time, new.solve_seconds, new.iterations, new.converged, new.gap, refused))
            latest = None if refused else new
            first = first or latest
        plant.follow(latest)
        on_step()
    return Run(controller, plant.recording(), cycles, first, plant.observations)
