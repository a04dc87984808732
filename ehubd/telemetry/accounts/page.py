"""Word an account for the owner of the building."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from ehubd.site import Site
from ehubd.telemetry.accounts.account import Account
from ehubd.telemetry.accounts.days import ONE_DAY, Day, midnight
from ehubd.telemetry.accounts.saving import CONFIDENCE, LEAST_CONTROLLED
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
from ehubd.telemetry.rooms import MAX_ROOMS, UNFOLDED_ROOMS, comfort_strips

NOTICEABLE_SHARE = 0.02
"""Less missing time than this gets no warning."""
DRAWN_SHARE = 0.9
"""A day is drawn only if this much of it was recorded, since a part of it would look like a cheap day."""
COLDER_PERCENT = 2.0
"""Rooms that are cold for this much more of the time under ehubd get a warning."""

_METHOD = (
    "The bill is the electricity of heat pumps, boilers and chillers at the site's tariff, without fixed "
    "charges. A hub with an electricity balance pays for its import and peak instead, less feed-in. "
    "Fuel is added. "
    "Comfort is judged by each room's sensor, once a step, against the bands in today's site file. "
    "1 K·h is one degree outside the band for one hour.\n"
    "The saving is an estimate. On the days that the PLC was in control, ehubd learns how their cost follows "
    "the weather, the price, the weekend and the comfort schedule. That gives what the PLC would have cost "
    "on ehubd's days. "
    "The day after one of those counts as ehubd's too, because stored heat carries over. "
    "The range allows for chance, but not for a change in the building or its use."
)


def period_in_words(site: Site, account: Account) -> str:
    start, end = (time.astimezone(site.zone_info) for time in (account.start, account.end))
    return f"{start.day} {start:%b %Y %H:%M} to {end.day} {end:%b %Y %H:%M} ({site.timezone})"


def control_in_words(account: Account) -> str:
    """Say who was in control."""
    share = account.controlled_hours / account.recorded_hours
    if not share:
        return "The PLC was in control throughout, and ehubd only watched. Every figure here is the PLC's."
    if share > 0.995:
        return "ehubd was in control throughout."
    return f"ehubd was in control for {100 * share:.0f} % of the time, and the PLC for the rest."


def saving_in_words(site: Site, account: Account) -> str:
    """Say what was saved, and how sure that is."""
    saving, currency = account.saving, site.tariff.currency
    if saving.amount is None or saving.low is None or saving.high is None:
        return saving.problem
    baseline = account.baseline_cost or 0
    share = f" ({100 * abs(saving.amount) / baseline:.1f} %)" if baseline > 0 else ""
    words = (
        f"On the {len(saving.baseline_costs)} days compared, heating cost about "
        f"{_money(abs(saving.amount))} {currency}{share} {'less' if saving.amount >= 0 else 'more'} than it "
        f"would have under the PLC. With {100 * CONFIDENCE:.0f} % confidence the saving lies between "
        f"{_money(saving.low)} and {_money(saving.high)} {currency}."
    )
    if saving.low < 0 < saving.high:
        words += " That range includes zero, so it is not yet clear which is cheaper."
    words += f" The estimate rests on {saving.plc_days} days under the PLC."
    if saving.left_out_days:
        words += f" Left out as incomplete, or as unlike those: {saving.left_out_days} of ehubd's days."
    return words


def warnings(site: Site, account: Account) -> Iterator[str]:
    """Yield what a reader must know before trusting the figures."""
    hours = (account.end - account.start) / timedelta(hours=1)
    if (missing := hours - account.recorded_hours) > NOTICEABLE_SHARE * hours:
        yield f"Nothing was recorded for {missing:,.1f} of these {hours:,.1f} hours. The bill lacks them."
    if (unmetered := account.recorded_hours - account.metered_hours) > NOTICEABLE_SHARE * hours:
        yield (
            f"For {unmetered:,.1f} hours the power of a heat pump or boiler was unknown, so the bill is too "
            "low. Each needs a working meter."
        )
    if "tariff" not in site.model_fields_set:
        yield "The site file has no tariff, so every kilowatt-hour is counted as 1."
    ehubds, plcs = _too_cold_percents(site, account)
    if ehubds is not None and plcs is not None and ehubds > plcs + COLDER_PERCENT:
        yield (
            f"Rooms were too cold for {ehubds:.1f} % of the time on ehubd's days, and {plcs:.1f} % on the "
            "PLC's. A part of any saving comes from that."
        )


def headline(site: Site, account: Account) -> Figures:
    """Return the key figures."""
    saving, currency, starts = account.saving, site.tariff.currency, account.starts
    saved = Figure("Saving", "–", detail="cannot be told yet")
    if saving.amount is not None and saving.low is not None and saving.high is not None:
        good = None if saving.low < 0 < saving.high else saving.amount > 0
        detail = f"{_money(saving.low)} to {_money(saving.high)}"
        saved = Figure("Saving", _money(saving.amount), currency, detail=detail, good=good)
    days = account.recorded_hours / 24
    daily_starts = "not counted" if starts is None else f"{starts / days:.1f} a day"
    period = "for 1 day" if round(days, 1) == 1 else f"for {days:,.1f} days"
    period += ", with the peak charge" if account.peak_cost else ""
    other_uses = account.peak_cost or any(hub.connection for hub in site.hubs.values())
    bought = "bought, for all uses" if other_uses else ""
    return Figures(
        [
            Figure("Bill", _money(account.total_cost), currency, detail=period),
            saved,
            Figure("Electricity", f"{account.bought_kwh:,.0f}", "kWh", detail=bought),
            *_other_parts(site, account),
            Figure("Rooms too cold", _number(account.comfort.too_cold_percent()), "%", detail="of the time"),
            Figure("Heat pump starts", _number(starts, 0), detail=daily_starts),
            Figure("ehubd in control", f"{100 * account.controlled_hours / account.recorded_hours:.0f}", "%"),
        ]
    )


def _other_parts(site: Site, account: Account) -> Iterator[Figure]:
    """Yield the parts of the bill that not every site has."""
    currency = site.tariff.currency
    if account.fuel_kwh:
        yield Figure(
            "Fuel and bought heat", _money(account.fuel_cost), currency, detail=f"{account.fuel_kwh:,.0f} kWh"
        )
    if account.peak_cost:
        detail = "for the whole month; not part of the saving"
        yield Figure("Peak charge", _money(account.peak_cost), currency, detail=detail)
    if round(account.exported_kwh):
        yield Figure("Fed in", f"{account.exported_kwh:,.0f}", "kWh")


def owner_report(site: Site, account: Account) -> Report:
    """Return the page."""
    blocks: list[Block] = [
        Note(control_in_words(account)),
        headline(site, account),
        Note(saving_in_words(site, account)),
        *(Note(text, "warning") for text in warnings(site, account)),
        Heading("Day by day"),
        *_daily_charts(site, account),
        _by_controller(site, account),
        _machines(site, account),
        *(_rooms(site, account) if site.buildings else ()),
        Heading("How these figures are made"),
        Note(_METHOD),
    ]
    return Report(f"{site.name}: heating report", period_in_words(site, account), blocks)


def _money(amount: float) -> str:
    return _number(amount, 2 if abs(amount) < 1000 else 0)


def _number(value: float | None, decimals: int = 1) -> str:
    return "–" if value is None else f"{value:,.{decimals}f}".replace("-", "−")


def _is_ehubds(day: Day) -> bool:
    return day.controlled >= LEAST_CONTROLLED


def _too_cold_percents(site: Site, account: Account) -> tuple[float | None, float | None]:
    """Return the share on ehubd's days, and that on the PLC's."""
    dates = {day.date for day in account.days if _is_ehubds(day)}
    seconds = account.comfort.seconds.tolist()
    ehubds = np.array([datetime.fromtimestamp(at, site.zone_info).date() in dates for at in seconds], bool)
    return account.comfort.too_cold_percent(ehubds), account.comfort.too_cold_percent(~ehubds)


def _daily_charts(site: Site, account: Account) -> Iterator[Chart]:
    by_date = {day.date: day for day in account.days if day.recorded >= DRAWN_SHARE}
    if len(by_date) < 2:
        return
    first, last = min(by_date), max(by_date)
    dates = [first + count * ONE_DAY for count in range((last - first).days + 2)]
    edges = [midnight(site, day) for day in dates]
    days = [by_date.get(day) for day in dates[:-1]]
    turns: list[Span] = []
    for day, start, end in zip(days, edges, edges[1:], strict=False):
        if day and _is_ehubds(day):
            began = turns.pop().start if turns and turns[-1].end == start else start
            turns.append(Span("ehubd in control", began, end))
    costs: list[Layer] = [Line("real cost", edges, [day.cost if day else None for day in days], steps=True)]
    if baseline := account.saving.baseline_costs:
        estimates = [baseline.get(day) for day in dates[:-1]]
        costs.append(Line("estimate for the PLC", edges, estimates, steps=True, dashed=True, color=3))
    outdoors = Line(
        "daily mean", edges, [day.ambient_c if day else None for day in days], steps=True, color=6
    )
    yield Chart("Cost a day", site.tariff.currency, [*costs, *turns], timezone=site.zone_info, from_zero=True)
    yield Chart("Outdoor temperature", "°C", [outdoors, *turns], timezone=site.zone_info)


def _by_controller(site: Site, account: Account) -> Table:
    def column(days: Sequence[Day], too_cold_percent: float | None) -> list[str]:
        metered, known_c = sum(day.metered for day in days), [day.ambient_c for day in days]
        known_c = [value for value in known_c if not np.isnan(value)]
        return [
            f"{round(sum(day.recorded for day in days), 1):g}",
            _money(sum(day.cost for day in days) / metered) if metered else "–",
            _number(float(np.mean(known_c)) if known_c else None),
            _number(too_cold_percent),
        ]

    ehubds, plcs = _too_cold_percents(site, account)
    labels = [
        "Days",
        f"Cost a day ({site.tariff.currency})",
        "Outdoors (°C)",
        "Rooms too cold (% of the time)",
    ]
    rows = zip(
        labels,
        column([day for day in account.days if _is_ehubds(day)], ehubds),
        column([day for day in account.days if not _is_ehubds(day)], plcs),
        strict=True,
    )
    note = "These are plain means. Unlike the saving, they are not corrected for the weather."
    return Table("Who was in control", ("", "ehubd", "PLC"), list(rows), note=note)


def _machines(site: Site, account: Account) -> Table:
    names = {one.key(name): f"{name} {one.label}" for name, hub in site.hubs.items() for one in hub.machines}
    rows = [(names.get(key, key), f"{kwh:,.0f}") for key, kwh in account.electric_kwh.items()]
    return Table("Electricity by machine", ("Machine", "kWh"), rows, unfolded=UNFOLDED_ROOMS)


def _rooms(site: Site, account: Account) -> Iterator[Block]:
    comfort = account.comfort
    rows = [
        (room.label, *map(_number, (one.in_band_percent, one.too_cold_kh, one.too_warm_kh, one.lowest_c)))
        for room, one in comfort.by_room()[:MAX_ROOMS]
    ]
    # Each cycle gets its own interval, and an empty one before it that shows any gap.
    starts = np.maximum(
        comfort.seconds - site.control.step.total_seconds(), np.append(0, comfort.seconds)[:-1]
    )
    edges = np.column_stack([starts, comfort.seconds]).ravel()
    outside_k = np.full((len(edges), len(comfort.rooms)), np.nan)
    outside_k[::2] = comfort.outside_k
    header = ("Room", "In band (%)", "Too cold (K·h)", "Too warm (K·h)", "Lowest (°C)")
    yield Heading("Comfort")
    yield Table("Rooms, worst first", header, rows, unfolded=UNFOLDED_ROOMS)
    yield comfort_strips(site, comfort.rooms, edges, outside_k[:-1])
