"""The read-only page: costs, faults and rooms at present, the last day, and the plan and prices ahead."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.channels import Place, key_of
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Status
from ehubd.site import Site
from ehubd.telemetry.model_advice import advice
from ehubd.telemetry.report import (
    Band,
    Block,
    Chart,
    Figure,
    Figures,
    Heading,
    Layer,
    Line,
    Marker,
    Note,
    Report,
    Span,
    Table,
    render,
)
from ehubd.telemetry.rooms import (
    UNFOLDED_ROOMS,
    Room,
    bands_c,
    comfort_strips,
    rooms_now,
    rooms_of,
    worst_first,
)

ROOMS_A_CHART = 7
MAX_ROOM_CHARTS = 4
MAX_TANK_BANDS = 8
MAX_ROWS = 200
MAX_MODEL_NOTES = 5
REFRESH_SECONDS = 60
REDRAW_MINUTES = 5

_SOURCES = {"plan": "Fresh", "held": "Held", "released": "None"}
_NO_BUILDING = BuildingPlan(zones_kw={}, draws_kw={})


@dataclass(frozen=True)
class _Timeline:
    """The recorded cycles and the plan in force, on one time axis."""

    site: Site
    status: Status
    cycles: Sequence[CycleRecord]

    def steps(self, start: datetime, count: int) -> list[datetime]:
        return [start + step * self.site.control.step for step in range(count)]

    def past(self, value: Callable[[CycleRecord], float | None]) -> tuple[list[datetime], list[float | None]]:
        """Return one value a cycle, with a gap wherever cycles are missing."""
        times: list[datetime] = []
        values: list[float | None] = []
        for cycle in self.cycles:
            if times and cycle.time - times[-1] > self.site.control.step:
                times.append(times[-1] + self.site.control.step)
                values.append(None)
            times.append(cycle.time)
            values.append(value(cycle))
        return times, values

    def temperature(self, label: str, key: str, planned_c: Sequence[float]) -> list[Layer]:
        lines: list[Layer] = [Line(label, *self.past(partial(_reading, key=key)))]
        if (plan := self.status.plan) and planned_c:
            ends = self.steps(plan.time, len(planned_c) + 1)[1:]
            lines.append(Line(label, ends, planned_c, dashed=True))
        return lines

    def power(
        self, label: str, mean_kw: Callable[[Observation], float | None], planned_kw: Sequence[float]
    ) -> list[Layer]:
        """Return a power as measured and as planned. A cycle observes the step before its own."""
        ends, values = self.past(lambda cycle: mean_kw(cycle.observation) if cycle.observation else None)
        starts = [end - self.site.control.step for end in ends]
        lines: list[Layer] = [Line(label, starts + ends[-1:], values, steps=True)]
        if (plan := self.status.plan) and planned_kw:
            lines.append(self.expected(label, plan.time, tuple(round(kw, 3) for kw in planned_kw)))
        return lines

    def expected(self, label: str, start: datetime, values: Sequence[float]) -> Line:
        return Line(label, self.steps(start, len(values) + 1), values, steps=True, dashed=True)

    def axis(self) -> list[datetime]:
        control, now = self.site.control, self.status.time
        start = min(self.cycles[0].time, now) if self.cycles else now
        return self.steps(start, (now - start) // control.step + control.horizon_steps + 1)

    def chart(self, title: str, unit: str, layers: Sequence[Layer], *, from_zero: bool = False) -> Chart:
        spans: list[Span] = []
        for cycle in self.cycles:
            if cycle.source == "released":
                start = spans.pop().start if spans and spans[-1].end == cycle.time else cycle.time
                spans.append(Span("no plan in force", start, cycle.time + self.site.control.step))
        layers = [*layers, *spans, Marker("now", self.status.time)]
        return Chart(title, unit, layers, timezone=self.site.zone_info, from_zero=from_zero)


def _room_chart(line: _Timeline, title: str, rooms: Sequence[Room]) -> Chart:
    plan, axis = line.status.plan, line.axis()
    layers: list[Layer] = []
    for room in rooms:
        planned = plan.buildings.get(room.building, _NO_BUILDING) if plan else _NO_BUILDING
        planned_c = planned.zones_c.get(room.name, ()) if room.key in line.status.readings else ()
        layers += line.temperature(room.label, room.key, planned_c)
    lows_c, highs_c = bands_c(line.site, rooms, axis)
    distinct = dict.fromkeys(zip(map(tuple, lows_c.T), map(tuple, highs_c.T), strict=True))
    layers += [Band("comfort band", axis, *band, steps=True) for band in distinct]
    return line.chart(title, "°C", layers)


def _room_blocks(line: _Timeline) -> Iterator[Block]:
    """Yield a strip for every room, and curves for as many as can be told apart."""
    rooms = rooms_of(line.site)
    pasts = [line.past(partial(_reading, key=room.key)) for room in rooms]
    times = pasts[0][0]
    rooms_c = np.array([values for _, values in pasts], float).T
    outside_k = rooms_c - np.clip(rooms_c, *bands_c(line.site, rooms, times))
    edges = [time - line.site.control.step for time in times[:1]] + times
    yield comfort_strips(line.site, rooms, edges, outside_k)
    drawn = list(range(len(rooms)))
    if len(rooms) > ROOMS_A_CHART * MAX_ROOM_CHARTS:
        drawn = worst_first(outside_k)[: ROOMS_A_CHART * MAX_ROOM_CHARTS]
    parts = np.array_split(drawn, math.ceil(len(drawn) / ROOMS_A_CHART))
    title = "Rooms" if len(drawn) == len(rooms) else f"The worst {len(drawn)} rooms"
    for number, part in enumerate(parts, start=1):
        numbered = f"{title}, {number} of {len(parts)}" if len(parts) > 1 else title
        yield _room_chart(line, numbered, [rooms[index] for index in part])


def _reading(cycle: CycleRecord, key: str) -> float | None:
    return cycle.readings.get(key)


def _mean_kw(observation: Observation, place: Place) -> float | None:
    return observation.by_key(place.channel).get(place.key)


def _heat_kw(observation: Observation, building: str) -> float | None:
    zones_kw = observation.heat_kw.get(building)
    return sum(zones_kw.values()) if zones_kw else None


def _hub_charts(line: _Timeline) -> Iterator[Chart]:
    plan = line.status.plan
    tanks: list[Layer] = []
    powers: list[Layer] = []
    burnt: list[Layer] = []
    charges: list[Layer] = []
    for name, hub in line.site.hubs.items():
        planned = plan.hubs.get(name) if plan else None
        for sensor in (sensor for sensor in hub.sensors(name) if sensor.channel.planned):
            device, ahead = hub.devices[sensor.part], planned.series(sensor) if planned else ()
            label = f"{name} {sensor.channel.label if device.name == device.type else device.name}"
            if sensor.channel.unit == "kW":
                layers = burnt if sensor.channel.planned == "heat_kw" else powers
                layers += line.power(label, partial(_mean_kw, place=sensor), ahead)
            else:
                layers = tanks if sensor.channel.unit == "degC" else charges
                is_the_hubs = device.name == device.type and not device.COOLS
                layers += line.temperature(name if is_the_hubs else label, sensor.key, ahead)
    limits = sorted({(tank.min_c, tank.max_c) for hub in line.site.hubs.values() for tank in hub.tanks})
    tanks += [Band("limits", line.axis(), *pair) for pair in limits[:MAX_TANK_BANDS]]
    if tanks:
        yield line.chart("Tanks", "°C", tanks)
    charts = (
        ("Electric power", "kW", powers),
        ("Heat from fuel or a network", "kW", burnt),
        ("Battery charge", "%", charges),
    )
    for title, unit, layers in charts:
        if layers:
            yield line.chart(title, unit, layers, from_zero=True)


def _building_blocks(line: _Timeline) -> Iterator[Block]:
    yield from _room_blocks(line)
    plan = line.status.plan
    layers: list[Layer] = []
    for name in line.site.buildings:
        planned = plan.buildings.get(name, _NO_BUILDING) if plan else _NO_BUILDING
        sign = -1 if planned.cooling else 1
        ahead = [sign * sum(step) for step in zip(*planned.zones_kw.values(), strict=False)]
        layers += line.power(name, partial(_heat_kw, building=name), ahead)
    cools = any(map(line.site.changes_over, line.site.buildings))
    yield line.chart("Room heat", "kW, negative for cold" if cools else "kW", layers, from_zero=True)


def _price(cycle: CycleRecord) -> float | None:
    return next(iter(cycle.snapshot.price_per_kwh), None) if cycle.snapshot else None


def _outside_charts(line: _Timeline) -> Iterator[Chart]:
    latest = next((cycle.snapshot for cycle in reversed(line.cycles) if cycle.snapshot), None)
    count = line.site.control.horizon_steps
    prices = [Line("price", *line.past(_price), steps=True)]
    outdoors = line.temperature("outdoors", key_of("weather", "ambient"), ())
    if latest:
        prices.append(line.expected("price", latest.time, latest.price_per_kwh[:count]))
        ambient_c = latest.ambient_c[:count]
        outdoors.append(Line("outdoors", line.steps(latest.time, len(ambient_c)), ambient_c, dashed=True))
    yield line.chart("Electricity price", f"{line.site.tariff.currency}/kWh", prices, from_zero=True)
    yield line.chart("Outdoor temperature", "°C", outdoors)


def _local(site: Site, time: datetime) -> str:
    return f"{time.astimezone(site.zone_info):%Y-%m-%d %H:%M %Z}"


def _who_controls(site: Site, status: Status) -> str:
    controlled = sum(actuator.controller == "ehubd" for actuator in status.actuators.values())
    if site.mode == "shadow":
        return "The PLC is in control. ehubd only watches and plans, so costs and temperatures are the PLC's."
    if day := status.plcs_turn_until:
        return f"It is the PLC's turn in the trial. ehubd takes over again on {day:%A, %Y-%m-%d}."
    if not controlled:
        return "The PLC is in control. The table of actuators below says why."
    if controlled < len(status.actuators):
        return "ehubd is in control, but has left some actuators to the PLC. The table below says why."
    return "ehubd is in control."


def _figures(site: Site, status: Status) -> Figures:
    cycle, currency = status.last_cycle, site.tariff.currency
    controlled = sum(actuator.controller == "ehubd" for actuator in status.actuators.values())
    solved = f"solved in {cycle.solve_seconds:.1f} of {site.control.budget_seconds:g} s" if cycle else ""
    costs = [
        Figure("Cost today", f"{status.cost_today:,.2f}", currency),
        Figure("Cost this month", f"{status.cost_this_month:,.2f}", currency, detail="while the daemon ran"),
    ]
    return Figures(
        [
            Figure(
                "Mode", site.mode.capitalize(), detail=f"{controlled} of {len(status.actuators)} actuators"
            ),
            Figure("Plan", _SOURCES[status.source], detail=solved, good=status.source == "plan"),
            Figure("PLC link", "Up" if status.connected else "Down", good=status.connected),
            Figure("Faults", str(len(status.faults)), good=not status.faults),
            *(costs if site.hubs else ()),
        ]
    )


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    note = f"The first {MAX_ROWS} of {len(rows)}; /status.json has all." if len(rows) > MAX_ROWS else ""
    return Table(title, header, rows[:MAX_ROWS], note=note, unfolded=UNFOLDED_ROOMS)


def _model_notes(site: Site, status: Status) -> list[Note]:
    """Return the advice on models, with that which asks for something first."""
    models = sorted(status.models.items(), key=lambda item: item[1].state == "recording")
    texts = [text for name, model in models if (text := advice(site, name, model))]
    if len(texts) > MAX_MODEL_NOTES:
        texts[MAX_MODEL_NOTES:] = [
            f"/status.json has the models of {len(texts) - MAX_MODEL_NOTES} more buildings."
        ]
    return [Note(text) for text in texts]


def _details(status: Status) -> Iterator[Table]:
    actuators = sorted(status.actuators.items(), key=lambda item: item[1].controller == "ehubd")
    rows = [(key, "PLC" if one.controller == "plc" else "ehubd", one.reason) for key, one in actuators]
    yield _table("Actuators", ("Actuator", "Controlled by", "Why"), rows)
    rows = [
        (name, one.source, one.problem or ("stale" if one.stale else "in order"))
        for name, one in status.forecasts.items()
    ]
    yield _table("Forecasts", ("Forecast", "Source", "State"), rows)


def status_page(site: Site, status: Status, history: Sequence[CycleRecord]) -> str:
    """Return the page as self-contained HTML."""
    cycles = {cycle.time: cycle for cycle in (*history, status.last_cycle) if cycle}
    recent = [cycles[time] for time in sorted(cycles) if abs(status.time - time) <= timedelta(hours=25)]
    line = _Timeline(site, status, recent)
    faults = [(_local(site, fault.time), fault.kind, fault.subject, fault.message) for fault in status.faults]
    stalled = Note("The daemon is not running its cycles on time. This page may be out of date.", "warning")
    blocks: list[Block] = [
        *([] if status.healthy else [stalled]),
        Note(_who_controls(site, status)),
        _figures(site, status),
        *([_table("Current faults", ("Since", "Kind", "Where", "What"), faults)] if faults else []),
        *([rooms_now(site, status)] if site.buildings else []),
        *_model_notes(site, status),
        Heading(
            f"The last day and the next {site.control.horizon_steps * site.control.step_hours:.3g} hours"
        ),
        Note(
            "Solid lines are recorded at each cycle. Dashed lines are the plan and its forecasts."
            + (" In shadow mode the plan is not applied." if site.mode == "shadow" else "")
        ),
        *(_building_blocks(line) if site.buildings else ()),
        *(_hub_charts(line) if site.hubs else ()),
        *_outside_charts(line),
        Heading("Control"),
        *_details(status),
    ]
    subtitle = f"Drawn at {_local(site, status.time)}, and anew at least every {REDRAW_MINUTES} minutes"
    return render(Report(site.name, subtitle, blocks, refresh_seconds=REFRESH_SECONDS))
