"""Report blocks for one recording of a plant: the key figures and the paper's six plots."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ehubd.devices.kinds import COOLER_CHANNELS, HEATER_CHANNELS
from ehubd.devices.version1 import STARTS
from ehubd.model.arrays import Array
from ehubd.site import Site
from ehubd.telemetry.report import Band, Block, Chart, Figure, Figures, Layer, Limit, Line
from ehubd.telemetry.rooms import comfort_strips, rooms_of
from ehubd_hil.plant import Recording
from ehubd_hil.plant.groups import Named
from ehubd_hil.plant.kpis import worded

MAX_BANDS = 3
"""More different bands than this would hide each other, so only their outline is drawn."""
_MAIN, *_BACKUPS = (channel for channel in HEATER_CHANNELS if channel.electric)


def period(site: Site, recording: Recording) -> str:
    """Word the time that a recording covers, in the site's zone."""
    start, end = (datetime.fromtimestamp(second, site.zone_info) for second in edges(recording)[[0, -1]])
    return f"{start.day} {start:%b %Y %H:%M} to {end.day} {end:%b %Y %H:%M} ({site.timezone})"


def edges(recording: Recording) -> Array:
    """Return the start of every interval and the end of the last, in POSIX seconds."""
    return np.append(recording.seconds, recording.seconds[-1:] + 3600 * recording.hours[-1:])


def last_hours(recording: Recording, hours: float) -> Recording:
    """Return the end of a recording's series."""
    rows = recording.seconds >= edges(recording)[-1] - 3600 * hours
    series = {name: values for name, values in vars(recording).items() if isinstance(values, np.ndarray)}
    return replace(recording, **{name: values[rows] for name, values in series.items()})


def overview_blocks(site: Site, recording: Recording) -> list[Block]:
    """Return the headline figures, the six plots and each room's comfort."""
    return [headline(site, recording), *plant_blocks(site, recording)]


def plant_blocks(site: Site, recording: Recording) -> list[Block]:
    """Return the six plots and each room's comfort."""
    outside_k = recording.room_c - np.clip(recording.room_c, recording.room_min_c, recording.room_max_c)
    strips = [comfort_strips(site, rooms_of(site), edges(recording), outside_k)] if site.buildings else []
    heats = recording.machines or recording.zones
    return [
        *(_plant_charts(site, recording) if heats else ()),
        *_cooling_charts(site, recording),
        *_balance_charts(site, recording),
        *strips,
    ]


def headline(site: Site, recording: Recording) -> Figures:
    """Return the key figures."""
    kpis = recording.kpis()
    words = worded(site, kpis)
    room_hours = max(float(recording.hours.sum()) * len(recording.zones), 1e-9)
    backup_kwh = {c.label: recording.hours @ recording.machine_kw(c.role).sum(axis=1) for c in _BACKUPS}
    details = {
        "electricity_cost": f"{kpis['electricity_cost'] / (kpis['electricity_kwh'] or 1):.3f} a kWh",
        "electricity_kwh": f"peak {words['peak_electric_kw'][1]} kW",
        "room_heat_kwh": f"to {len(recording.zones):,} room{'' if len(recording.zones) == 1 else 's'}",
        "comfort_violation_kh": f"mean {kpis['comfort_violation_kh'] / room_hours:.3f} K a room",
        "tank_violation_kh": f"at worst {recording.tank_violation_k.max(initial=0):.2f} K",
        STARTS: ", ".join(f"{what}s took {kwh:,.0f} kWh" for what, kwh in backup_kwh.items() if kwh),
    }
    if kpis["room_cold_kwh"]:
        details["room_cold_kwh"] = f"{words['too_warm_kh'][1]} K·h too warm"
    if "total_cost" in words:
        details = {"total_cost": f"fuel {words['fuel_cost'][1]}, peaks {words['peak_cost'][1]}"} | details
    return Figures([Figure(*words[key], detail=detail) for key, detail in details.items()])


def _plant_charts(site: Site, recording: Recording) -> list[Chart]:
    """Return room temperatures, room heat, ambient, tank temperature, heat pump and demand."""
    x = recording.seconds + 1800 * recording.hours
    ambient = [Line("outside air", x, recording.ambient_c, color=6)]
    rooms = _bands("comfort band", recording, recording.room_min_c, recording.room_max_c)
    rooms += _by_room(site, recording, x, recording.room_c)
    tanks = _bands("limits", recording, recording.tank_min_c, recording.tank_max_c)
    tanks += _by_device(recording.tanks, x, recording.tank_c)
    zone = site.zone_info
    charts = [
        Chart("Room temperatures", "°C", rooms, timezone=zone),
        Chart(
            "Room heat", "kW, mean over a step", _room_heat(site, recording), timezone=zone, from_zero=True
        ),
        Chart("Ambient temperature", "°C", ambient, timezone=zone),
        Chart("Tank temperature", "°C", tanks, timezone=zone),
        Chart(
            _MAIN.label.capitalize(), "kW electric", _machines(site, recording), timezone=zone, from_zero=True
        ),
        Chart("Demand", "kW of heat", _demand(site, recording), timezone=zone, from_zero=True),
    ]
    return [chart for chart in charts if chart.layers]


def _cooling_charts(site: Site, recording: Recording) -> list[Chart]:
    """Return the cold tanks with the dew point, and the coolers' power, if anything was cooled."""
    tanks = {name: tank for name, hub in site.hubs.items() for tank in hub.tanks if tank.COOLS}
    if not tanks:
        return []
    powers_kw = np.column_stack([recording.machine_kw(c.role).sum(axis=1) for c in COOLER_CHANNELS])
    if not powers_kw.any():
        return []
    x = recording.seconds + 1800 * recording.hours
    limits = dict.fromkeys((tank.min_c, tank.max_c) for tank in tanks.values())
    layers: list[Layer] = [Band("limits", edges(recording), *pair) for pair in list(limits)[:MAX_BANDS]]
    layers += [
        Line(name, x, recording.total(f"tank_c {tank.key(name)}"), group="hubs")
        for name, tank in tanks.items()
    ]
    layers.append(Line("dew point indoors", x, recording.total("dew_point_c"), dashed=True))
    x, means = _step_means(site, recording, powers_kw)
    lines = [
        Line(c.label, x, y, steps=True) for c, y in zip(COOLER_CHANNELS, means.T, strict=True) if y.any()
    ]
    return [
        Chart("Cold tank", "°C", layers, timezone=site.zone_info),
        Chart("Cooling", "kW electric, mean over a step", lines, timezone=site.zone_info, from_zero=True),
    ]


def _balance_charts(site: Site, recording: Recording) -> list[Chart]:
    """Return the electricity of the hubs that have a balance, and what their batteries hold."""
    if "bought_kw" not in recording.total_names:
        return []
    columns = {
        "load": recording.total("load_kw"),
        "photovoltaics": recording.total("solar_kw"),
        "curtailed": recording.total("curtailed_kw"),
        "into batteries": recording.total("charging_kw"),
        "from the grid": recording.total("import_kw") - recording.total("export_kw"),
    }
    x, means = _step_means(site, recording, np.column_stack(list(columns.values())))
    lines = [Line(label, x, y, steps=True) for label, y in zip(columns, means.T, strict=True) if y.any()]
    charts = [Chart("Electricity balance", "kW, mean over a step", lines, timezone=site.zone_info)]
    if recording.total("stored_kwh").any():
        line = Line("stored", recording.seconds + 1800 * recording.hours, recording.total("stored_kwh"))
        charts.append(Chart("Battery charge", "kWh", [line], timezone=site.zone_info, from_zero=True))
    return charts


def price_chart(site: Site, recording: Recording) -> Chart:
    """Return the price of electricity."""
    price = Line("price", edges(recording), recording.price_per_kwh, steps=True, filled=True)
    unit = f"{site.tariff.currency} a kWh".strip()
    return Chart("Electricity price", unit, [price], timezone=site.zone_info, from_zero=True)


def _step_means(site: Site, recording: Recording, values: Array) -> tuple[Array, Array]:
    """Average columns over control steps, which turns a valve's pulses into the heat they stand for."""
    _, firsts = np.unique(recording.seconds // site.control.step.total_seconds(), return_index=True)
    sums = np.add.reduceat(values * recording.hours[:, None], firsts)
    x = edges(recording)
    return np.append(x[firsts], x[-1:]), sums / np.add.reduceat(recording.hours, firsts)[:, None]


def _bands(label: str, recording: Recording, low: Array, high: Array) -> list[Layer]:
    distinct = {(a.tobytes(), b.tobytes()): (a, b) for a, b in zip(low.T, high.T, strict=True)}
    bands: Sequence[tuple[Array, Array]] = list(distinct.values())
    if len(bands) > MAX_BANDS:
        label, bands = f"widest {label}", [(low.min(axis=1), high.max(axis=1))]
    return [Band(label, edges(recording), *band, steps=True) for band in bands]


def _by_room(site: Site, recording: Recording, x: Array, values: Array) -> list[Layer]:
    alone = len(site.buildings) == 1
    return [
        Line(room if alone else f"{building} {room}", x, y, group=building, steps=len(x) > len(y))
        for (building, room), y in zip(recording.zones, values.T, strict=True)
    ]


def _by_device(devices: Sequence[Named], x: Array, values: Array) -> list[Layer]:
    steps = len(x) > len(values)
    return [
        Line(one.label, x, y, group="hubs", steps=steps, filled=steps and len(devices) == 1)
        for one, y in zip(devices, values.T, strict=True)
    ]


def _room_heat(site: Site, recording: Recording) -> list[Layer]:
    x, heat_kw = _step_means(site, recording, recording.room_heat_kw)
    if len(site.buildings) == 1:
        return _by_room(site, recording, x, heat_kw)
    owners = np.array([building for building, _ in recording.zones])
    return [Line(name, x, heat_kw[:, owners == name].sum(axis=1), steps=True) for name in site.buildings]


def _machines(site: Site, recording: Recording) -> list[Layer]:
    main = [one for one in recording.machines if one.type == _MAIN.role]
    layers = _by_device(main, edges(recording), recording.machine_kw(_MAIN.role))
    for channel in _BACKUPS:
        if (kw := recording.machine_kw(channel.role)).any():
            label = channel.label if len(site.hubs) == 1 else f"all {channel.label}s"
            layers.append(Line(label, edges(recording), kw.sum(axis=1), steps=True))
    machines = [one for hub in site.hubs.values() for one in hub.machines if one.type == _MAIN.role]
    ranges = {(machine.least_kw, machine.most_kw) for machine in machines}
    if len(ranges) == 1:
        layers += [Limit("range when on", kw) for kw in ranges.pop() if kw]
    return layers


def _demand(site: Site, recording: Recording) -> list[Layer]:
    parts = np.column_stack(
        [recording.demand_kw.sum(axis=1), np.maximum(recording.room_heat_kw, 0).sum(axis=1)]
    )
    x, means = _step_means(site, recording, parts)
    labels = ("uncontrolled consumers", "controlled rooms")
    lines: list[Layer] = [
        Line(label, x, y, steps=True, filled=True) for label, y in zip(labels, means.T, strict=True)
    ]
    if (fuel_heat_kw := recording.total("fuel_heat_kw")).any():
        x, means = _step_means(site, recording, fuel_heat_kw[:, None])
        lines.append(Line("from fuel or a network", x, means[:, 0], steps=True))
    return lines
