import asyncio
import json
import time
from base64 import b64encode
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.network.messages import DOWN, UP, Answer, Ask, BadMessage, Close, Open, decode, pack, unpack
from ehubd.network.responder import Responder
from ehubd.planning.protocol import links_of
from ehubd.planning.worker import Job, PlanningError
from ehubd_hil.rig.planners import InlineWorker

HEADER = {"cycle": "2021-01-12T06:00:00Z", "round": 3, "ticket": "0" * 16, "term": 1}
ANSWER = json.loads(Answer(**HEADER, flows_kw=pack(np.ones((1, 2))), cost=1).encode())


@given(st.lists(st.floats(-1e12, 1e12), max_size=50))
def test_numbers_arrive_exactly(values):
    sent = Answer(**HEADER, flows_kw=pack(np.array([values])), cost=0.1)
    assert unpack(decode(UP, sent.encode()).flows_kw, 1, len(values)).tolist() == [values]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2, "new": 1}, "versions up to 1, not 2"),
        ({"version": None}, "no version"),
        ({"cycle": None}, "cycle"),
        ({"cycle": "2021-01-12T06:00:00"}, "cycle"),
        ({"cycle": "9999-12-31T23:59:59-23:00"}, "cycle"),
        ({"round": -1}, "round"),
        ({"kind": "ask"}, "tag"),
        ({"tank_c": 31}, "tank_c"),
        ({"cost": float("nan")}, "cost"),
        ({"cost": "1"}, "cost"),
        ({"flows_kw": "AAAA"}, "finite"),
        *(({"flows_kw": b64encode(pack(np.array([x]))).decode()}, "finite") for x in (np.nan, np.inf, 1e300)),
    ],
)
def test_a_faulty_message_is_refused_with_its_cause(change, cause):
    with pytest.raises(BadMessage, match=cause):
        decode(UP, json.dumps({k: v for k, v in (ANSWER | change).items() if v is not None}).encode())


@pytest.mark.parametrize("data", [b"", b"\xff", b"[" * 100_000, b"null", b'{"version": "x"}', b"1" * 10_000])
def test_what_is_no_message_is_refused(data):
    with pytest.raises(BadMessage):
        decode(DOWN, data)


@given(
    st.sampled_from(sorted(ANSWER)),
    st.recursive(st.none() | st.floats() | st.integers() | st.text(), st.lists),
)
def test_any_value_is_either_refused_or_finite(key, value):
    with suppress(BadMessage):
        answer = decode(UP, json.dumps(ANSWER | {key: value}).encode())
        assert np.isfinite([answer.cost, *np.frombuffer(answer.flows_kw)]).all()


class CountingWorker(InlineWorker):
    calls = 0

    async def call(self, task, seconds):
        self.calls += 1
        return await super().call(task, seconds)


@pytest.fixture
def owner_side(district, snapshot):
    """An owner of the whole district in an open negotiation of term 5, and a way to send it messages."""
    worker, links = CountingWorker(), links_of(district)
    asyncio.run(worker.call(lambda memory: memory.update(site=district), 1))
    responder = Responder(Job(district, snapshot, 60), worker, time.monotonic() + 600)
    zeros = pack(np.zeros((len(links), 24)))
    header = {"cycle": snapshot.time, "ticket": responder.ready().ticket, "term": 5}
    usual = {
        Open: {"links": links},
        Ask: {
            "side": "buildings",
            "stage": "relaxed",
            "keep": (),
            "prices": zeros,
            "targets_kw": zeros,
            "firm": (),
        }
        | {"penalties": pack(np.ones(len(links)))},
        Close: {
            "prices": zeros,
            "flows_kw": zeros,
            "iterations": 1,
            "residual_kw": 0,
            "converged": True,
            "absent": (),
        },
    }

    def send(kind, **fields):
        message = kind(**header | usual[kind] | fields)
        return asyncio.run(responder.hear(message)) if responder.concerns(message) else None

    send(Open)
    return send, worker


def test_a_repeated_request_is_answered_from_memory_and_a_late_one_not_at_all(owner_side):
    send, worker = owner_side
    answer, calls = send(Ask, round=2), worker.calls
    assert answer.round == 2
    assert (send(Open), send(Ask, round=2), send(Ask, round=1), worker.calls) == (None, answer, None, calls)


def test_requests_of_another_cycle_or_of_a_replaced_leader_are_ignored(owner_side, snapshot):
    send, _ = owner_side
    for stale in ({"ticket": "f" * 16}, {"cycle": snapshot.time - timedelta(minutes=30)}, {"term": 4}):
        assert send(Ask, round=1, **stale) is None
    assert send(Ask, round=7)
    send(Open, term=6)
    assert send(Ask, round=8) is None
    assert send(Ask, round=1, term=6)


@pytest.mark.parametrize("fault", [{"prices": b""}, {"penalties": pack(np.zeros(7))}, {"firm": (7,)}])
def test_an_impossible_request_does_not_use_up_its_round(owner_side, fault):
    send, _ = owner_side
    with pytest.raises(BadMessage):
        send(Ask, round=1, **fault)
    assert send(Ask, round=1)


def test_no_plan_comes_of_other_links_or_of_a_round_that_was_missed(owner_side, district):
    send, _ = owner_side
    send(Ask, round=1)
    with pytest.raises(PlanningError, match="missed"):
        send(Close, keep=(1, 2))
    with pytest.raises(PlanningError, match="from hub-1 to umar-1"):
        send(Open, term=6, links=links_of(district)[1:])
