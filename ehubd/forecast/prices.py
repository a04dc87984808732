"""Electricity prices: a time-of-use table, or dynamic prices from a file or a URL with their fees."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ehubd.config.forecast import PLACEHOLDER, DynamicPrices, Tariff
from ehubd.config.schema import MAX_MAGNITUDE
from ehubd.config.windows import Window
from ehubd.errors import InputError
from ehubd.files import read_secret
from ehubd.forecast.cache_file import CacheFile, fingerprint
from ehubd.forecast.download import Session, origin_of
from ehubd.forecast.entsoe import is_market_document, parse_market_document
from ehubd.forecast.feeds import Feed, FileFeed, Issue, Service, WebFeed, coverage_gap
from ehubd.forecast.json_prices import is_json, parse_json_prices
from ehubd.forecast.steps import Stepped, Steps, daily_profile, filled
from ehubd.model.status import ForecastStatus
from ehubd.site import Site
from ehubd.timeseries import PRICE, Export, Series
from ehubd.timeseries.currencies import find_money, may_be_same
from ehubd.timeseries.series import Floats

MAX_BYTES = 32 * 2**20
_PAST_DAYS = 7
_MEMORY_DAYS = 3.0
# The cache holds the source's own prices, under a fingerprint of the settings that shape them.
_NOT_OF_THE_SOURCE = {"refresh_minutes", "timeout_seconds"}
_NOT_OF_THE_SOURCE |= {"exchange_rate", "factor", "surcharge_per_kwh", "fees", "vat_percent"}
_ONLY_IF_SET = {"sheet", "where", "energy", "spikes", "paths"}
"""Caches from before these keys keep their fingerprint."""


class Prices:
    """A site's price source."""

    def __init__(self, site: Site, cache_dir: Path | None = None) -> None:
        self._tariff, self._steps = site.tariff, Steps(60 * site.control.step_minutes, site.zone_info)
        dynamic = site.tariff.dynamic
        self.feed = _feed(site.tariff, dynamic, self._steps, cache_dir) if dynamic else None

    def forecast(self, start: datetime, count: int) -> tuple[Floats, ForecastStatus]:
        """Return step means per kWh. Unknown prices follow the last week's, or else the table."""
        first = self._steps.slot(start)
        if self.feed is None or self._tariff.dynamic is None:
            return self._table(first, count), ForecastStatus(source="tariff")
        past = _PAST_DAYS * self._steps.per_day
        known = self.feed.usable(start).window(PRICE.name, first - past, past + count)
        gap, _ = coverage_gap(known[past:], "price")
        if np.isnan(known).all():
            return self._table(first, count), self.feed.status(start, gap=gap, fallback="tariff")
        local = self._steps.local(np.arange(first - past, first + count))
        profile = daily_profile(known[: 2 * past], local[: 2 * past], self._steps, _MEMORY_DAYS)
        usual = filled(profile, float(np.nanmean(known)))[local[past:] % self._steps.per_day]
        prices = self._billed(self._tariff.dynamic, filled(known[past:], usual), first)
        # Day-ahead prices often end within the horizon; only an unknown present price is a fault.
        stale = np.isnan(known[past])
        status = (
            self.feed.status(start, gap=gap, fallback="persistence") if stale else self.feed.status(start)
        )
        return np.clip(prices, -MAX_MAGNITUDE, MAX_MAGNITUDE), status

    def _table(self, first: int, count: int) -> Floats:
        return _step_means(self._tariff.price_at, self._tariff.periods, self._steps, first, count)

    def _billed(self, dynamic: DynamicPrices, spot: Floats, first: int) -> Floats:
        fees = _step_means(dynamic.fees_at, dynamic.fees, self._steps, first, len(spot))
        net = spot * (dynamic.exchange_rate or 1) * dynamic.factor + fees
        return net * (1 + dynamic.vat_percent / 100)


def prices_per_kwh(site: Site, start: datetime, count: int) -> Floats:
    """Return the mean price of `count` steps, for a simulation. Dynamic prices must cover the first."""
    return noted_prices_per_kwh(site, start, count)[0]


def noted_prices_per_kwh(site: Site, start: datetime, count: int) -> tuple[Floats, tuple[str, ...]]:
    """Return the same prices, and how their source was read."""
    prices = Prices(site)
    if prices.feed:
        prices.feed.refresh(start)
    values, status = prices.forecast(start, count)
    if status.stale:
        raise InputError(f"tariff.dynamic, from {start:%Y-%m-%d %H:%M %Z}: {status.problem}")
    return values, prices.feed.usable(start).notes if prices.feed else ()


def _step_means(
    value_at: Callable[[datetime], float], periods: Sequence[Window], steps: Steps, first: int, count: int
) -> Floats:
    """Average a timetable over each step, sampled finely enough for every edge and zone offset."""
    edges = [minute for period in periods for minute in (period.start_minute, period.end_minute)]
    fine = Steps(math.gcd(steps.seconds, 900, *(60 * minute for minute in edges)))
    ratio = steps.seconds // fine.seconds
    slots = range(first * ratio, (first + count) * ratio)
    samples = np.reshape([value_at(fine.start(s).astimezone(steps.zone)) for s in slots], (count, ratio))
    return np.where(np.ptp(samples, axis=1) > 0, samples.mean(axis=1), samples[:, 0])


def _feed(tariff: Tariff, settings: DynamicPrices, steps: Steps, cache_dir: Path | None) -> Feed:
    def stepped(export: Export) -> Stepped:
        series = _series(export, settings)
        if np.isnan(series.values[PRICE.name]).all():
            raise InputError("holds no prices", file=export.origin)
        notes = _currency_notes(series.units[PRICE.name].currency, tariff, settings, export.origin)
        return Stepped.of(replace(series, notes=(*series.notes, *notes)), steps)

    if path := settings.path:
        return FileFeed(path, lambda: stepped(Export.at(path, MAX_BYTES)), lasting=True)

    def fetch(now: datetime, _: Issue | None) -> Issue:
        midnight = steps.start(steps.slot(now) // steps.per_day * steps.per_day)
        moments = {"start": midnight - timedelta(_PAST_DAYS), "end": midnight + timedelta(3)}
        url = PLACEHOLDER.sub(lambda match: _written(moments[match[1]], match[2]), settings.url or "")
        body = Session(settings.timeout_seconds, settings.api_key_file).get(url, MAX_BYTES)
        return Issue(stepped(Export.of(body, origin_of(url))), now.timestamp())

    identity = settings.model_dump_json(
        exclude=_NOT_OF_THE_SOURCE | (_ONLY_IF_SET - settings.model_fields_set)
    )
    service = Service("url", fetch, settings.refresh_minutes, fingerprint(identity))
    if key_file := settings.api_key_file:
        service = replace(service, check=lambda: read_secret(key_file))
    return WebFeed(service, steps, CacheFile(cache_dir, "prices"))


def _written(moment: datetime, form: str | None) -> str:
    if form in ("unix", "unix_ms"):
        return str(int(moment.timestamp()) * (1000 if form == "unix_ms" else 1))
    return moment.strftime({"iso": "%Y-%m-%dT%H:%M:%SZ", "date": "%Y-%m-%d", None: "%Y%m%d%H%M"}[form])


def _series(export: Export, settings: DynamicPrices) -> Series:
    text = export.sheets.get("", "")
    if is_market_document(text):
        return parse_market_document(text, export.origin)
    if settings.paths or is_json(text):
        return parse_json_prices(text, export.origin, settings)
    return export.series([PRICE.named(settings.column)], settings, strict=True)


def _currency_notes(source: str, tariff: Tariff, settings: DynamicPrices, origin: str) -> list[str]:
    """Refuse prices that would be added to, or replaced by, amounts in another currency."""
    money, rate = find_money(tariff.currency), settings.exchange_rate
    if "currency" not in tariff.model_fields_set:
        if rate or may_be_same(source, tariff.currency):
            return []
        return [
            f"the prices are in {source}, but the bill is labelled {tariff.currency}: set tariff.currency"
        ]
    own = money.currency if money else tariff.currency * bool(re.fullmatch("[A-Z]{3}", tariff.currency))
    same = may_be_same(source, own) and (money is None or money.scale == 1)
    if rate is None and not same:
        raise InputError(
            f"has prices in {source or 'whole units'}, but tariff.currency is {tariff.currency}; "
            f"give tariff.dynamic.exchange_rate, in {tariff.currency} for 1 {source or 'unit'}",
            file=origin,
        )
    if rate not in (None, 1) and same and source == own != "":
        raise InputError(f"has prices in {source}, as the tariff has; remove exchange_rate", file=origin)
    return []
