import json
from datetime import UTC, datetime

import numpy as np
import pytest
import yaml

from ehubd.config.dynamics import load_model
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord
from ehubd.site import load_site
from ehubd.telemetry.recorder import Recorder

COLUMNS = ("--zone", "room:heat", "--ambient", "out", "--irradiance", "sun")


def write_log(path, records, **columns):
    columns = {"out": records.weather[:, 0], "sun": records.weather[:, 1], **columns}
    rows = [
        ",".join([datetime.fromtimestamp(time, UTC).isoformat(), *(f"{value:.3f}" for value in values)])
        for time, *values in zip(records.times, *columns.values(), strict=True)
    ]
    path.write_text("\n".join([",".join(["time", *columns]), *rows]))
    return path


@pytest.fixture
def log(rooms, tmp_path):
    records = rooms(days=6)
    return write_log(tmp_path / "log.csv", records, room=records.zones_c[:, 0], heat=records.heat_kw[:, 0])


def test_measured_building(ehubd, shared):
    path = shared / "data" / "building-33-days.csv"
    status, out, _ = ehubd("identify", path, "--zone", "Ti:Ph", "--ambient", "Ta", "--json")
    result = json.loads(out)
    assert (status, result["warnings"]) == (0, [])
    assert result["rmse_k"] == result["rmse_by_estimator_k"][result["estimator"]] <= 0.31
    assert result["rmse_by_estimator_k"]["kalman"] <= 0.27
    assert result["persistence_rmse_k"] == pytest.approx(0.91, abs=0.005)


def test_hourly_logs_with_one_meter_give_a_model_that_a_half_hourly_site_loads(ehubd, rooms, nest, tmp_path):
    records, names = rooms(zones=2, days=6), ["<b>371", "472"]
    columns = {f"AI:{n}": records.zones_c[:, n] for n in (0, 1)}
    columns |= {f"AO:{n}": records.heat_kw[:, n] / 0.016 for n in (0, 1)}
    log = write_log(tmp_path / "log.csv", records, **columns, meter_w=1000 * records.heat_kw.sum(axis=1))
    site, document = tmp_path / "site.yaml", nest.as_document()
    zones = {name: {"max_heat_kw": 1.6, "min_c": 20, "max_c": 24} for name in names}
    model = {"step_minutes": 30, "A": [[0.9, 0], [0, 0.9]], "B": [[1, 0], [0, 1]], "E": [[0.1, 0], [0.1, 0]]}
    document["buildings"] = {"house": {"supplied_by": list(nest.hubs), "zones": zones, "model": model}}
    site.write_text(yaml.safe_dump(document, sort_keys=False))

    words = ("--zone", "AI:0:AO:0", "AI:1:AO:1", "--meter", "meter_w", *COLUMNS[2:], "--site", site)
    outputs = ("--output", tmp_path / "model.yaml", "--report", tmp_path / "report.html")
    status, out, _ = ehubd("identify", log, *words, *outputs)

    assert (status, "RMSE 0.0" in out) == (0, True)
    site.write_text(
        yaml.safe_dump(
            document | {"buildings": {"house": document["buildings"]["house"] | {"model": "model.yaml"}}}
        )
    )
    model = load_site(site).buildings["house"].model
    assert (model.step_minutes, sorted(model.zones)) == (30, sorted(names))
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;371" in report
    assert "<b>371" not in report


def test_a_journal_gives_what_the_same_data_give_as_csv(ehubd, rooms, log, tmp_path):
    records, recorder = rooms(days=6), Recorder(tmp_path, 30, pytest.fail)
    recorder.start()
    for row, time in enumerate(records.times[1:]):
        observation = Observation(
            time=datetime.fromtimestamp(time, UTC),
            minutes=60,
            ambient_c=records.weather[row, 0],
            irradiance_w_m2=records.weather[row, 1],
            zones_c={"house": {"room": records.zones_c[row + 1, 0]}},
            heat_kw={"house": {"room": records.heat_kw[row, 0]}},
        )
        recorder.add(CycleRecord(time=observation.time, source="released", observation=observation))
    recorder.close()
    journal, csv = (
        json.loads(ehubd("identify", *words, "--json")[1]) for words in ([tmp_path], [log, *COLUMNS])
    )
    assert journal["rmse_k"] == pytest.approx(csv["rmse_k"], abs=0.02)  # it lacks the first row
    assert (
        "no building 'hose'; did you mean 'house'?"
        in ehubd("identify", recorder.path, "--building", "hose")[2]
    )
    assert ehubd("identify", tmp_path, "--output", recorder.path)[0] == 2


def test_watts_need_their_unit_only_for_the_model_file(ehubd, rooms, log, tmp_path):
    records, output = rooms(days=6), tmp_path / "model.yaml"
    watts = write_log(
        tmp_path / "w.csv", records, room=records.zones_c[:, 0], heat=1000 * records.heat_kw[:, 0]
    )
    assert ehubd("identify", watts, *COLUMNS)[0] == 0
    status, _, err = ehubd("identify", watts, *COLUMNS, "--output", output)
    assert (status, "--unit 'heat=W'" in err, output.exists()) == (2, True, False)
    ehubd("identify", watts, *COLUMNS, "--output", output, "--unit", "heat=W")
    from_watts = load_model(output)
    ehubd("identify", log, *COLUMNS, "--output", output)
    np.testing.assert_allclose(from_watts.B, load_model(output).B, rtol=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "--zone TEMP_COL:HEAT_COL and --ambient"),
        (("--zone", "room", "--ambient", "out"), "--zone room: write TEMP_COL:HEAT_COL"),
        (("--zone", "room:power", "--ambient", "out"), "log.csv: has no column 'power'"),
        (("--zone", "room:heat", "sun:heat", "--ambient", "out"), "give --meter"),
        ((*COLUMNS, "--site", "nest"), "one --zone for each"),
        ((*COLUMNS, "--site", "district"), "give --building"),
        ((*COLUMNS, "--timezone", "Mars"), "--timezone: 'Mars' is not a time zone"),
        ((*COLUMNS, "--unit", "W"), "COLUMN=UNIT"),
    ],
)
def test_bad_arguments(ehubd, log, words, message):
    status, out, err = ehubd("identify", log, *words)
    assert (status, out) == (2, "")
    assert message in err


def test_the_data_are_never_overwritten(ehubd, log):
    before = log.read_text()
    assert ehubd("identify", log, *COLUMNS, "--output", log)[0] == 2
    assert log.read_text() == before


@pytest.mark.parametrize("rows", [2, 3, 30])
def test_too_short_a_log_is_refused(ehubd, log, rows):
    log.write_text("\n".join(log.read_text().splitlines()[:rows]))
    status, _, err = ehubd("identify", log, *COLUMNS)
    assert (status, "log.csv: covers only" in err) == (2, True)


@pytest.mark.parametrize("signed", [True, False])
def test_a_log_that_turns_to_cooling_gives_the_rooms_true_response(ehubd, rooms, tmp_path, signed):
    def fitted(*words, **columns):
        log = write_log(tmp_path / "log.csv", records, **columns)
        return json.loads(ehubd("identify", log, *COLUMNS, *words, "--json")[1])

    heated = records = rooms(days=6)
    expected = fitted(room=records.zones_c[:, 0], heat=records.heat_kw[:, 0])["zones"]["room"]
    records = rooms(days=6, cools_from_hour=48)
    heat_kw = records.heat_kw[:, 0] if signed else heated.heat_kw[:, 0]
    result = fitted("--cooling", "mode", room=records.zones_c[:, 0], heat=heat_kw, mode=np.arange(144) >= 48)
    assert (result["warnings"], result["rmse_k"] < 0.1) == ([], True)
    assert result["zones"]["room"]["response_k_per_kw"] == pytest.approx(
        expected["response_k_per_kw"], rel=0.1
    )
