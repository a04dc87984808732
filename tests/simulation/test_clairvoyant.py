"""The benchmark's yardstick, which knows the true plant and the future."""

import pytest

from bench.clairvoyant import clairvoyant, share_of_the_way
from ehubd.site import load_site
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario


@pytest.mark.slow
def test_it_keeps_the_bands_and_no_controller_is_cheaper():
    site, scenario = load_site("nest"), Scenario(1)
    best = clairvoyant(site, scenario).kpis()
    standard, ours = (simulate(site, name, scenario).recording.kpis() for name in ("standard", "distributed"))
    assert best["too_cold_kh"] + best["tank_violation_kh"] < standard["too_cold_kh"] + 0.1
    bills = (kpis["corrected_electricity_cost"] for kpis in (ours, standard, best))
    assert 0.5 < share_of_the_way(*bills) < 1


def test_it_refuses_devices_that_it_does_not_know():
    with pytest.raises(ValueError, match="knows no"):
        clairvoyant(load_site("campus"), Scenario(1))
