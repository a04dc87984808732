"""A service's back-off outlasts the process."""

from datetime import timedelta

import pytest

from ehubd.forecast import Forecaster

PATH = "/v1/forecast"


@pytest.fixture
def life(nest, web, now, tmp_path):
    """Start anew some minutes on, and return the weather's problem."""
    weather = {"type": "open-meteo", "latitude": 47.4, "longitude": 8.6, "url": web.url + PATH}
    site = nest.changed({"forecast": {"weather": weather}})

    def live(minutes):
        forecaster, time = Forecaster(site, tmp_path), now + timedelta(minutes=minutes)
        forecaster.refresh(time)
        return forecaster.forecast(time).status["weather"].problem

    return live


def test_a_crash_loop_obeys_retry_after(life, web):
    web.replies[PATH] = (429, "slow down", {"Retry-After": 5 * 3600})
    assert all("slow down" in life(minutes) for minutes in (0, 1, 2, 200))
    assert len(web.requests) == 1
    life(301)
    assert len(web.requests) == 2


def test_waits_go_on_doubling_across_restarts(life, web):
    web.replies[PATH] = (403, "no")
    for hours in range(8):
        life(60 * hours)
    assert len(web.requests) == 4


def test_a_request_that_ends_the_process_is_not_repeated_at_once(life, web, monkeypatch):
    def die(*_):
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr("ehubd.forecast.download.Session.get", die)
        with pytest.raises(SystemExit):
            life(0)
    life(0.2)
    assert not web.requests
    life(2)
    assert len(web.requests) == 1
