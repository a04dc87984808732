"""The report on one or several closed-loop runs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ehubd.model.arrays import Array
from ehubd.model.plan import Plan
from ehubd.site import Site
from ehubd.telemetry.report import (
    Block,
    Chart,
    Figure,
    Figures,
    Heading,
    Layer,
    Line,
    Note,
    Report,
    Span,
    Table,
)
from ehubd_hil.plant import Recording
from ehubd_hil.plant.kpis import bill_key, change, kpi_rows, worded
from ehubd_hil.simulation.overview import edges, last_hours, overview_blocks, period, plant_blocks
from ehubd_hil.simulation.run import Run
from ehubd_hil.simulation.scenario import Scenario

DETAIL_HOURS = 48
"""Single steps cannot be told apart in plots of much more than this."""
_PLANTS = {
    "emulator": "The plant is the emulator's physics, seen through its sensors. The controller gets a "
    "weather forecast whose error grows with the lead, and forecasts the uncontrolled demand itself.",
    "model": "The plant is the controller's own model, with exact states and perfect forecasts. "
    "Tanks and rooms start up to 2 K outside their bands.",
}
CONTROLLER_MEANINGS = {
    "distributed": "ehubd. Each hub and building plans for itself, and they agree on prices for heat.",
    "paper": "ehubd with the algorithm exactly as it was published, kept for comparison.",
    "centralized": "ehubd with one solver that knows all. It shows the best that planning could do.",
    "decentralized": "ehubd with no negotiation. Buildings treat heat as free, and hubs plan alone.",
    "standard": "The PLC alone, with no ehubd: a thermostat in each room, and one on the tank.",
    "tuned": "The PLC alone, with the cheapest settings and timers that a search found in hindsight.",
}
KPI_NOTE = (
    "A violation of 1 K·h is one room or tank 1 K outside its band for an hour; they are summed over all. "
    "The corrected cost gives credit for heat that is still stored at the end."
)
_CUMULATIVE: dict[str, Callable[[Recording], Array]] = {
    "total_cost": lambda recording: recording.total_cost_per_hour,
    "electricity_cost": lambda recording: recording.cost_per_hour,
    "electricity_kwh": lambda recording: recording.electric_kw,
    "room_heat_kwh": lambda recording: np.maximum(recording.room_heat_kw, 0).sum(axis=1),
    "room_cold_kwh": lambda recording: np.maximum(-recording.room_heat_kw, 0).sum(axis=1),
    "comfort_violation_kh": lambda recording: recording.comfort_violation_k.sum(axis=1),
    "tank_violation_kh": lambda recording: recording.tank_violation_k.sum(axis=1),
}


def planning_figures(run: Run) -> dict[str, Any] | None:
    """Sum up how the plans were found. Gaps are shares of the cost, over the steps that have a bound."""
    if not run.cycles:
        return None
    seconds = [cycle.solve_seconds for cycle in run.cycles]
    gaps = [cycle.gap for cycle in run.cycles if cycle.gap is not None]
    return {
        "steps": len(run.cycles),
        "unconverged_steps": sum(not cycle.converged for cycle in run.cycles),
        "refused_steps": sum(cycle.refused for cycle in run.cycles),
        "mean_solve_seconds": float(np.mean(seconds)),
        "max_solve_seconds": max(seconds),
        "mean_iterations": float(np.mean([cycle.iterations for cycle in run.cycles])),
        "mean_gap": float(np.mean(gaps)) if gaps else None,
        "max_gap": max(gaps, default=None),
    }


def result_rows(site: Site, runs: Sequence[Run]) -> list[list[str]]:
    """Return the table of key figures and planning effort, header first, with a column a run."""
    kpis: dict[str, Any] = {run.controller: run.recording.kpis() for run in runs}
    rows = kpi_rows(site, kpis)
    if len(runs) > 1:
        first, *others = (figures[bill_key(site)] for figures in kpis.values())
        rows.insert(2, [f"Cost against {runs[0].controller}", "", *(change(cost, first) for cost in others)])
    planning = [planning_figures(run) or {} for run in runs]
    for label, key, form in (
        ("Mean time to plan (s)", "mean_solve_seconds", ".3f"),
        ("Mean iterations", "mean_iterations", ".0f"),
        ("Plans cut short", "unconverged_steps", ",d"),
        ("Plans refused", "refused_steps", ",d"),
        ("Mean gap to the bound", "mean_gap", ".3%"),
    ):
        cells = ["–" if figures.get(key) is None else format(figures[key], form) for figures in planning]
        if set(cells) != {"–"}:
            rows.append([label, *(cell.replace("%", " %") for cell in cells)])
    return rows


def study_report(site: Site, scenario: Scenario, runs: Sequence[Run], notes: Sequence[str] = ()) -> Report:
    """Return the page for `simulate` or `compare`."""
    header, *rows = result_rows(site, runs)
    weather = "measured" if scenario.weather else "generated"
    method = f"{_PLANTS[scenario.plant]} The weather is {weather}, and the seed is {scenario.seed}."
    table = Table("Key figures", header, rows, note=KPI_NOTE)
    who = who_controls([run.controller for run in runs])
    if len(runs) == 1:
        blocks = [who, *overview_blocks(site, runs[0].recording), Heading("Totals"), table]
    else:
        blocks = [_bills(site, runs), who, table, Heading("Totals")]
    blocks += _cumulative(site, runs)
    for run in runs:
        if scenario.days * 24 > 1.5 * DETAIL_HOURS:
            blocks.append(Heading(f"The last {DETAIL_HOURS} hours under {run.controller}"))
            blocks += plant_blocks(site, last_hours(run.recording, DETAIL_HOURS))
        elif len(runs) > 1:
            blocks += [Heading(f"The plant under {run.controller}"), *plant_blocks(site, run.recording)]
        if run.first_plan and len(run.first_plan.trace) > 1:
            blocks += [
                Heading(f"How {run.controller} found its first plan"),
                *_convergence(site, run.first_plan),
            ]
    blocks += [Heading("Method"), Note(method), *(Note(note, "warning") for note in notes)]
    title = f"{site.name}: {', '.join(run.controller for run in runs)}"
    return Report(title, f"{period(site, runs[0].recording)} · objective {site.control.objective}", blocks)


def who_controls(controllers: Sequence[str]) -> Table:
    """Return what each strategy means."""
    rows = [(name, CONTROLLER_MEANINGS[name]) for name in controllers]
    note = "This is a simulation. No real building was measured."
    return Table("Who is in control", ("Strategy", "Meaning"), rows, note=note)


def _bills(site: Site, runs: Sequence[Run]) -> Figures:
    figures = []
    for run in runs:
        words = worded(site, run.recording.kpis())
        detail = f"discomfort {words['comfort_violation_kh'][1]} K·h"
        figures.append(Figure(run.controller, *words[bill_key(site)][1:], detail=detail))
    return Figures(figures)


def _cumulative(site: Site, runs: Sequence[Run]) -> list[Block]:
    first, zone = runs[0].recording, site.zone_info
    words, charts = worded(site, first.kpis()), list[Block]()
    for key, rate in _CUMULATIVE.items():
        if key not in words:
            continue
        label, _, unit = words[key]
        lines = [
            Line(
                run.controller,
                edges(run.recording),
                np.append(0, np.cumsum(run.recording.hours * rate(run.recording))),
                dashed=run.controller == "centralized" and len(runs) > 1,  # or it hides `distributed`
            )
            for run in runs
        ]
        charts.append(Chart(label, f"{unit}, cumulative", lines, timezone=zone, from_zero=True))
    price = Line("", edges(first), first.price_per_kwh, steps=True, filled=True, color=4)
    return [*charts, Chart("Electricity price", f"{site.tariff.currency}/kWh", [price], timezone=zone)]


def _convergence(site: Site, plan: Plan) -> list[Block]:
    rounds = np.arange(1, len(plan.trace) + 1)
    fixed = rounds[[entry.stage == 2 for entry in plan.trace]]
    stages = (
        [Span("stage 2, with the on/off schedules that stage 1 chose", fixed[0] - 0.5, fixed[-1])]
        if len(fixed)
        else []
    )

    def by_round(title: str, unit: str, values: list[float], log: bool) -> Chart:
        line = Line("", rounds, values, points=len(rounds) < 50)
        return Chart(title, unit, [line, *stages], x_label="round", log_y=log)

    times = [plan.time + k * site.control.step for k in range(site.control.horizon_steps + 1)]
    prices: list[Layer] = [
        Line(f"{hub} to {name}", times, series, steps=True, group=hub)
        for name, building in plan.buildings.items()
        for hub, series in building.prices.items()
    ]
    unit = "cost of one more kW for a step"
    return [
        by_round("Objective", "as the agents see it", [entry.cost for entry in plan.trace], False),
        by_round("Largest disagreement on a link", "kW", [entry.residual_kw for entry in plan.trace], True),
        Chart("Agreed heat prices", unit, prices, timezone=site.zone_info, wide=True),
    ]
