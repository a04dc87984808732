"""The boundary between the coordinator and the agents, and warm starts."""

import math
import subprocess
import sys
import time
from datetime import timedelta

import numpy as np
import pytest

from bench.random_sites import Recipe, random_case
from ehubd.planning import plan
from ehubd.planning.agents.host import Host
from ehubd.planning.coordination.distributed import coordinate
from ehubd.planning.coordination.warm_start import start_from
from ehubd.planning.protocol import Reply, links_of, rows_of
from ehubd.planning.verify import problems

STEPS = 12


@pytest.fixture(scope="module")
def case():
    return random_case(Recipe(2, 3, zones=(2, 3), steps=STEPS), seed=4)


def only(case, name):
    """Return the site and snapshot of one agent."""
    return [
        whole.model_copy(
            update={
                side: {k: v for k, v in getattr(whole, side).items() if k == name}
                for side in ("hubs", "buildings")
            }
        )
        for whole in case
    ]


def negotiate_apart(case, absent=None, assumed_kw=0.0, leaves_at=0):
    """Give each agent its own host, and return the agreement and the plan of each that stayed."""
    links = links_of(case[0])
    rows = {name: rows_of(links, [name]) for name in (*case[0].hubs, *case[0].buildings)}
    hosts = {name: Host(*only(case, name), [links[row] for row in own]) for name, own in rows.items()}
    negotiation, reply = coordinate(links, STEPS, math.inf), None
    while True:
        try:
            request = negotiation.send(reply)
        except StopIteration as end:
            present = (name for name, host in hosts.items() if host.holds(end.value))
            return end.value, {name: hosts[name].plan(end.value.take(rows[name])) for name in present}
        flows_kw, cost, gone = np.zeros_like(request.prices), 0, np.zeros(len(links), bool)
        for name in getattr(case[0], request.side):
            if name == absent and request.number >= leaves_at:
                flows_kw[rows[name]], gone[rows[name]] = assumed_kw, True
            else:
                answer = hosts[name].answer(request.take(rows[name]))
                flows_kw[rows[name]], cost = answer.flows_kw, cost + answer.cost
        reply = Reply(flows_kw, cost, gone)


def test_the_plan_does_not_depend_on_how_agents_are_hosted(case):
    agreement, parts = negotiate_apart(case)
    whole = plan(*case)
    assert agreement.cost == pytest.approx(whole.cost, rel=1e-6)
    for name, hub in whole.hubs.items():
        assert parts[name].hubs[name].heat_pump_kw == pytest.approx(hub.heat_pump_kw, abs=1e-3)


@pytest.mark.parametrize("leaves_at", [0, 9])
def test_an_absent_building_is_a_fixed_demand(case, leaves_at):
    agreement, parts = negotiate_apart(case, "building-3", 2.5, leaves_at)
    site, snapshot = case
    assert agreement.converged
    assert "building-3" not in parts
    hub = parts["hub-2"].hubs["hub-2"]
    made_kw = site.hubs["hub-2"].heat_pump.cop * np.array(hub.heat_pump_kw) + hub.boiler_kw
    shared_kw = parts["building-2"].buildings["building-2"].draws_kw["hub-2"]
    kept_kwh = 0.5 * np.sum(made_kw - snapshot.hubs["hub-2"].demand_kw - shared_kw - 2.5)
    assert hub.tank_c[-1] == pytest.approx(snapshot.hubs["hub-2"].tank_c + kept_kwh / 2.56, abs=1e-4)


@pytest.mark.parametrize("leaves_at", [0, 9])
def test_an_absent_hub_offers_nothing_new(case, leaves_at):
    assert max(plan(*case).buildings["building-3"].draws_kw["hub-2"]) > 0.2
    agreement, parts = negotiate_apart(case, "hub-2", 0.1, leaves_at)
    assert agreement.converged
    assert max(parts["building-3"].buildings["building-3"].draws_kw["hub-2"]) == pytest.approx(0.1)


@pytest.mark.parametrize("name", ["hub-1", "building-2"])
def test_a_partial_site_plans_alone(case, name):
    part = only(case, name)
    result = plan(*part, strategy="decentralized")
    assert problems(*part, result) == []
    assert result.cost < plan(*case, strategy="decentralized").cost


def test_a_building_without_its_hubs_is_not_starved(case):
    part = only(case, "building-2")
    assert plan(*part).buildings == plan(*part, strategy="decentralized").buildings


def test_plans_are_repeatable(case):
    assert plan(*case).model_dump(exclude={"solve_seconds"}) == plan(*case).model_dump(
        exclude={"solve_seconds"}
    )


def test_a_warm_start_saves_rounds():
    site, snapshot = random_case(Recipe(season="overload"), seed=2)
    cold = plan(site, snapshot)
    warm = plan(site, snapshot, previous=cold)
    assert warm.iterations < cold.iterations / 2
    assert warm.cost == pytest.approx(cold.cost, rel=1e-4)


def test_a_warm_start_is_shifted_by_the_time_between(case):
    previous, links, step = plan(*case), links_of(case[0]), timedelta(minutes=30)
    old = previous.buildings["building-1"].draws_kw["hub-1"]
    start = start_from(previous, links, previous.time + 2 * step, step, STEPS)
    assert start.flows_kw[0].tolist() == [*old[2:], old[-1], old[-1]]
    assert start_from(previous, links, previous.time - step, step, STEPS) is None
    assert start_from(previous, links, previous.time + STEPS * step, step, STEPS) is None


@pytest.mark.parametrize(
    "other", [Recipe(1, 1, steps=3), Recipe(3, 7, season="overload"), Recipe(objective="cost")]
)
def test_a_plan_for_another_site_does_no_harm(case, other):
    previous = plan(*random_case(other, seed=1)).model_copy(update={"time": case[1].time})
    assert plan(*case, previous=previous).cost == pytest.approx(plan(*case).cost, rel=5e-3)


def test_a_plan_of_nans_is_ignored(case):
    good = plan(*case)
    nans = {"prices": {"hub-1": (math.nan,) * STEPS}}
    bad = good.model_copy(
        update={"buildings": {n: b.model_copy(update=nans) for n, b in good.buildings.items()}}
    )
    assert plan(*case, previous=bad).cost == good.cost


def test_planning_loads_the_slow_libraries_only_when_it_needs_them():
    code = (
        "import sys, ehubd.planning; print('scipy' in sys.modules);"
        "import ehubd.planning.agents.host; print({'pyscipopt', 'osqp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "set()"]


def test_slow_first_solves_do_not_end_a_negotiation_that_has_time(monkeypatch):
    """Each side's first two answers take 10 s of a made-up clock, and later ones 4 s."""
    site, snapshot = random_case(Recipe(2, 3, steps=STEPS, objective="cost"), seed=4)
    now, answer = [0], Host.answer

    def slowly(self, request):
        now[0] += 10 if request.number <= 4 else 4
        return answer(self, request)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(Host, "answer", slowly)
    needed = plan(site, snapshot, deadline=math.inf).solve_seconds
    assert plan(site, snapshot, deadline=now[0] + needed + 21).converged
    assert plan(site, snapshot, deadline=now[0] + needed - 1).solve_seconds < needed - 1
