"""Hubs with several switched machines."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.random_sites import random_cascade
from ehubd.planning import plan
from ehubd.planning.agents import batch
from ehubd.planning.agents.local import Local
from ehubd.planning.agents.turns import MOST_RUN_STATES, turns
from ehubd.planning.solvers.run_states import RunStates, count_run_states, modes
from ehubd.planning.verify import problems
from ehubd.statement import Switch

SWITCHES = st.builds(
    Switch,
    minimum=st.just(1),
    start_cost=st.sampled_from([0, 0.7]),
    min_on_steps=st.integers(1, 3),
    min_off_steps=st.integers(1, 3),
    was_on=st.booleans(),
    locked_steps=st.integers(0, 3),
)


@pytest.mark.parametrize("seed", [8, 9, 14, 24])
def test_dynamic_programming_alone_comes_within_half_a_percent_of_the_proved_optimum(seed, monkeypatch):
    site, snapshot = random_cascade(seed)
    monkeypatch.setattr(batch, "CASCADE_CALLS", 0)
    result, proof = plan(site, snapshot), plan(site, snapshot, strategy="centralized")
    assert problems(site, snapshot, result) == []
    assert proof.converged
    assert result.cost <= 1.005 * proof.bound


def test_more_machines_than_fit_one_turn_are_planned_as_well():
    site, snapshot = random_cascade(13)
    pumps = {name: pump.model_dump(exclude_unset=True) for name, pump in site.hubs["hub-1"].named.items()}
    small = {"min_electric_kw": 1, "max_electric_kw": 1.5, "cop": 4.4}
    devices = {"pump-5": pumps["pump-1"] | small, "pump-6": pumps["pump-2"] | small}
    site = site.changed({"hubs": {"hub-1": {"devices": devices}}})
    result, proof = plan(site, snapshot), plan(site, snapshot, strategy="centralized")
    assert problems(site, snapshot, result) == []
    assert proof.converged
    assert result.cost <= 1.005 * proof.bound


def test_a_second_tank_with_machines_of_its_own_needs_no_search_by_scip(monkeypatch):
    site, snapshot = random_cascade(23)
    devices = {
        "hot": {"type": "tank", "capacity_kwh_per_k": 1, "min_c": 45, "max_c": 55},
        "baths": {"type": "demand", "draws_on": "hot"},
        "pump-2": {"serves": "hot"},
    }
    site = site.changed({"hubs": {"hub-1": {"devices": devices}}})
    hub = snapshot.hubs["hub-1"].with_fields({"hot": {"tank_c": 48.0}, "baths": {"demand_kw": (6.0,) * 24}})
    snapshot = snapshot.model_copy(update={"hubs": {"hub-1": hub}})
    proof = plan(site, snapshot, strategy="centralized")
    monkeypatch.delattr(Local, "perfect")
    assert proof.converged
    assert plan(site, snapshot).cost <= 1.005 * proof.bound


@given(st.lists(SWITCHES, min_size=1, max_size=3), st.integers(0, 99))
def test_run_states_find_the_cheapest_of_all_schedules_that_keep_their_run_times(switches, seed):
    steps, on_by_mode, runs = 4, modes(len(switches)), RunStates([switches])
    costs = np.random.default_rng(seed).uniform(0, 2, (steps, len(on_by_mode)))
    value = np.zeros((1, len(runs.mode), 1))
    for step in range(steps - 1, 0, -1):
        value = runs.best_successor(value + costs[step, runs.mode, None])
    first, charges = runs.options(runs.initial)
    found = (charges + costs[0, runs.mode[first]] + value[0, first, 0]).min()

    every = [np.array(on) for on in itertools.product([False, True], repeat=steps)]
    allowed = [[on for on in every if (switch.hold(on) == on).all()] for switch in switches]
    least = min(
        costs[np.arange(steps), np.ravel_multi_index(np.array(schedules, int), (2,) * len(switches))].sum()
        + sum(one.start_cost * one.starts(on).sum() for one, on in zip(switches, schedules, strict=True))
        for schedules in itertools.product(*allowed)
    )
    assert found == pytest.approx(least)


@given(st.lists(st.integers(1, 12), min_size=1, max_size=7))
def test_turns_cover_every_switch_within_the_limit_on_their_size(run_steps):
    switches = {(0, series): Switch(1, 0, steps, steps) for series, steps in enumerate(run_steps)}
    found = turns(switches, np.zeros((1, len(run_steps)), int))
    assert {series for turn in found for series in turn.series} == set(range(len(run_steps)))
    for turn in found:
        assert count_run_states([switches[0, series] for series in turn.series]) <= MOST_RUN_STATES
        assert turn.is_whole == (len(turn.series) == len(run_steps))
