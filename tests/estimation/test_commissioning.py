from datetime import timedelta

from ehubd.estimation.identification.assessment import identify
from ehubd.estimation.identification.records import from_observations
from ehubd.study.loop import simulate
from ehubd.study.scenario import Scenario


def test_a_week_in_shadow_mode_halves_the_comfort_violation_for_little_more_heat(nest):
    week = simulate(nest, "standard", Scenario(7)).observations
    result = identify(from_observations(week, "dfab", nest.control.step))
    assert result.rmse_k < result.persistence_rmse_k
    model = result.fit.network.model(result.fit.parameters, nest.control.step_minutes).model_dump(mode="json")
    fitted = nest.changed({"estimator": {"method": "kalman"}, "buildings": {"dfab": {"model": model}}})

    later = Scenario(2, start=week[0].time + timedelta(days=7))
    before, after = (
        simulate(site, "distributed", later, plant_site=nest).recording.kpis() for site in (nest, fitted)
    )

    assert after["comfort_violation_kh"] < 0.5 * before["comfort_violation_kh"]
    assert after["room_heat_kwh"] < 1.04 * before["room_heat_kwh"]
