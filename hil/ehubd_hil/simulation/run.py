"""One controller in closed loop."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from ehubd.devices.paper import require_plannable
from ehubd.model.plan import Plan
from ehubd.planning import plan
from ehubd.planning.verify import problems
from ehubd.site import Site
from ehubd_hil.plant import Plant, Recording
from ehubd_hil.plant.settings import STANDARD, PlcSettings
from ehubd_hil.plant.tuning import tune
from ehubd_hil.simulation.emulated_plant import EmulatedPlant
from ehubd_hil.simulation.model_plant import ModelPlant
from ehubd_hil.simulation.scenario import Controller, Scenario

_Steps = Iterator[tuple[Plan | None, bool]]
"""After each step, the plan that was made for it and whether that was refused."""


@dataclass(frozen=True)
class Cycle:
    """How one plan was found; see Plan."""

    time: datetime
    solve_seconds: float
    iterations: int
    converged: bool
    gap: float | None
    refused: bool
    """It failed the daemon's check, so the step had no fresh plan."""


@dataclass(frozen=True)
class Run:
    """What a controller did to a plant."""

    controller: Controller
    recording: Recording
    cycles: Sequence[Cycle]
    """Empty under `standard` and `tuned`."""
    first_plan: Plan | None
    settings: PlcSettings | None = None
    """The PLC's, under `standard` and `tuned`."""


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
    if controller == "standard":
        return Run(controller, _plc_alone(site, scenario, plant_site, STANDARD, on_step), [], None, STANDARD)
    if controller == "tuned":
        settings, recording = tune(site, lambda tried: _plc_alone(site, scenario, plant_site, tried))
        for _ in range(scenario.steps(site)):
            on_step()
        return Run(controller, recording, [], None, settings)
    require_plannable(site.hubs, site.control.objective, controller)
    site = site.changed({"control": {"strategy": controller}})
    seconds_to_plan = scenario.seconds_to_plan(site, controller)
    plant: ModelPlant | Plant
    if scenario.plant == "model":
        steps = _on_the_model(site, plant := ModelPlant(site, scenario), seconds_to_plan)
    else:
        emulated = EmulatedPlant(site, scenario, plant_site)
        plant, steps = emulated.plant, _on_the_emulator(emulated, seconds_to_plan)
    cycles, first = [], None
    for made, refused in islice(steps, scenario.steps(site)):
        if made:
            cycles.append(
                Cycle(made.time, made.solve_seconds, made.iterations, made.converged, made.gap, refused)
            )
            first = first or (None if refused else made)
        on_step()
    return Run(controller, plant.recording(), cycles, first)


def _plc_alone(
    site: Site,
    scenario: Scenario,
    plant_site: Site | None,
    settings: PlcSettings,
    on_step: Callable[[], object] = lambda: None,
) -> Recording:
    plant: ModelPlant | Plant
    if scenario.plant == "model":
        plant = ModelPlant(site, scenario, settings)
    else:
        plant = EmulatedPlant(site, scenario, plant_site, settings).plant
    for _ in range(scenario.steps(site)):
        if isinstance(plant, ModelPlant):
            plant.follow(None)
        else:
            plant.advance(site.control.step.total_seconds())
        on_step()
    return plant.recording()


def _on_the_emulator(emulated: EmulatedPlant, seconds_to_plan: float) -> _Steps:
    """Run the whole of the daemon's loop."""
    loop = emulated.loop(seconds_to_plan)
    while True:
        made, refused = loop.unchecked, bool(loop.cycle and loop.cycle.problem)
        emulated.run_step(loop)
        yield made, refused


def _on_the_model(site: Site, plant: ModelPlant, seconds_to_plan: float) -> _Steps:
    """Run the planner alone on exact states, as the paper does."""
    latest = None
    while True:
        snapshot = plant.snapshot()
        made = plan(site, snapshot, previous=latest, deadline=time.monotonic() + seconds_to_plan)
        refused = bool(problems(site, snapshot, made))
        plant.follow(latest := None if refused else made)
        yield made, refused
