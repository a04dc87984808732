import re
from datetime import UTC, datetime

import pytest

from ehubd.errors import InputError
from ehubd.site import load_site
from ehubd_hil.rig.rig import on_the_rig
from ehubd_hil.scenarios.script import Scenario, load_scenarios, shipped_files
from ehubd_hil.scenarios.terms import NotApplicable, actuator_keys, any_keys, duration, sensor_keys


@pytest.fixture
def load(tmp_path, nest):
    def read(body, encoding="utf-8"):
        (file := tmp_path / "own.yaml").write_bytes(
            f"version: 1\nscenarios:\n  own:\n{body}\n".encode(encoding)
        )
        return load_scenarios(nest, [file])["own"]

    return read


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90 s", 90),
        ("1.5h", 5400),
        ("2 Steps + 5 min", 3900),
        ("timeout + 2 passes", 32),
        ("2 recoveries", 600),
    ],
)
def test_durations(nest, text, seconds):
    assert duration(text).seconds(nest) == seconds


@pytest.mark.parametrize("text", ["5", "1,5 h", "-5 min", "min", "5 min +", "8 days", "1e9 s", "5 m", None])
def test_unclear_durations_are_refused(text):
    with pytest.raises(ValueError, match=r"expected a duration|longer than"):
        duration(text)


def test_targets_resolve_on_any_site(nest, district):
    assert actuator_keys(district, ["first hub"]) == ["hub-1/heat_pump", "hub-1/boiler"]
    assert actuator_keys(nest, ["the Last  zone", "nothing", "every boiler"]) == ["dfab/zones/574"]
    assert sensor_keys(district, ["last tank", "weather/ambient"]) == ["hub-3/tank", "weather/ambient"]
    assert any_keys(district, ["last handshake"]) == actuator_keys(district, ["last handshake"])
    with pytest.raises(NotApplicable):
        actuator_keys(nest, ["first boiler"])


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("wiat: 5 min", r"steps\[1\].wiat: unknown action; did you mean 'wait'"),
        ("wait: 5", "expected a duration"),
        ("wait", "duration: is required"),
        ("break_sensor: frist zone", "did you mean 'first zone'"),
        ("break_sensor: {target: dfab/zones/999}", "there is no sensor 'dfab/zones/999'"),
        ("break_sensor: {target: first zone, how: smoke}", "how: expected 'bad_status'"),
        ("expect: {within: 5 min}", "expects nothing"),
        ("expect: {plc: []}", "expects nothing"),
        ("expect: {on: first zone}", "needs `fault`"),
        ("expect: {plc: nothing, whithin: 1 h}", "did you mean 'within'"),
        ("{wait: 1 h, mend: }", "expected one action"),
        ("mend: now", "takes no value"),
        ("step_clock: {forward: 1 h, back: 1 h}", "either forward or back"),
    ],
)
def test_a_bad_step_is_refused_with_its_line(load, step, message):
    with pytest.raises(InputError, match=f"own.yaml:6: .*{message}"):
        load(f"    steps:\n      - mend\n      - {step}")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("site: {safety: {max_held_step: 1}}", "did you mean 'max_held_steps'"),
        ("start: 01/02/2021", "expected a date"),
        ("stage: moon", "unknown stage"),
        ("before: [{signal: SIGKILL}]", "needs a running daemon"),
    ],
)
def test_a_bad_key_is_refused_with_its_line(load, key, message):
    with pytest.raises(InputError, match=f"own.yaml:4: .*{message}"):
        load(f"    {key}\n    steps: [mend]")


def test_a_file_saved_on_windows_reads_the_same(load):
    body = "    about: Küche\n    steps:\n      - wait: 5 min"
    assert load(body.replace("\n", "\r\n"), "utf-16") == load(body, "cp1252") == load(body)


def test_a_name_may_be_used_once(nest):
    with pytest.raises(InputError, match="already a scenario named 'normal'"):
        load_scenarios(nest, shipped_files()[:1] * 2)


def test_the_clock_changes_are_found_in_the_sites_own_zone(nest):
    def first_step(start, zone):
        return Scenario(start=start, steps=["mend"]).first_step(nest.changed({"timezone": zone}))

    load_scenarios(nest, [])
    assert first_step("spring forward", "Europe/Zurich") == datetime(2021, 3, 28, 0, 30, tzinfo=UTC)
    assert first_step("fall back", "Australia/Sydney") == datetime(2021, 4, 3, 15, 30, tzinfo=UTC)
    assert first_step("2021-07-01T06:10", "Europe/Zurich") == datetime(2021, 7, 1, 4, tzinfo=UTC)


def test_the_rig_cuts_a_site_off_from_all_that_is_real(nest, tmp_path):
    real = nest.changed(
        {
            "state_dir": "/var/lib/ehubd",
            "monitoring": {"host": "0.0.0.0"},
            "opcua": {
                "endpoint": "opc.tcp://plc.invalid:4840",
                "security": {"certificate": "a", "private_key": "b", "server_certificate": "c"},
            },
            "forecast": {"weather": {"type": "open-meteo", "latitude": 47, "longitude": 8}},
            "tariff": {"dynamic": {"url": "https://prices.invalid/"}},
        }
    )
    site = on_the_rig(real, tmp_path, 60, port=12345)
    assert (site.opcua.endpoint, site.opcua.security) == ("opc.tcp://127.0.0.1:12345", None)
    assert (site.monitoring.host, site.monitoring.port) == ("127.0.0.1", 0)
    assert (site.forecast.weather, site.tariff.dynamic) == (None, None)
    assert site.state_dir.is_relative_to(tmp_path)


def test_every_shipped_step_is_explained_in_words(nest):
    scenarios = load_scenarios(nest, shipped_files())
    steps = [step.explained() for one in scenarios.values() for step in (*one.before, *one.steps)]
    assert all(meaning.endswith(".") and ": ." not in meaning for _, meaning in steps)
    assert not any(
        re.search(r"\w\(\w+=", written) for written, _ in steps
    )  # as the repr of an object would have
    assert [step.explained() for step in scenarios["sensor-nan"].steps] == [
        ("break_sensor (target: first tank; how: nan)", "Make sensors fail."),
        (
            "expect (plc: first hub; fault: sensor; on: first tank; within: 4 passes + 1 min; for: 5 passes)",
            "Check within 4 passes + 1 min, and for 5 passes more: the PLC controls first hub, and ehubd the "
            "rest; ehubd reports a fault of the kind “sensor”; that fault is on first tank.",
        ),
    ]


UNFIT = """version: 1
scenarios:
  fits: {steps: [mend]}
  unfit:
    before: [{edit_site: {target: first heat pump, keys: {actuator: {safe_value: -5}}}}]
    steps: [mend]
"""


def test_ones_own_scenario_must_fit_the_site_only_if_it_is_chosen(nest, tmp_path):
    (file := tmp_path / "own.yaml").write_text(UNFIT)
    assert list(load_scenarios(nest, [file], ["fits"])) == ["fits"]
    with pytest.raises(InputError, match=r"own.yaml:5: .*-5 lies outside"):
        load_scenarios(nest, [file])


def test_a_shipped_scenario_that_does_not_fit_is_skipped_with_the_reason(nest, tmp_path, monkeypatch):
    monkeypatch.setattr("ehubd_hil.scenarios.script.SHIPPED", tmp_path)
    (tmp_path / "shipped.yaml").write_text(UNFIT)
    with pytest.raises(NotApplicable, match=r"does not fit this site: .*-5 lies outside"):
        load_scenarios(nest, shipped_files())["unfit"].edited(nest)


@pytest.mark.parametrize("change", [{"without_handshake": True}, {"keys": {"valve": {"handshake": None}}}])
def test_a_valve_that_cools_keeps_its_handshake(change):
    scenario = Scenario(before=[{"edit_site": {"target": "first cooled zone", **change}}], steps=["mend"])
    with pytest.raises(NotApplicable, match="cannot do without its handshake"):
        scenario.edited(load_site("campus"))
