"""How long a verdict on a meter stands, and whom it names."""

import pytest

from bench.late_meters import BATTERY, NOON, site_of
from ehubd.devices.meters import Meters, Row
from ehubd.loop.controllers.electric.meter_check import MeterCheck, frozen
from ehubd.model.signals import Tick


@pytest.fixture
def check():
    return MeterCheck(Meters("home", site_of(BATTERY | {"pv": {"peak_kw": 8}}).hubs["home"]))


def show(check, begin, end, **kw):
    for second in range(begin, end, 15):
        check.update(Row({f"home/{role}": value for role, value in kw.items()}), Tick(second, NOON, 15))


@pytest.mark.parametrize(("kw", "stands"), [(0.0, False), (3.0, True)])
def test_a_lone_grid_meter_that_stood_at_zero_is_tried_again_after_an_hour(check, kw, stands):
    show(check, 0, 60, grid=kw)
    check.convict("home/grid", frozen(kw, "it used to flicker"))
    show(check, 60, 3000, grid=kw)
    assert "home/grid" in check.verdicts
    show(check, 3000, 3800, grid=kw)
    assert ("home/grid" in check.verdicts) == stands


def test_a_meter_that_rests_at_zero_is_not_blamed_alone_for_anothers_offset(check):
    for minute in range(15):
        kw = 1 + minute / 100
        show(check, 60 * minute, 60 * minute + 60, grid=kw, load=kw + 4, pv=0.0, battery=minute / 1000)
    (verdict,) = check.verdicts.values()
    assert "home/load" in verdict.problem
