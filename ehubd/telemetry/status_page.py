"""The read-only page: current faults, the last day, and the plan and prices ahead."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from ehubd.devices.building import BuildingPlan
from ehubd.devices.channels import Output, key_of
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Status
from ehubd.site import Site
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

MAX_BUILDING_CHARTS = 8
MAX_ROWS = 200
REFRESH_SECONDS = 60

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

    def temperature(self, label: str, key: str, planned_c: Sequence[float], group: str = "") -> list[Layer]:
        lines: list[Layer] = [Line(label, *self.past(lambda cycle: cycle.readings.get(key)), group=group)]
        if (plan := self.status.plan) and planned_c:
            ends = self.steps(plan.time, len(planned_c) + 1)[1:]
            lines.append(Line(label, ends, planned_c, dashed=True, group=group))
        return lines

    def power(
        self, label: str, mean_kw: Callable[[Observation], float | None], planned_kw: Sequence[float]
    ) -> list[Layer]:
        """Return a power as measured and as planned. A cycle observes the step before its own."""
        ends, values = self.past(lambda cycle: mean_kw(cycle.observation) if cycle.observation else None)
        starts = [end - self.site.control.step for end in ends]
        lines: list[Layer] = [Line(label, starts + ends[-1:], values, steps=True)]
        if (plan := self.status.plan) and planned_kw:
            lines.append(self.expected(label, plan.time, planned_kw))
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
                spans.append(Span("released", start, cycle.time + self.site.control.step))
        layers = [*layers, *spans, Marker("now", self.status.time)]
        return Chart(title, unit, layers, timezone=self.site.zone_info, from_zero=from_zero)


def _rooms(line: _Timeline, title: str, names: Sequence[str]) -> Chart:
    site, plan, axis = line.site, line.status.plan, line.axis()
    local = [time.astimezone(site.zone_info) for time in axis]
    layers: list[Layer] = []
    kinds = {}
    for name in names:
        planned = plan.buildings.get(name, _NO_BUILDING) if plan else _NO_BUILDING
        for room, zone in site.buildings[name].zones.items():
            label = room if len(names) == 1 else f"{name} {room}"
            layers += line.temperature(label, key_of(name, "zone", room), planned.zones_c.get(room, ()), name)
            kinds[zone.min_c, zone.max_c, zone.schedule] = zone
    for zone in list(kinds.values())[:MAX_BUILDING_CHARTS]:
        lows, highs = zip(*map(zone.band_c, local), strict=True)
        layers.append(Band("comfort band", axis, lows, highs, steps=True))
    return line.chart(title, "°C", layers)


def _electric_kw(observation: Observation, output: Output) -> float | None:
    return observation.by_key(output.channel).get(output.key)


def _heat_kw(observation: Observation, building: str) -> float | None:
    zones_kw = observation.heat_kw.get(building)
    return sum(zones_kw.values()) if zones_kw else None


def _hub_charts(line: _Timeline) -> Iterator[Chart]:
    plan = line.status.plan
    tanks: list[Layer] = []
    powers: list[Layer] = []
    for name, hub in line.site.hubs.items():
        planned = dict(plan.hubs.get(name, ())) if plan else {}
        tanks += line.temperature(name, key_of(name, "tank"), planned.get("tank_c", ()))
        for output in hub.outputs(name):
            label, planned_kw = f"{name} {output.channel.label}", planned.get(output.channel.planned, ())
            powers += line.power(label, partial(_electric_kw, output=output), planned_kw)
    limits = sorted({(hub.tank.min_c, hub.tank.max_c) for hub in line.site.hubs.values()})
    tanks += [Band("limits", line.axis(), *pair) for pair in limits[:MAX_BUILDING_CHARTS]]
    yield line.chart("Tanks", "°C", tanks)
    yield line.chart("Electric power", "kW", powers, from_zero=True)


def _building_charts(line: _Timeline) -> Iterator[Chart]:
    names, plan = list(line.site.buildings), line.status.plan
    if len(names) > MAX_BUILDING_CHARTS:
        yield _rooms(line, "Rooms", names)
    else:
        yield from (_rooms(line, f"Rooms of {name}", [name]) for name in names)
    layers: list[Layer] = []
    for name in names:
        zones_kw = plan.buildings.get(name, _NO_BUILDING).zones_kw.values() if plan else ()
        ahead = [sum(step) for step in zip(*zones_kw, strict=False)]
        layers += line.power(name, partial(_heat_kw, building=name), ahead)
    yield line.chart("Room heat", "kW", layers, from_zero=True)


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


def _figures(site: Site, status: Status) -> Figures:
    active, cycle = site.mode == "active", status.last_cycle
    controlled = sum(actuator.controller == "ehubd" for actuator in status.actuators.values())
    return Figures(
        [
            Figure("Mode", site.mode.capitalize(), detail="" if active else "nothing is written"),
            Figure("Plan", _SOURCES[status.source], good=status.source == "plan"),
            Figure("PLC link", "Up" if status.connected else "Down", good=status.connected),
            Figure("Controlled", f"{controlled} of {len(status.actuators)}", detail="actuators"),
            Figure("Faults", str(len(status.faults)), good=not status.faults),
            Figure(
                "Last solve",
                f"{cycle.solve_seconds:.1f}" if cycle else "–",
                "s",
                detail=f"of {site.control.budget_seconds:g} s",
            ),
        ]
    )


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    note = f"The first {MAX_ROWS} of {len(rows)}; /status.json has all." if len(rows) > MAX_ROWS else ""
    return Table(title, header, rows[:MAX_ROWS], note=note)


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
        _figures(site, status),
        _table("Current faults", ("Since", "Kind", "Where", "What"), faults),
        Heading(
            f"The last day and the next {site.control.horizon_steps * site.control.step_hours:.3g} hours"
        ),
        Note("Solid lines are recorded at each cycle. Dashed lines are the plan and its forecasts."),
        *(_building_charts(line) if site.buildings else ()),
        *(_hub_charts(line) if site.hubs else ()),
        *_outside_charts(line),
        Heading("Control"),
        *_details(status),
    ]
    subtitle = f"Drawn at {_local(site, status.time)}, and again after each cycle or change of state"
    return render(Report(site.name, subtitle, blocks, refresh_seconds=REFRESH_SECONDS))
