"""A yardstick for controllers: one that knows the emulator's true plant and all that will happen to it.

It plans the whole run at once, and its plan is then run on the emulator, so its figures are measured as any
controller's are. It keeps the bands wherever `standard` does, and ends with as much stored heat. Unlike a
real controller, it may run a heat pump at any power, however low, and open any valve by a share.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.clairvoyant_plant import Linear, linear_model, state_of, true_cop
from bench.clairvoyant_programme import Programme, Schedule
from ehubd.devices.paper import has_papers_shape
from ehubd.site import Site
from ehubd_hil.plant import Plant, Recording
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.simulation.emulated_plant import EmulatedPlant
from ehubd_hil.simulation.scenario import Scenario

PASSES = 2
"""Each plans with the gains that the run before it met, since blinds follow the rooms' temperatures."""
ROOM_MARGIN_K, TANK_MARGIN_K = 0.01, 0.05
"""For what happens within a step."""
CLOSING_HOURS = 0.05
"""Heat pumps correct a gap to the planned temperature of their tanks in this time."""


class Course(NamedTuple):
    """A run on the emulator."""

    recording: Recording
    state_c: Floats
    """At the start, and at the end of each step."""


def clairvoyant(site: Site, scenario: Scenario) -> Recording:
    """Return the clairvoyant's run, on a site whose hubs have the paper's shape."""
    for name in (name for name, hub in site.hubs.items() if not has_papers_shape(hub)):
        raise ValueError(f"the clairvoyant knows no hub like {name}")
    plant = EmulatedPlant(site, scenario).plant
    model, states_c = linear_model(plant, site.control.step_minutes), [state_of(plant)]
    for _ in range(scenario.steps(site)):
        plant.advance(site.control.step.total_seconds())
        states_c.append(state_of(plant))
    course = Course(plant.recording(), np.array(states_c))
    programme, schedule = _programme(plant, model, course), None
    for _ in range(PASSES):
        programme = replace(programme, drift_k=_drift_k(model, course))
        schedule = programme.solve(schedule)
        course = _follow(EmulatedPlant(at_any_power(site), scenario).plant, programme, schedule)
    return course.recording


def at_any_power(site: Site) -> Site:
    """Return the site with heat pumps that have no least power."""
    return site.changed({"hubs": {hub: {"heat_pump": {"min_electric_kw": 0}} for hub in site.hubs}})


def share_of_the_way(bill: float, standard_bill: float, clairvoyant_bill: float) -> float:
    """Return where a bill lies, from 0 at that of `standard` to 1 at the clairvoyant's."""
    return (standard_bill - bill) / (standard_bill - clairvoyant_bill)


def _by_step(course: Course, recorded: Floats) -> Floats:
    """Return a recorded series with the axes step, interval and column."""
    steps = len(course.state_c) - 1
    return recorded.reshape(steps, len(recorded) // steps, *recorded.shape[1:])


def _programme(plant: Plant, model: Linear, standard: Course) -> Programme:
    recording, tanks, control = standard.recording, plant.hubs.tanks, plant.site.control
    middles = _by_step(standard, recording.seconds + 1800 * recording.hours).mean(axis=1)
    surroundings = _by_step(standard, recording.ambient_c).mean(axis=1), plant.world.source_c(middles)
    cool, warm = (true_cop(plant, tank_c, *surroundings) for tank_c in (tanks.min_c, tanks.max_c))
    cop_per_k = (warm - cool) / (tanks.max_c - tanks.min_c)
    low_c, high_c = _bands_c(standard)
    pump_max_kw, boiler_max_kw = (kind.group.per_hub(kind.max_kw) for kind in plant.hubs.kinds)
    return Programme(
        layout=plant.layout,
        model=model,
        hours=control.step_hours,
        price_per_kwh=_by_step(standard, recording.price_per_kwh).mean(axis=1),
        start_c=standard.state_c[0],
        drift_k=_drift_k(model, standard),
        low_c=low_c,
        high_c=high_c,
        end_kwh=float(model.kwh_per_k @ standard.state_c[-1]),
        cop_at_0_c=cool - cop_per_k * tanks.min_c,
        cop_per_k=cop_per_k,
        zone_max_kw=plant.rooms.full_heat_kw,
        pump_max_electric_kw=pump_max_kw,
        boiler_max_kw=boiler_max_kw,
    )


def _bands_c(standard: Course) -> tuple[Floats, Floats]:
    """Return each state's limits at each step's end, widened to where `standard` was then."""
    recording, reached_c = standard.recording, standard.state_c[1:]

    def lower_c(room_c: Floats, tank_c: Floats) -> Floats:
        no_limit_c = np.full_like(room_c, -np.inf)
        limits_c = np.hstack([room_c + ROOM_MARGIN_K, no_limit_c, tank_c + TANK_MARGIN_K])
        within_c = _by_step(standard, limits_c).max(axis=1)
        return np.maximum(within_c, np.vstack([within_c[1:], within_c[-1:]]))

    return (
        np.minimum(lower_c(recording.room_min_c, recording.tank_min_c), reached_c),
        np.maximum(-lower_c(-recording.room_max_c, -recording.tank_max_c), reached_c),
    )


def _drift_k(model: Linear, course: Course) -> Floats:
    """Return what all else did in each step: to rooms, whatever their heat does not explain."""
    recording, state_c = course
    heat_kw = _by_step(course, np.hstack([recording.room_heat_kw, -recording.demand_kw])).mean(axis=1)
    heated_k, tanks = heat_kw @ model.gain.T, np.s_[:, -len(recording.tanks) :]
    drift_k = state_c[1:] - state_c[:-1] @ model.transition.T - heated_k
    drift_k[tanks] = (heated_k + model.drift)[tanks]
    return drift_k


def _follow(plant: Plant, programme: Programme, schedule: Schedule) -> Course:
    """Run a schedule on a fresh plant."""
    layout, minutes = plant.layout, plant.site.control.step_minutes
    tanks_c, cop, states_c = programme.tanks_c(schedule), programme.cop(schedule), [state_of(plant)]
    kw_per_k = programme.model.kwh_per_k[-len(layout.hubs) :] / CLOSING_HOURS
    for step, draws_kw in enumerate(np.maximum(schedule.draws_kw, 1e-6)):
        rooms = schedule.zones_kw[step] / np.maximum(programme.zone_max_kw, 1e-6)
        supplies = draws_kw / np.bincount(layout.building_of_link, draws_kw)[layout.building_of_link]
        for target_c in np.linspace(tanks_c[step], tanks_c[step + 1], minutes, endpoint=False):
            pumps_kw = schedule.pumps_kw[step] + kw_per_k * (target_c - plant.hubs.tanks.water_c)
            boilers_kw = schedule.boilers_kw[step][plant.hubs.kinds[1].group.hub]
            commands = np.concatenate([rooms, supplies, pumps_kw / cop[step], boilers_kw])
            for key, command in zip(layout.actuators, commands.tolist(), strict=True):
                plant.command(key, command)
            plant.advance(60)
        states_c.append(state_of(plant))
    return Course(plant.recording(), np.array(states_c))
