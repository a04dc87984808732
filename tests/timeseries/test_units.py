import numpy as np
import pytest

from ehubd.config.series import SeriesOptions
from ehubd.errors import InputError
from ehubd.timeseries import AMBIENT, IRRADIANCE, PRICE, Column, parse_series

HEAT = Column("heat", "power")
START = 1_705_276_800


def read(header, cells, column, minutes=60, **options):
    rows = "".join(f"{START + 60 * minutes * n}\t{cell}\n" for n, cell in enumerate(cells))
    return parse_series(f"time\t{header}\n{rows}", "log.csv", [column], SeriesOptions(**options))


def values(header, cells, column, **options):
    return read(header, cells, column, **options).values[column.name]


@pytest.mark.parametrize(
    ("quantity", "written", "meant", "headers"),
    [
        ("temperature", 41, 5, "t_f|T (F)|TempF|T °F|T deg F|T [degrees Fahrenheit]|t_degF_avg|T/°F|T in ℉"),
        ("temperature", 41, 5, "Temp, °F (LGR S/N: 12, SEN S/N: 12, LBL: Outside)|T (avg, °F)|T (°F )"),
        ("temperature", 278.15, 5, "t2m_K|T [K]|T kelvin"),
        ("temperature", 50, 5, "T [0.1 °C]|T (1/10 °C)"),
        ("temperature", 21, 21, "Room K|T (Room 1)|T [north]|T [2]|Temp, °C (LGR S/N: 1)|WH temp"),
        ("power", 2000, 2, "Q in W|Q/W|heat_w|Q Watt|Q [J/s]|Q (Wth)|Q [Wh]|Q [Wh/h]"),
        ("power", 2, 2, "Q kW avg|kW.mean|HeatkW|Q (A)|wh_power|Q [avg]|Q (kWh/h)|Q [kW] [1]"),
        ("power", 2, 2, "Q (HP)|q_kw (15 min)|q_kw [Kitchen]|q_cal|Q (1 h)"),
        ("power", 0.002, 2, "load_mw|Q [MW]|Q (MWh)"),
        ("power", 2e6, 2, "Q [mW]|q_mW"),
        ("power", 6.8243, 2, "Q [kBtu/h]|q_kbtu_hr|Q (MBH)|Q [kBtu]"),
        ("power", 7.2, 2, "Q [MJ/h]|Q [MJ]"),
        ("irradiance", 1.8, 500, "G [MJ/m²]|g_mj_m2|G (MJ m-2)|G [MJ/m^2/h]"),
        ("irradiance", 180, 500, "G [J/cm²]"),
        ("irradiance", 500, 500, "G [Wh/m²]|G (W m^-2)|g_wm2|G [W/m**2]"),
        ("irradiance", 158.5, 500, "G [Btu/h/ft²]"),
        ("price", 12, 0.12, "price_ct_kwh|Preis in Cent/kWh|price_cents_per_kwh|Preis [Rp./kWh]|price p/kWh"),
        ("price", 12, 0.12, "pris (øre/kWh)|price [EURct/kWh]|prix (c€/kWh)|kwh_price_ct|Price/kWh (ct)"),
        ("price", 120, 0.12, "price_eur_mwh|Price €/MWh|Preis [Euro/MWh]|Price[Currency/MWh]|price_mwh"),
        ("price", 0.12, 0.12, "SEK_per_kWh|price [CHF_kWh]|spot price kWh"),
    ],
)
def test_a_unit_in_the_header_is_converted(quantity, written, meant, headers):
    for header in headers.split("|"):
        found = values(header, [written] * 3, Column(header, quantity))
        assert found == pytest.approx([meant] * 3, rel=1e-3), header


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("heat [m³/h]", "m³/h"),
        ("heat (l/min)", "l/min"),
        ("heat [tons]", "tons"),
        ("heat [MBtu/h]", "MBtu/h"),
        ("heat [PS]", "PS"),
        ("heat (hp)", "hp"),
        ("heat (kVA)", "kVA"),
        ("heat [%]", "%"),
        ("heat\n\tkg/h", "kg/h"),
    ],
)
def test_a_stated_unit_is_never_taken_as_absent(header, named):
    with pytest.raises(InputError, match=f"is in '{named}'.*--unit"):
        values(header, [1, 2], HEAT)
    assert values(header, [1, 2], HEAT, units={"heat": "W"}).tolist() == [0.001, 0.002]


def test_a_unit_in_a_cell_counts_before_the_headers():
    assert values("heat [kW]", ["500 W", "2", "500 mW"], HEAT) == pytest.approx([0.5, 2, 0.0005])


def test_a_column_of_units_is_used():
    assert values("heat\tunit", ["500\tW", "2\tkW"], HEAT) == pytest.approx([0.5, 2])


@pytest.mark.parametrize(
    ("header", "cells", "column", "cause"),
    [
        ("price [EUR/kWh]", [80, 90], PRICE, "would cost 85 EUR a kWh"),
        ("price\tcurrency", ["1 /kWh\tEUR", "1 /kWh\tPLN"], PRICE, "mixes prices in EUR and in PLN"),
        ("price", ["1 EUR/MWh", "1 NOK/MWh"], PRICE, "mixes prices in EUR and in NOK"),
        ("ambient [°C]", [280, 281], AMBIENT, "too warm for air in °C"),
        ("price [haléř/kWh]", [1], PRICE, "no known unit of price"),
        ("price_millicent_kwh", [1], PRICE, "no known unit of price"),
        ("flow, l/min", [1], Column("flow, l/min", "power"), "no known unit of power"),
        ("ambient [K]", [5, 6], AMBIENT, "too cold for air in K"),
        ("Temperature", [21, 21.5] * 12, AMBIENT, "as a room does.*--ambient"),
        ("Outside north\tOutside south", ["1\t2"], AMBIENT, "more than one column.*--ambient"),
        ("Outlet temp\tRoom temperature", ["1\t2"], AMBIENT, "no column 'ambient_c'.*--ambient"),
        ("heat [kW]", np.cumsum([1, 2, 3] * 20), HEAT, "only rises, as an energy counter does"),
    ],
)
def test_values_that_belie_their_header_are_refused(header, cells, column, cause):
    with pytest.raises(InputError, match=cause):
        values(header, cells, column)


@pytest.mark.parametrize(
    "headers",
    [
        "Außentemperatur [°C]|Vorlauftemperatur [°C]|Temperatur",
        "Outdoor temperature|Outdoor humidity|Outdoor dew point|Indoor temperature",
        "OAT|Supply air temp|Outside air damper [%]",
        "T_out|T_in|Output temp",
        "Temp, °C (LBL: Outside)|Temp, °C (LBL: Boiler)|RH, % (LBL: Outside)",
        "temperature_2m (°C)|apparent_temperature (°C)|soil_temperature_0cm (°C)",
        "Dry Bulb|Wet Bulb|Temperature",
    ],
)
def test_the_outdoor_column_is_found_among_others(headers):
    names = headers.split("|")[::-1]
    assert values("\t".join(names), ["\t".join(["30"] * (len(names) - 1) + ["3"])], AMBIENT).tolist() == [3]


def test_the_global_radiation_is_found_among_others():
    header = "Diffuse radiation\tDirect radiation\tGlobalstrahlung [W/m²]"
    assert values(header, ["1\t2\t3"], IRRADIANCE).tolist() == [3]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("header", ["heat [kWh]", "heat"])
def test_a_counter_gives_the_power_through_resets_and_dropouts(seed, stamps, header):
    random = np.random.default_rng(seed)
    power_kw = random.uniform(1, 9, 400) * (random.random(400) > 0.3)
    readings = 5000 + np.append(0, np.cumsum(power_kw / 4))
    readings[200:] -= readings[200]
    readings[[50, 51, 300]] = 0, 0, 65535
    series = read(header, readings, HEAT, minutes=15, stamps=stamps)
    found = series.values["heat"][1:] if stamps == "end" else series.values["heat"][:-1]
    whole = np.ones(400, bool)
    whole[[49, 50, 51, 199, 299, 300]] = False
    assert found[whole] == pytest.approx(power_kw[whole])
    assert np.nanmax(found) < 9
    assert "as a counter" in series.reading


def test_a_counter_that_starts_again_each_day():
    power_kw = np.random.default_rng(0).uniform(1, 9, (5, 24))
    found = values("heat_kwh", (np.cumsum(power_kw, axis=1) - power_kw).ravel(), HEAT).reshape(5, 24)
    assert found[:, :-1] == pytest.approx(power_kw[:, :-1])


def test_energy_for_each_interval_is_no_counter_unless_the_user_says_so():
    cells = [0, 0, 1, 1, 1, 0] * 8
    assert values("heat [kWh]", cells, HEAT, minutes=15).tolist() == [4 * cell for cell in cells]
    assert values("heat [kWh]", [1, 1, 3], HEAT, energy="counter")[:2].tolist() == [0, 2]
    assert values("heat [kWh]", [28_000] * 3, HEAT)[:2].tolist() == [0, 0]


@pytest.mark.parametrize("fault", [-999, -9999, 65535, 32767, -3276.8, 4294967295, 777, -400, 1e30])
def test_codes_and_spikes_in_power_are_missing_and_noted(fault):
    cells = [30, 32, 28] * 100
    cells[100] = fault
    series = read("heat_kw", cells, HEAT)
    assert np.flatnonzero(np.isnan(series.values["heat"])).tolist() == [100]
    assert "1 value(s) of 'heat_kw'" in series.notes[0]


def test_recurring_peaks_and_values_that_only_look_like_codes_are_kept():
    assert np.isfinite(values("heat_kw", ([1] * 47 + [40]) * 10, HEAT)).all()
    assert np.isfinite(values("heat_w", [9000, 9999, 11000], HEAT)).all()
    assert np.isfinite(values("heat_kw", [1, 2] * 50 + [400], HEAT, spikes="keep")).all()
    assert np.isfinite(values("price [EUR/MWh]", [50] * 300 + [4000, -500], PRICE)).all()


def test_a_temperature_spike_is_missing_but_a_front_is_kept():
    found = values("ambient_c", [1, 2, 85, 2, 1, 1, 18, 18, 19, 18], AMBIENT)
    assert np.flatnonzero(np.isnan(found)).tolist() == [2]
