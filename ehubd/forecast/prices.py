"""Electricity prices: a time-of-use table, or dynamic prices from a file or a URL."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ehubd.config.forecast import DynamicPrices, Tariff
from ehubd.config.schema import MAX_MAGNITUDE
from ehubd.config.site import Site
from ehubd.errors import InputError
from ehubd.files import decode, read_secret, read_text
from ehubd.forecast.download import Session, origin_of
from ehubd.forecast.entsoe import is_market_document, parse_market_document
from ehubd.forecast.feeds import Feed, FileFeed, Issue, Service, WebFeed, coverage_gap
from ehubd.forecast.grid import Grid, Steps, daily_profile, filled
from ehubd.forecast.store import Store, fingerprint
from ehubd.model.status import ForecastStatus
from ehubd.timeseries import PRICE, Column, parse_series
from ehubd.timeseries.series import Floats

MAX_BYTES = 32 * 2**20
_PAST_DAYS = 7
_MEMORY_DAYS = 3.0


class Prices:
    """A site's price source."""

    def __init__(self, site: Site, cache_dir: Path | None = None) -> None:
        self._tariff, self._steps = site.tariff, Steps(60 * site.control.step_minutes, site.zone_info)
        dynamic = site.tariff.dynamic
        self.feed = _feed(dynamic, self._steps, cache_dir) if dynamic else None

    def forecast(self, start: datetime, count: int) -> tuple[Floats, ForecastStatus]:
        """Return step means per kWh. Unknown prices follow the last week's, or else the table."""
        first = self._steps.slot(start)
        if self.feed is None or self._tariff.dynamic is None:
            return _table(self._tariff, self._steps, first, count), ForecastStatus(source="tariff")
        past = _PAST_DAYS * self._steps.per_day
        known = self.feed.usable(start).window(PRICE.name, first - past, past + count)
        gap, _ = coverage_gap(known[past:], "price")
        if np.isnan(known).all():
            prices = _table(self._tariff, self._steps, first, count)
            return prices, self.feed.status(start, gap=gap, fallback="tariff")
        local = self._steps.local(np.arange(first - past, first + count))
        profile = daily_profile(known[: 2 * past], local[: 2 * past], self._steps, _MEMORY_DAYS)
        usual = filled(profile, float(np.nanmean(known)))[local[past:] % self._steps.per_day]
        prices = filled(known[past:], usual) + self._tariff.dynamic.surcharge_per_kwh
        # Day-ahead prices often end within the horizon; only an unknown present price is a fault.
        stale = np.isnan(known[past])
        status = (
            self.feed.status(start, gap=gap, fallback="persistence") if stale else self.feed.status(start)
        )
        return np.clip(prices, -MAX_MAGNITUDE, MAX_MAGNITUDE), status


def prices_per_kwh(site: Site, start: datetime, count: int) -> Floats:
    """Return the mean price of `count` steps, for a simulation. Dynamic prices must cover the first."""
    prices = Prices(site)
    if prices.feed:
        prices.feed.refresh(start)
    values, status = prices.forecast(start, count)
    if status.stale:
        raise InputError(f"tariff.dynamic, from {start:%Y-%m-%d %H:%M %Z}: {status.problem}")
    return values


def _table(tariff: Tariff, steps: Steps, first: int, count: int) -> Floats:
    """Average the table over each step, sampled finely enough for every edge and zone offset."""
    edges = [minute for period in tariff.periods for minute in (period.start_minute, period.end_minute)]
    fine = Steps(math.gcd(steps.seconds, 900, *(60 * minute for minute in edges)))
    ratio = steps.seconds // fine.seconds
    slots = range(first * ratio, (first + count) * ratio)
    samples = np.reshape(
        [tariff.price_at(fine.start(s).astimezone(steps.zone)) for s in slots], (count, ratio)
    )
    return np.where(np.ptp(samples, axis=1) > 0, samples.mean(axis=1), samples[:, 0])


def _feed(settings: DynamicPrices, steps: Steps, cache_dir: Path | None) -> Feed:
    if path := settings.path:
        return FileFeed(
            path, lambda: _parse(read_text(path, MAX_BYTES), str(path), settings, steps), lasting=True
        )
    template = settings.url or ""

    def fetch(now: datetime, _: Issue | None) -> Issue:
        midnight = steps.start(steps.slot(now) // steps.per_day * steps.per_day)
        url = template.replace("{start}", f"{midnight - timedelta(_PAST_DAYS):%Y%m%d%H%M}")
        url = url.replace("{end}", f"{midnight + timedelta(3):%Y%m%d%H%M}")
        body = Session(settings.timeout_seconds, settings.api_key_file).get(url, MAX_BYTES)
        return Issue(_parse(decode(body, origin_of(url)), origin_of(url), settings, steps), now.timestamp())

    identity = settings.model_dump_json(exclude={"surcharge_per_kwh", "refresh_minutes", "timeout_seconds"})
    service = Service("url", fetch, settings.refresh_minutes, fingerprint(identity))
    if key_file := settings.api_key_file:
        service = replace(service, check=lambda: read_secret(key_file))
    return WebFeed(service, steps, Store(cache_dir, "prices"))


def _parse(text: str, origin: str, settings: DynamicPrices, steps: Steps) -> Grid:
    column = Column(settings.column, "price") if settings.column else PRICE
    if is_market_document(text):
        grid = Grid.of(parse_market_document(text, origin), steps)
    else:
        grid = Grid.of(parse_series(text, origin, [column], settings, strict=True), steps)
    (prices,) = grid.values.values()
    if np.isnan(prices).all():
        raise InputError("holds no prices", file=origin)
    return Grid(grid.first, {PRICE.name: prices})
