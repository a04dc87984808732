import pytest

from ehubd_hil.plant import Plant
from ehubd_hil.plant.kpis import change, kpi_rows
from ehubd_hil.simulation.overview import last_hours, overview_blocks, period


@pytest.fixture(scope="module")
def recording(district):
    plant = Plant(district)
    plant.advance(3 * 3600)
    return plant.recording()


def test_the_overview_has_the_papers_six_plots_and_they_conserve_heat(district, recording):
    figures, *charts, strips = overview_blocks(district, recording)
    titles = [
        "Room temperatures",
        "Room heat",
        "Ambient temperature",
        "Tank temperature",
        "Heat pump",
        "Demand",
    ]
    assert [chart.title for chart in charts] == titles
    heat_kwh = recording.kpis()["room_heat_kwh"]
    assert sum(line.y.sum() / 2 for line in charts[1].layers) == pytest.approx(heat_kwh)
    assert {item.label: item.value for item in figures.items}["Room heat"] == f"{heat_kwh:.1f}"
    assert len(charts[0].layers) == 1 + len(recording.zones) == 1 + len(strips.rows)


def test_periods_are_worded_in_local_time(district, recording):
    assert period(district, recording) == "15 Dec 2020 00:00 to 15 Dec 2020 03:00 (Europe/Zurich)"
    assert period(district, last_hours(recording, 1)).startswith("15 Dec 2020 02:00 to")


def test_rows_carry_the_sites_currency(district, recording):
    site = district.changed({"tariff": {"currency": "EUR"}})
    rows = kpi_rows(site, {"a": recording.kpis() | {"electricity_cost": 1234.56}})
    assert rows[:2] == [["", "a"], ["Electricity cost (EUR)", "1,235"]]


def test_a_larger_bill_is_a_rise_even_if_prices_are_negative():
    assert [change(-90, -100), change(99, 100), change(1, 0)] == ["+10.0 %", "-1.00 %", "–"]
