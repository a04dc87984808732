"""The tables and the page of a season's estimate."""

from collections.abc import Sequence
from datetime import timedelta

from ehubd.site import Site
from ehubd.telemetry.report import Block, Chart, Figure, Figures, Heading, Line, Note, Report, Table
from ehubd_hil.plant.kpis import change, kpi_rows, worded
from ehubd_hil.simulation.report import KPI_NOTE, who_controls
from ehubd_hil.simulation.season import Season

COST = "corrected_total_cost"
"""Each week starts afresh, so the heat that it leaves behind must count."""


def season_in_words(site: Site, season: Season) -> str:
    first = season.start.astimezone(site.zone_info)
    last = first + timedelta(days=season.days - 1)
    weeks = f"{len(season.samples)} sample week{'' if len(season.samples) == 1 else 's'}"
    return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}, estimated from {weeks}"


def season_rows(site: Site, season: Season) -> list[list[str]]:
    """Return the season's key figures, header first, with a column a strategy."""
    kpis = season.kpis()
    rows = kpi_rows(site, kpis)
    reference, *others = kpis
    if others:
        changes = (change(kpis[name][COST], kpis[reference][COST]) for name in others)
        rows.insert(2, [f"Corrected cost against {reference}", "", *changes])
    return rows


def week_rows(site: Site, season: Season) -> list[list[str]]:
    """Return each sample week's corrected cost, header first."""
    currency = site.tariff.currency
    rows = [
        ["Week from", "Outdoors (°C)", "Stands for (days)", *(f"{n} ({currency})" for n in season.weekly)]
    ]
    for index, sample in enumerate(season.samples):
        start = sample.week.start.astimezone(site.zone_info)
        costs = (f"{weeks[index][COST]:,.2f}" for weeks in season.weekly.values())
        rows.append([f"{start:%Y-%m-%d}", f"{sample.week.ambient_c:.1f}", f"{sample.days:.0f}", *costs])
    return rows


def _savings(site: Site, season: Season) -> list[Note]:
    """Say what each strategy costs beside the first, if there are several."""
    costs = {name: kpis[COST] for name, kpis in season.kpis().items()}
    (reference, base), *others = costs.items()
    sentences = []
    for name, cost in others:
        share = f" ({100 * abs(cost - base) / base:.1f} %)" if base > 0 else ""
        amount = f"{abs(cost - base):,.0f} {site.tariff.currency}{share}"
        sentences.append(f"{name} costs {amount} {'less' if cost <= base else 'more'} than {reference}")
    return [Note(f"Over the simulated season, {'; '.join(sentences)}.")] if sentences else []


def season_report(site: Site, season: Season, notes: Sequence[str]) -> Report:
    """Return the page for `compare --season`."""
    figures = []
    for name, kpis in season.kpis().items():
        words = worded(site, kpis)
        figures.append(
            Figure(name, *words[COST][1:], detail=f"discomfort {words['comfort_violation_kh'][1]} K·h")
        )
    (header, *rows), (week_header, *weeks) = season_rows(site, season), week_rows(site, season)
    order = sorted(range(len(season.samples)), key=lambda index: season.samples[index].week.ambient_c)
    ambient_c = [season.samples[index].week.ambient_c for index in order]
    lines = [
        Line(name, ambient_c, [kpis[index][COST] for index in order], points=True)
        for name, kpis in season.weekly.items()
    ]
    method = (
        "The season's weeks were sorted by their need for heat and cut into groups. The most typical week of "
        "each group was simulated, and stands for all of it. Extremes are missed, so peaks and comfort in "
        "the coldest week may be worse."
    )
    blocks: list[Block] = [
        Figures(figures),
        *_savings(site, season),
        who_controls(list(season.weekly)),
        Table("The whole season", header, rows, note=KPI_NOTE),
        Heading("The sample weeks"),
        Table("Corrected cost of each week", week_header, weeks, note=method),
        Chart(
            "Cost of a week", site.tariff.currency, lines, x_label="°C outdoors", from_zero=True, wide=True
        ),
        *(Note(note, "warning") for note in notes),
    ]
    return Report(f"{site.name}: a heating season", season_in_words(site, season), blocks)
