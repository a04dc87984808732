"""Plans for the stored cases, judged by a script that shares no code with the planner."""

import runpy
import time
from functools import cache
from pathlib import Path

import pytest

from bench.planning_cases import load_case
from ehubd.planning import plan
from ehubd.planning.solvers import scip
from ehubd.planning.verify import problems

CASES = Path(__file__).parent.parent / "cases"
NAMES = sorted(path.parent.name for path in CASES.glob("*/reference.json"))
JUDGE = runpy.run_path(str(CASES / "check_plan.py"))


@cache
def case(name):
    return load_case(CASES / name)


def excess_percent(name, result):
    cost = JUDGE["evaluate"](*JUDGE["load"](CASES / name), result.model_dump())
    return 100 * (cost / case(name).best_known - 1)


@pytest.mark.parametrize("name", NAMES)
def test_the_default_is_within_a_tenth_of_a_percent(name):
    site, snapshot, best_known = case(name)
    result = plan(site, snapshot)
    assert excess_percent(name, result) < 0.1
    assert result.cost == pytest.approx(best_known * (1 + excess_percent(name, result) / 100), rel=1e-6)
    assert result.converged
    assert result.residual_kw < 0.1
    assert {round.stage for round in result.trace} == {1, 2}
    assert len(result.trace) == result.iterations < (200 if name == "district-spring-2" else 120)


@pytest.mark.parametrize("name", ["district-cold", "district-overload"])
def test_centralized_needs_only_the_relaxation_when_pumps_run_throughout(name):
    result = plan(*case(name)[:2], strategy="centralized")
    assert (result.iterations, result.converged) == (0, True)
    assert abs(excess_percent(name, result)) < 1e-3
    assert result.bound == pytest.approx(result.cost, rel=1e-5)


def test_centralized_reports_its_bound_when_time_runs_out(monkeypatch):
    monkeypatch.setattr(scip, "SEARCH_SHARE", 0.005)
    result = plan(*case("town-22")[:2], strategy="centralized")
    assert excess_percent("town-22", result) < 0.1
    assert not result.converged
    assert 2400 < result.bound < case("town-22").best_known
    assert result.gap == pytest.approx(1 - result.bound / result.cost)


def test_paper_is_close_in_january_and_keeps_its_least_iterations():
    result = plan(*case("district-cold")[:2], strategy="paper")
    assert 0.1 < excess_percent("district-cold", result) < 0.5
    assert [round.stage for round in result.trace] == [1] * 150 + [2] * 150


def test_paper_follows_its_settings():
    site, snapshot, _ = case("district-spring")
    short = {"min_iterations": 1, "max_relaxed_iterations": 7, "max_iterations": 10}
    plans = {
        bound: plan(
            site.changed({"control": {"paper": short | {"rounding_bound": bound}}}),
            snapshot,
            strategy="paper",
        )
        for bound in (0.05, 0.95)
    }
    assert [round.stage for round in plans[0.05].trace] == [1] * 7 + [2] * 3
    assert not plans[0.05].converged
    eager, reluctant = (plans[bound].hubs["hub-1"].heat_pump_kw for bound in (0.05, 0.95))
    assert min(eager[15:22]) >= 8.2
    assert max(reluctant[12:]) == 0
    assert [kw > 0 for kw in eager[:12]] == [kw > 0 for kw in reluctant[:12]]


def test_paper_needs_its_regularisation_for_a_building_on_two_hubs():
    site, snapshot, _ = case("district-cold")
    weak = site.changed({"control": {"paper": {"building_regularisation": 0.06}}})
    assert plan(site, snapshot, strategy="paper").residual_kw < 0.01
    assert plan(weak, snapshot, strategy="paper").residual_kw > 0.5


def test_decentralized_hubs_overlook_the_buildings():
    site, snapshot, _ = case("district-cold")
    result = plan(site, snapshot, strategy="decentralized")
    assert min(result.hubs["hub-2"].tank_c) > 27.9
    assert excess_percent("district-cold", result) > 100
    first, second = result.buildings["umar-2"].draws_kw.values()
    assert first == pytest.approx(second, abs=1e-6)


@pytest.mark.parametrize("strategy", ["distributed", "paper", "centralized", "decentralized"])
def test_a_deadline_in_the_past_still_gives_a_valid_plan(strategy):
    site, snapshot, _ = case("district-mild")
    result = plan(site, snapshot, strategy=strategy, deadline=time.monotonic() - 1)
    assert problems(site, snapshot, result) == []
    assert result.iterations <= 2
    assert result.converged == (strategy == "decentralized")


@pytest.mark.parametrize("ticks", [0, 20, 50, 80, 120, 170])
def test_hubs_serve_the_real_draws_wherever_the_deadline_falls(ticks, monkeypatch):
    site, snapshot, best_known = case("district-mild")
    clock = iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    result = plan(site, snapshot, deadline=ticks)
    assert next(clock) < max(ticks, 20) + 15
    excess = excess_percent("district-mild", result)
    assert result.cost == pytest.approx(best_known * (1 + excess / 100), rel=1e-6)
    assert excess < 10
    assert not result.converged
