"""The key figures, worded for people."""

from collections.abc import Mapping

from ehubd.devices.paper import cost_only_devices
from ehubd.site import Site

Kpis = Mapping[str, float]

_FORMATS = {
    "electricity_cost": ("Electricity cost", None, 2),
    "electricity_kwh": ("Electricity", "kWh", 1),
    "room_heat_kwh": ("Room heat", "kWh", 1),
    "comfort_violation_kh": ("Comfort violation", "K·h", 2),
    "tank_violation_kh": ("Tank violation", "K·h", 2),
    "heat_pump_starts": ("Heat pump starts", "", 0),
    "peak_electric_kw": ("Peak electric power", "kW", 1),
    "corrected_total_cost": ("Cost with stored heat corrected", None, 2),
    "too_cold_kh": ("Rooms too cold", "K·h", 2),
    "valve_openings": ("Valve openings", "", 0),
}
_WHOLE_BILL = {
    "total_cost": ("Total cost", None, 2),
    "fuel_kwh": ("Fuel", "kWh", 1),
    "fuel_cost": ("Fuel cost", None, 2),
    "peak_cost": ("Peak charge", None, 2),
    "feed_in_revenue": ("Feed-in revenue", None, 2),
    "beyond_grid_limits_kwh": ("Beyond the grid's limits", "kWh", 2),
}
"""These come first on a site whose bill holds more than its machines' electricity."""
_COOLING = {
    "room_cold_kwh": ("Room cold", "kWh", 1),
    "too_warm_kh": ("Rooms too warm", "K·h", 2),
    "cold_tank_violation_kh": ("Cold tank violation", "K·h", 2),
    "chiller_starts": ("Chiller starts", "", 0),
    "changeovers": ("Changeovers", "", 0),
    "condensation_hours": ("Cooled below the dew point", "h", 2),
}


def bill_key(site: Site) -> str:
    """Return the key figure by which runs of a site are compared."""
    return "total_cost" if cost_only_devices(site.hubs) else "electricity_cost"


def worded(site: Site, kpis: Kpis) -> dict[str, tuple[str, str, str]]:
    """Return each key figure's label, value and unit."""
    formats = _WHOLE_BILL | _FORMATS if cost_only_devices(site.hubs) else _FORMATS
    if any(hub.changeover_rule for hub in site.hubs.values()):
        formats = formats | _COOLING
    return {
        key: (
            label,
            f"{kpis[key]:,.{decimals if abs(kpis[key]) < 1000 else 0}f}",
            site.tariff.currency if unit is None else unit,
        )
        for key, (label, unit, decimals) in formats.items()
    }


def kpi_rows(site: Site, columns: Mapping[str, Kpis]) -> list[list[str]]:
    """Return a table, header first, with a row a key figure and a column a run."""
    runs = [worded(site, kpis) for kpis in columns.values()]
    rows = [["", *columns]]
    for key, (label, _, unit) in runs[0].items():
        rows.append([f"{label} ({unit})" if unit else label, *(run[key][1] for run in runs)])
    return rows


def change(value: float, reference: float) -> str:
    """Word how far a value is above a reference, in percent of its size."""
    if abs(reference) < 0.005:
        return "–"
    percent = 100 * (value - reference) / abs(reference)
    return f"{percent:+,.{2 if abs(percent) < 10 else 1 if abs(percent) < 100 else 0}f} %"
