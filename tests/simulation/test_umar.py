"""A day of `ehubd.Loop` on a plant that this project did not model: NEST's UMAR unit in EnergyPlus."""

import importlib.util
import os
from datetime import date

import pytest


@pytest.mark.slow
def test_a_day_of_umar_is_warm_and_cheaper_than_under_thermostats(shared, tmp_path):
    if not importlib.util.find_spec("pyenergyplus"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the `umar` extra")
    from bench.umar import Ehubd, Plc, Weather, fitted_site, score

    data, day = shared / "data", date(2020, 1, 22)
    loop = Ehubd(fitted_site(shared, tmp_path), Weather(data / "nest-2020.epw"), seed=0)
    ours, theirs = (score(data, day, 1, controller) for controller in (loop, Plc((29, 33), (29, 33))))
    assert ours["Bill (CHF)"] < theirs["Bill (CHF)"]
    assert ours["Too cold (K·h)"] < 1.5 / 7
    assert ours["Tank (K·h)"] < 2 / 7
    assert ours["Starts"] <= theirs["Starts"]
    assert ours["Valve openings"] <= 2 * theirs["Valve openings"]
