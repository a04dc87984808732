import json
from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ehubd.errors import InputError
from ehubd.forecast import Forecaster
from ehubd.model.state import Observation

HOUR = timedelta(hours=1)
ITEMS = "/stac/collections/ch.meteoschweiz.ogd-local-forecasting/items"
KEY = "s3cret/key+0123"


def hourly(now, hours=48, **replaced):
    """From an hour ago, 1 K and 10 W/m² more each hour."""
    lists = {
        "time": [int(now.timestamp()) + 3600 * k for k in range(-1, hours)],
        "temperature_2m": list(range(-1, hours)),
        "shortwave_radiation": [10 * k for k in range(-1, hours)],
    }
    return {"utc_offset_seconds": 0, "hourly_units": {"temperature_2m": "°C"}, "hourly": lists | replaced}


@pytest.fixture
def open_meteo(nest, web, now, tmp_path):
    web.replies["/v1/forecast"] = hourly(now)

    def make(**keys):
        weather = {"type": "open-meteo", "latitude": 47.4, "longitude": 8.6, "url": f"{web.url}/v1/forecast"}
        return Forecaster(nest.changed({"forecast": {"weather": weather | keys}}), tmp_path / "cache")

    return make


def refreshed(forecaster, now):
    forecaster.refresh(now)
    forecast = forecaster.forecast(now)
    return forecast, forecast.status["weather"]


def test_open_meteo_temperatures_are_instants_and_radiation_ends_its_hour(open_meteo, web, now):
    forecast, status = refreshed(open_meteo(model="meteoswiss_icon_seamless"), now)
    assert forecast.ambient_c == pytest.approx(0.25 + np.arange(24) / 2)
    assert forecast.irradiance_w_m2[:4] == (10, 10, 20, 20)
    assert (status.source, status.stale, status.age_seconds, status.problem) == ("open-meteo", False, 0, "")
    assert parse_qs(urlsplit(web.requests[0]).query) == {
        "latitude": ["47.4"],
        "longitude": ["8.6"],
        "hourly": ["temperature_2m,shortwave_radiation"],
        "timeformat": ["unixtime"],
        "past_days": ["1"],
        "models": ["meteoswiss_icon_seamless"],
    }


def test_times_without_an_offset_follow_the_replys_own(open_meteo, web, now):
    times = [f"{now + (k + 1) * HOUR:%Y-%m-%dT%H:%M}" for k in range(-1, 48)]
    web.replies["/v1/forecast"] = hourly(now, time=times) | {"utc_offset_seconds": 3600}
    assert refreshed(open_meteo(), now)[0].ambient_c[0] == pytest.approx(0.25)


def test_only_refresh_fetches_and_only_when_due_even_across_a_restart(open_meteo, web, now):
    first = open_meteo()
    first.check()
    assert first.forecast(now).status["weather"].stale
    assert web.requests == []
    expected, _ = refreshed(first, now)
    restarted = open_meteo()
    assert refreshed(restarted, now)[0] == expected
    for minutes, count in ((30, 1), (59.9, 2), (-600, 3)):
        restarted.refresh(now + timedelta(minutes=minutes))
        assert len(web.requests) == count


def test_the_cache_rides_out_an_outage_until_it_is_too_old(open_meteo, web, now):
    open_meteo().refresh(now)
    web.replies["/v1/forecast"] = (503, "")
    forecaster = open_meteo()
    forecast, status = refreshed(forecaster, now + 5 * HOUR)
    assert (forecast.ambient_c[0], status.stale, status.age_seconds) == (pytest.approx(5.25), False, 5 * 3600)
    assert "HTTP status 503" in status.problem

    later = now + 25 * HOUR
    forecaster.observe(Observation(time=later, ambient_c=-2))
    forecast, status = refreshed(forecaster, later)
    assert (forecast.ambient_c[0], status.stale, status.source) == (-2, True, "persistence")

    web.replies["/v1/forecast"] = hourly(later)
    _, status = refreshed(forecaster, later + HOUR / 2)
    assert (status.stale, status.problem) == (False, "")


def test_the_cache_of_another_place_is_not_used(open_meteo, web, now):
    open_meteo().refresh(now)
    web.replies["/v1/forecast"] = (503, "")
    assert refreshed(open_meteo(latitude=60), now)[1].stale


@pytest.mark.parametrize("text", ['{"version": 2}', '{"version": 1, "iden', "[]", "[" * 100_000])
def test_a_newer_or_damaged_cache_is_set_aside(open_meteo, web, now, tmp_path, text):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/weather.json").write_text(text)
    problem = refreshed(open_meteo(), now)[1].problem
    assert "set aside as weather.unused" in problem
    assert ("versions up to 1, not 2" in problem) == ("2" in text)
    assert (tmp_path / "cache/weather.unused").read_text() == text


def test_a_cache_that_cannot_be_written_costs_no_forecast(open_meteo, now, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    _, status = refreshed(open_meteo(), now)
    assert not status.stale
    assert "the cache is not kept" in status.problem


def test_nulls_are_bridged_or_continued_and_never_zero(open_meteo, web, now):
    temperatures = [7, 7, 7, None, None, 7, 7, 7, 7, 7, 7] + [None] * 38
    web.replies["/v1/forecast"] = hourly(now, temperature_2m=temperatures)
    forecast, status = refreshed(open_meteo(), now)
    assert forecast.ambient_c == pytest.approx([7] * 24)
    assert not status.stale
    assert "no ambient_c for 6 of the next 24 steps" in status.problem


def test_a_short_horizon_is_used_but_counts_as_stale(open_meteo, web, now):
    web.replies["/v1/forecast"] = hourly(now, hours=4)
    forecast, status = refreshed(open_meteo(), now)
    assert forecast.ambient_c[:3] == pytest.approx([0.25, 0.75, 1.25])
    assert forecast.ambient_c[-1] == pytest.approx(2.5)
    assert status.stale


def test_missing_radiation_is_stale_and_falls_back_to_the_sensor(open_meteo, web, now):
    web.replies["/v1/forecast"] = hourly(now, shortwave_radiation=[None] * 49)
    forecaster = open_meteo()
    forecaster.observe(Observation(time=now, irradiance_w_m2=400))
    forecast, status = refreshed(forecaster, now)
    assert (forecast.ambient_c[0], forecast.irradiance_w_m2[0] > 300) == (pytest.approx(0.25), True)
    assert (status.stale, "no irradiance_w_m2" in status.problem) == (True, True)


def test_a_recorded_reply_of_nulls_is_refused(open_meteo, web, now, shared):
    web.replies["/v1/forecast"] = (shared / "data/open-meteo-reply.json").read_bytes()
    _, status = refreshed(open_meteo(), now.replace(month=10, day=18, hour=20))
    assert (status.stale, "sent no temperatures" in status.problem) == (True, True)


def endless(handler):
    handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
    while not handler.server.ended.is_set():
        handler.wfile.write(b" " * 2**16)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((400, {"error": True, "reason": "Latitude must be in range"}), "400: Latitude must be in range"),
        ((429, "slow down"), "HTTP status 429"),
        ("<html>Log in to this network</html>", "did not answer with JSON"),
        ({"latitude": 47.4}, "it lacks 'hourly'"),
        ({"hourly": {"time": [1e9, 1e9 + 3600], "temperature_2m": [1]}}, "differ in length"),
        ({"hourly": {"time": [1e9, 1e9 + 3600], "temperature_2m": [1, 2]}}, "sent no temperatures"),
        ({"hourly": {"time": [1e9, 1e9 + 1]}, "hourly_units": {"temperature_2m": "°F"}}, "in °F, not °C"),
        (lambda handler: handler.answer(200, "{", {"Content-Length": 500}), "cut off"),
        (lambda handler: handler.answer(200, "", {"Content-Length": 2**40}), "limit of 8 MiB"),
        (endless, "limit of 8 MiB"),
        (lambda handler: None, "closed connection"),
        (lambda handler: handler.answer(302, "", {"Location": handler.path}), "redirects too often"),
    ],
)
def test_a_bad_reply_is_explained_and_keeps_the_last_forecast(open_meteo, web, now, reply, cause):
    forecaster = open_meteo()
    forecaster.refresh(now)
    web.replies["/v1/forecast"] = reply
    forecast, status = refreshed(forecaster, now + HOUR)
    assert cause in status.problem
    assert (forecast.ambient_c[0], status.stale) == (pytest.approx(1.25), False)


@pytest.mark.parametrize("opening", [b"", b"HTTP/1.0 200 OK\r\nX-Slow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_silent_or_trickling_server_is_given_up(open_meteo, web, now, opening):
    def trickle(handler):
        handler.wfile.write(opening)
        while not web.ended.wait(0.02):
            handler.wfile.write(b" " if opening else b"")

    web.replies["/v1/forecast"] = trickle
    _, status = refreshed(open_meteo(timeout_seconds=0.2), now)
    assert (status.stale, "no complete answer within 0.2 s" in status.problem) == (True, True)


def test_a_redirect_is_followed(open_meteo, web, now):
    web.replies["/old"] = (301, "", {"Location": "/v1/forecast"})
    assert not refreshed(open_meteo(url=f"{web.url}/old"), now)[1].stale


values = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3), lambda inner: st.lists(inner, max_size=3)
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(st.sampled_from(["time", "temperature_2m", "shortwave_radiation"]), st.integers(0, 48), values)
def test_no_value_in_a_reply_breaks_the_forecast(open_meteo, web, now, tmp_path, name, at, value):
    (tmp_path / "cache/weather.json").unlink(missing_ok=True)
    web.replies["/v1/forecast"] = reply = hourly(now)
    reply["hourly"][name][at] = value
    forecast, _ = refreshed(open_meteo(), now)
    assert np.isfinite([forecast.ambient_c, forecast.irradiance_w_m2]).all()


def test_the_key_is_sent_but_never_shown_or_stored(open_meteo, web, now, tmp_path, monkeypatch):
    forecaster = open_meteo(api_key_file=str(tmp_path / "etc/weather-key"))
    with pytest.raises(InputError, match="weather-key: cannot be read"):
        forecaster.check()
    (tmp_path / "weather-key").write_text(f"{KEY}\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert not refreshed(forecaster, now)[1].stale
    assert parse_qs(urlsplit(web.requests[0]).query)["apikey"] == [KEY]
    assert "s3cret" not in (tmp_path / "cache/weather.json").read_text()

    echoes = (
        lambda handler: handler.answer(400, {"reason": f"bad key {KEY} in {handler.path}"}),
        lambda handler: handler.wfile.write(f"{handler.path[-40:]}\r\n".encode()),
    )
    for hours, echo in enumerate(echoes, 1):
        web.replies["/v1/forecast"] = echo
        problem = refreshed(forecaster, now + hours * HOUR)[1].problem
        assert ("***" in problem, "s3cret" in problem) == (True, False)


@pytest.fixture
def meteoswiss(nest, web):
    def make(**keys):
        weather = {"type": "meteoswiss", "point_id": 860000, "point_type_id": 2, "url": f"{web.url}/stac"}
        return Forecaster(nest.changed({"forecast": {"weather": weather | keys}}))

    return make


@pytest.fixture
def publish(web):
    """Add one file of a run: the wanted point, among others with a like id, holds `value(hour)`."""

    def add(run, parameter, value, hours=48):
        name = f"vnut12.lssw.{run:%Y%m%d%H%M}.{parameter}.csv"
        rows = [f"point_id;point_type_id;Date;{parameter}"]
        for point in ("860000;1", "1860000;2", "860000;2", "860000;22"):
            cell = value if point == "860000;2" else lambda hour: 33
            rows += [f"{point};{run + h * HOUR:%Y%m%d%H%M};{cell(h)}" for h in range(hours)]
        web.replies[f"/files/{name}"] = "\r\n".join(rows).encode("latin-1")
        item = web.replies.setdefault(f"{ITEMS}/{run:%Y%m%d}-ch", {"assets": {}})
        item["assets"][name] = {"href": f"{web.url}/files/{name}"}
        return f"/files/{name}"

    return add


def test_meteoswiss_rows_are_picked_by_both_ids_and_end_their_hour(meteoswiss, publish, now):
    publish(now - HOUR, "tre200h0", lambda hour: hour)
    publish(now - HOUR, "gre000h0", lambda hour: 10 * hour)
    forecast, status = refreshed(meteoswiss(), now)
    assert forecast.ambient_c[:2] == pytest.approx([1.75, 2.25])
    assert forecast.irradiance_w_m2[:4] == (20, 20, 30, 30)
    assert (status.source, status.age_seconds, status.problem) == ("meteoswiss", 3600, "")


@pytest.mark.parametrize("hours_ago", [1, 13])
def test_a_partial_run_is_passed_over_for_the_last_whole_one(meteoswiss, publish, now, hours_ago):
    for parameter in ("tre200h0", "gre000h0"):
        publish(now - (hours_ago + 1) * HOUR, parameter, lambda hour: 1)
        publish(now - hours_ago * HOUR, parameter, lambda hour: 5)
    publish(now, "tre200h0", lambda hour: 9)
    publish(now, "rre150h0", lambda hour: 9)
    forecast, status = refreshed(meteoswiss(), now)
    assert (forecast.ambient_c, status.age_seconds) == ((5,) * 24, hours_ago * 3600)


def test_a_run_is_downloaded_once_and_expires_if_no_other_follows(meteoswiss, publish, web, now):
    for parameter in ("tre200h0", "gre000h0"):
        publish(now, parameter, lambda hour: 5)
    forecaster = meteoswiss()
    assert [refreshed(forecaster, now + h * HOUR)[1].stale for h in (0, 3, 15, 25)] == [False] * 3 + [True]
    assert sum(path.startswith("/files") for path in web.requests) == 2


def test_meteoswiss_gaps_and_short_runs(meteoswiss, publish, now):
    publish(now, "tre200h0", lambda hour: "" if hour == 3 else 5, hours=10)
    publish(now, "gre000h0", lambda hour: 50)
    forecast, status = refreshed(meteoswiss(), now)
    assert forecast.ambient_c == pytest.approx([5] * 24)
    assert "no ambient_c for 6 of" in status.problem


def test_meteoswiss_faults_are_explained(meteoswiss, publish, web, now):
    def problem(**keys):
        _, status = refreshed(meteoswiss(**keys), now)
        assert status.stale
        return status.problem

    assert "lists no run of today or yesterday" in problem()
    publish(now, "tre200h0", lambda hour: 5)
    path = publish(now, "gre000h0", lambda hour: 5)
    assert "no point with point_id 7 and point_type_id 2" in problem(point_id=7)
    web.replies[path] = (403, "")
    assert "gre000h0.csv: answered with HTTP status 403" in problem()
    web.replies[path] = "<html></html>"
    assert "does not start with the columns" in problem()
    web.replies[path] = lambda handler: web.ended.wait()
    assert "no complete answer" in problem(timeout_seconds=0.3)
    web.replies[f"{ITEMS}/{now:%Y%m%d}-ch"] = json.dumps({"assets": []})
    assert "STAC item" in problem()
    web.replies[f"{ITEMS}/{now:%Y%m%d}-ch"] = (500, {"code": 500, "description": "Internal error"})
    assert "500: Internal error" in problem()


def test_a_wrong_meteoswiss_point_costs_one_download_a_day(meteoswiss, publish, web, now):
    for parameter in ("tre200h0", "gre000h0"):
        publish(now, parameter, lambda hour: 5)
    forecaster = meteoswiss(point_id=7)
    for step in range(44):
        forecaster.refresh(now + step * HOUR / 2)
    assert sum(path.startswith("/files") for path in web.requests) == 1
