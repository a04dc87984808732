"""What `ehubd identify` shows: its table, its report and its model file."""

from datetime import UTC, tzinfo

import numpy as np
import yaml

from ehubd.config.dynamics import BuildingModel
from ehubd.estimation.identification.assessment import RESPONSE_HOURS, Assessment, root_mean_square
from ehubd.telemetry.report import Chart, Figure, Figures, Heading, Line, Note, Report, Span, Table
from ehubd.telemetry.report.blocks import Block

_MOST_ZONES_DRAWN = 24
_DAYS_DRAWN = 14


def model_text(model: BuildingModel, result: Assessment) -> str:
    """Write a model file, with its test result as a comment."""
    comment = (
        f"# Written by ehubd identify. RMSE on data held back, up to 12 h ahead: {result.rmse_k:.3f} K;\n"
        f"# for persistence: {result.persistence_rmse_k:.3f} K.\n"
        f"# {by_estimator(result)}\n"
    )
    document = model.model_dump(mode="json")
    return comment + yaml.safe_dump(
        document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=2000
    )


def by_estimator(result: Assessment) -> str:
    """Say which estimator the errors are for, and what the other would give."""
    others = (
        f"{name} gives {k:.3f} K"
        for name, k in result.rmse_by_estimator_k.items()
        if name != result.estimator
    )
    return f"That is with estimator.method: {result.estimator}; {', '.join(others)}."


def zone_rows(result: Assessment) -> list[list[str]]:
    """Return a header and one row a zone."""
    rows = [["Zone", "Hidden states", "RMSE (K)", "Persistence (K)", f"Rise in {RESPONSE_HOURS} h (K/kW)"]]
    for name, zone in result.zones.items():
        errors = [
            "-" if value is None else f"{value:.3f}" for value in (zone.rmse_k, zone.persistence_rmse_k)
        ]
        response = f"{zone.response_k_per_kw:.3g} ±{zone.response_doubt:.0%}"
        rows.append([name, ", ".join(zone.hidden) or "none", *errors, response])
    return rows


def build_report(result: Assessment, source: str, notes: list[str], zone: tzinfo = UTC) -> Report:
    """Lay out the figures, the warnings, and predictions beside the data held back."""
    records, (header, *rows) = result.records, zone_rows(result)
    days = records.hours / 24
    figures = [
        Figure(
            "Model",
            f"{result.rmse_k:.2f}",
            "K",
            detail="RMSE up to 12 h ahead",
            good=result.rmse_k < result.persistence_rmse_k,
        ),
        Figure("Persistence", f"{result.persistence_rmse_k:.2f}", "K", detail="the last reading, held"),
        Figure("Fitted on", f"{records.split * days:.1f}", "days"),
        Figure("Tested on", f"{(len(records.times) - records.split) * days:.1f}", "days"),
    ]
    blocks: list[Block] = [
        Figures(figures),
        Note(by_estimator(result)),
        *(Note(warning, "warning") for warning in result.warnings),
        Table("Zones", header, rows),
        _error_by_lead(result),
        _step_responses(result),
        Heading("Predictions on the data held back"),
        Note(
            "Each dashed line starts from the readings up to then, and knows only the later heat and weather."
        ),
        *(_predictions(result, index, zone) for index in range(min(len(rows), _MOST_ZONES_DRAWN))),
        Heading("The data"),
        *_data(result, zone),
        *map(Note, notes),
    ]
    return Report("Building model", source, blocks)


def _error_by_lead(result: Assessment) -> Chart:
    hours = result.records.hours * np.arange(1, len(result.errors_k) + 1)
    lines = [
        Line("Model", hours, root_mean_square(result.errors_k, (1, 2))),
        Line("Persistence", hours, root_mean_square(result.persistence_errors_k, (1, 2)), dashed=True),
    ]
    return Chart("Error by lead", "K", lines, x_label="Hours ahead", from_zero=True)


def _step_responses(result: Assessment) -> Chart:
    hours = np.arange(1, 25) / 2
    network, parameters = result.fit.rc_model, result.fit.parameters[None]
    rises = np.array([network.systems(parameters, span).b[0].diagonal() for span in hours])
    lines = [Line(zone.name, hours, rises[:, index]) for index, zone in enumerate(network.zones)]
    return Chart("The model's response to 1 kW", "K", lines, x_label="Hours of heating", from_zero=True)


def _predictions(result: Assessment, index: int, zone: tzinfo) -> Chart:
    records, leads = result.records, len(result.predicted_c)
    begin = result.origins[0]
    shown = (records.times >= begin) & (records.times <= begin + _DAYS_DRAWN * 86400)
    lines = [Line("Measured", records.times[shown], records.zones_c[shown, index], color=0)]
    ahead = records.step.total_seconds() * np.arange(1, leads + 1)
    free = begin
    for place, origin in enumerate(result.origins):
        if free <= origin < records.times[shown][-1]:
            predicted_c = result.predicted_c[:, index, place]
            known_c = np.where(np.isnan(result.errors_k[:, index, place]), np.nan, predicted_c)
            lines.append(Line("Predicted", origin + ahead, known_c, dashed=True, color=1))
            free = origin + ahead[-1]
    return Chart(records.zones[index], "°C", lines, timezone=zone, wide=len(records.zones) == 1)


def _data(result: Assessment, zone: tzinfo) -> list[Chart]:
    records = result.records
    held_back = Span("Held back", records.times[records.split], records.times[-1])
    charts = [
        ("Zone temperatures", "°C", records.zones, records.zones_c),
        ("Heat", "kW", records.zones, records.heat_kw),
        ("Ambient", "°C", ("Ambient",), records.weather[:, :1]),
    ]
    if np.nanmax(records.weather[:, 1]) > 0:
        charts.append(("Irradiance", "W/m²", ("Irradiance",), records.weather[:, 1:]))
    return [
        Chart(
            title,
            unit,
            [held_back, *(Line(name, records.times, values[:, i]) for i, name in enumerate(names))],
            timezone=zone,
        )
        for title, unit, names, values in charts
    ]
