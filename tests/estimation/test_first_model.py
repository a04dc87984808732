"""A site without a model: the guess, the advice to fit, and the fit's way into the site."""

import asyncio
import json
from datetime import UTC, datetime

import numpy as np
import pytest

from ehubd import InputError, load_site
from ehubd.daemon.model_review import FIRST_FIT_SECONDS, ModelReview
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Status
from ehubd.telemetry.recorder import Recorder
from ehubd.telemetry.status_page import status_page

SITE = """\
version: 1
name: a/b
state_dir: .
control: {step_minutes: 60, objective: cost}
weather: {ambient: {node: i=1, unit: degC, min: -40, max: 50}}
hubs:
  hub:
    tank: {capacity_kwh_per_k: 2.5, min_c: 28, max_c: 38}
    heat_pump: {cop: 3.5, max_electric_kw: 12}
buildings:
  <b>:
    supplied_by: hub
    zones:
      room: {max_heat_kw: 1.6, min_c: 20, max_c: 24}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


def record(folder, records, heated=True):
    recorder = Recorder(folder, 30, pytest.fail)
    recorder.start()
    for row, time in enumerate(records.times[1:]):
        seen = Observation(
            time=datetime.fromtimestamp(time, UTC),
            minutes=60,
            ambient_c=records.weather[row, 0],
            irradiance_w_m2=records.weather[row, 1],
            zones_c={"<b>": {"room": records.zones_c[row + 1, 0]}},
            heat_kw={"<b>": {"room": heated * records.heat_kw[row, 0]}},
        )
        recorder.add(CycleRecord(time=seen.time, source="released", observation=seen))
    recorder.close()
    return seen.time


class StillClock:
    def __init__(self, time):
        self.now, self.seconds = lambda: time, 0

    def monotonic(self):
        return self.seconds


async def page_after_review(site, time, uptime=0):
    review = ModelReview(site, site.state_dir, clock := StillClock(time))
    clock.seconds = uptime
    review.keep_up()
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
    status = Status(time=time, healthy=True, connected=True, source="plan", models=review.models)
    return status_page(site, status, [])


def test_the_guess_follows_the_zones_and_the_step_and_is_announced(ehubd, file):
    site = load_site(file)
    cold = {"buildings": {"<b>": {"zones": {"cellar": {"max_heat_kw": 0, "min_c": 5, "max_c": 24}}}}}
    for one, minutes in ((site, 60), (site.changed({"control": {"step_minutes": 15}, **cold}), 15)):
        model = one.buildings["<b>"].model
        leak = np.eye(len(model.A)) - model.A
        assert model.step_minutes == minutes
        assert np.linalg.solve(leak, np.array(model.B)[:, 0] * 1.6)[0] == pytest.approx(35)
        assert np.linalg.solve(leak, np.array(model.E)[:, 0]) == pytest.approx(1)
    status, out, err = ehubd("check", file, "--json")
    assert (status, json.loads(out)["guessed_models"], "cautious guess" in err) == (0, ["<b>"], True)


@pytest.mark.parametrize(
    ("days", "heated", "words"),
    [(4, True, "the journal holds 3."), (9, False, "the journal holds 0."), (9, True, "now holds enough")],
)
async def test_the_page_says_when_there_is_enough_to_fit(file, rooms, days, heated, words):
    page = await page_after_review(load_site(file), record(file.parent, rooms(days=days), heated))
    assert words in page
    assert "&lt;b&gt; has no fitted model" in page


async def test_the_page_says_when_a_new_fit_would_predict_better(file, rooms):
    wrong = {"step_minutes": 60, "A": [[0.9]], "B": [[0.1]], "E": [[0.1, 0]]}
    site = load_site(file).changed({"buildings": {"<b>": {"model": wrong}}})
    time = record(file.parent, rooms(days=9))
    assert "A new fit would predict" not in await page_after_review(site, time)
    assert "A new fit would predict" in await page_after_review(site, time, FIRST_FIT_SECONDS)


def test_identify_writes_where_the_site_finds_it_and_only_what_is_better(ehubd, file, rooms):
    def identify():
        return json.loads(ehubd("identify", "--site", file, "--json")[1])

    assert "there is no journal here" in ehubd("identify", "--site", file)[2]
    record(file.parent, rooms(days=6))
    first, site = identify(), load_site(file)
    path = file.with_name(site.fitted_model_file("<b>"))
    assert (first["model"], first["rmse_k"] < first["site_rmse_k"]) == (str(path), True)
    assert site.buildings["<b>"].model.hidden
    assert site.changed({}) == site

    again = identify()
    assert (again["model"], again["site_rmse_k"]) == (None, pytest.approx(again["rmse_k"], abs=1e-3))
    path.write_text(older := "{step_minutes: 60, zones: [room], A: [[0.9]], B: [[0.1]], E: [[0.1, 0]]}")
    assert identify()["model"] == str(path)
    assert [copy.read_text() for copy in file.parent.glob("*.until-*")] == [older]

    file.write_text(SITE + "      annex: {max_heat_kw: 1, min_c: 20, max_c: 24}\n")
    with pytest.raises(InputError, match=r"model\.yaml: was fitted to other zones"):
        load_site(file)
