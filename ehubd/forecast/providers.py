"""The sources of weather forecasts: a file, Open-Meteo and MeteoSwiss."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urljoin, urlsplit

import numpy as np

from ehubd.config.forecast import MeteoSwiss, OpenMeteo, WeatherFile, WeatherSource
from ehubd.errors import InputError
from ehubd.files import read_secret
from ehubd.forecast.cache_file import CacheFile, fingerprint
from ehubd.forecast.download import FetchError, HttpError, Session, origin_of, parse_json
from ehubd.forecast.feeds import LONGEST_WAIT_SECONDS, MAX_FILE_BYTES, Feed, FileFeed, Issue, Service, WebFeed
from ehubd.forecast.steps import Stepped, Steps, filled
from ehubd.timeseries import AMBIENT, IRRADIANCE, Column, Export, Series, bridge, parse_series
from ehubd.timeseries.series import Floats

MAX_JSON_BYTES = 8 * 2**20
POSSIBLE = {AMBIENT.name: (-70.0, 70.0), IRRADIANCE.name: (-50.0, 2000.0)}

_OPEN_METEO = "https://{}api.open-meteo.com/v1/forecast"
_COLLECTION = "ch.meteoschweiz.ogd-local-forecasting"
_PARAMETERS = {"tre200h0": AMBIENT, "gre000h0": replace(IRRADIANCE, optional=False)}
_ASSET = re.compile(rf".*\.(\d{{12}})\.({'|'.join(_PARAMETERS)})\.csv")
_MAX_POINT_ROWS = 10_000
_BRIDGED_HOURS = 3


def weather_feed(settings: WeatherSource, steps: Steps, cache_dir: Path | None) -> Feed:
    """Return the feed for a site's `forecast.weather`."""
    if isinstance(settings, WeatherFile):
        return FileFeed(settings.path, partial(_read_file, settings, steps), settings.max_age_hours)
    identity = fingerprint(
        settings.model_dump_json(exclude={"refresh_minutes", "timeout_seconds", "max_age_hours"})
    )
    if isinstance(settings, MeteoSwiss):
        service = Service(
            settings.type, partial(_meteoswiss, settings, steps), settings.refresh_minutes, identity
        )
    else:
        service = Service(
            settings.type, partial(_open_meteo, settings, steps), settings.refresh_minutes, identity
        )
        if settings.api_key_file:
            service = replace(service, check=partial(read_secret, settings.api_key_file))
    return WebFeed(service, steps, CacheFile(cache_dir, "weather"), settings.max_age_hours)


def _on_grid(series: Series, steps: Steps) -> Stepped:
    """Drop impossible values, bridge short gaps, and let coarse temperatures change smoothly."""
    plausible = {}
    for name, values in series.values.items():
        low, high = POSSIBLE[name]
        plausible[name] = np.where((values >= low) & (values <= high), values, np.nan)
    stepped = Stepped.of(replace(series, values=plausible), steps)
    means = dict(stepped.values)
    if AMBIENT.name in means and (spacing := series.step.total_seconds()) > steps.seconds:
        centres = (stepped.first + 0.5 + np.arange(len(means[AMBIENT.name]))) * steps.seconds
        smooth = Series(series.times + spacing / 2, plausible).samples(AMBIENT.name, centres)
        means[AMBIENT.name] = filled(smooth, means[AMBIENT.name])
    longest = int(_BRIDGED_HOURS / steps.hours)
    return replace(stepped, values={name: bridge(values, longest) for name, values in means.items()})


def _read_file(settings: WeatherFile, steps: Steps) -> Stepped:
    columns = [AMBIENT.named(settings.ambient_column), IRRADIANCE.named(settings.irradiance_column)]
    return _on_grid(Export.at(settings.path, MAX_FILE_BYTES).series(columns, settings, strict=True), steps)


def _require_future(stepped: Stepped, now: datetime, steps: Steps, origin: str) -> Stepped:
    """Refuse a reply that would replace a good forecast with nothing."""
    if np.isnan(stepped.window(AMBIENT.name, steps.slot(now) + 1, steps.count(_BRIDGED_HOURS))).all():
        raise InputError("sent no temperatures for the coming hours", file=origin)
    return stepped


def _open_meteo(settings: OpenMeteo, steps: Steps, now: datetime, _: Issue | None) -> Issue:
    url = settings.url or _OPEN_METEO.format("customer-" if settings.api_key_file else "")
    query = {
        "latitude": settings.latitude,
        "longitude": settings.longitude,
        "hourly": "temperature_2m,shortwave_radiation",
        "timeformat": "unixtime",
        "past_days": 1,
        **({"models": settings.model} if settings.model else {}),
    }
    url += ("&" if "?" in url else "?") + urlencode(query, safe=",")
    url += "&apikey={api_key}" if settings.api_key_file else ""
    body = Session(settings.timeout_seconds, settings.api_key_file).get(url, MAX_JSON_BYTES)
    try:
        series = _hourly(parse_json(body, origin_of(url)))
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"did not answer with an hourly forecast: {cause}", file=origin_of(url)) from None
    return Issue(_require_future(_on_grid(series, steps), now, steps, origin_of(url)), now.timestamp())


def _hourly(reply: Any) -> Series:
    """Read a reply. A temperature is that of its instant, and radiation the mean of the hour before."""
    hourly = reply["hourly"]
    offset = reply.get("utc_offset_seconds", 0)
    stamps = np.array(
        [
            datetime.fromisoformat(t).replace(tzinfo=UTC).timestamp() - offset if isinstance(t, str) else t
            for t in hourly["time"]
        ],
        float,
    )
    if stamps.ndim != 1 or len(stamps) < 2 or not (np.diff(stamps) > 0).all():
        raise ValueError("it needs two or more times in rising order")
    if not 0 < stamps[0] < 2**33 or stamps[-1] - stamps[0] > 1e7:
        raise ValueError("its times are out of range")
    if (unit := reply.get("hourly_units", {}).get("temperature_2m", "°C")) != "°C":
        raise ValueError(f"its temperatures are in {unit}, not °C")
    instants = _parallel(hourly["temperature_2m"], stamps)
    instants[np.abs(instants) > POSSIBLE[AMBIENT.name][1]] = np.nan
    ambient = filled((instants + np.append(np.nan, instants[:-1])) / 2, instants)
    irradiance = _parallel(hourly.get("shortwave_radiation", [None] * len(stamps)), stamps)
    return Series(stamps, {AMBIENT.name: ambient, IRRADIANCE.name: irradiance}, at_end=True)


def _parallel(values: Any, stamps: Floats) -> Floats:
    if (array := np.array(values, float)).shape != stamps.shape:
        raise ValueError("its lists differ in length")
    return array


def _meteoswiss(settings: MeteoSwiss, steps: Steps, now: datetime, held: Issue | None) -> Issue:
    session = Session(settings.timeout_seconds)
    run, files = _newest_run(session, settings.url, now)
    if held and held.time == run.timestamp():
        return held
    parts = {
        column.name: _on_grid(_point_series(session, files[code], column, settings), steps)
        for code, column in _PARAMETERS.items()
    }
    first, count = parts[AMBIENT.name].first, len(parts[AMBIENT.name].values[AMBIENT.name])
    stepped = Stepped(first, {name: part.window(name, first, count) for name, part in parts.items()})
    return Issue(_require_future(stepped, now, steps, origin_of(files["tre200h0"])), run.timestamp())


def _newest_run(session: Session, root: str, now: datetime) -> tuple[datetime, dict[str, str]]:
    """Find the last run that has both files, which arrive minutes apart. An item lists one UTC day."""
    items = f"{root.rstrip('/')}/collections/{_COLLECTION}/items"
    for days_ago in (0, 1):
        url = f"{items}/{now.astimezone(UTC) - timedelta(days_ago):%Y%m%d}-ch"
        try:
            runs = _runs(parse_json(session.get(url, MAX_JSON_BYTES), url), url)
        except HttpError as error:
            if error.status != 404:
                raise
            continue
        if complete := [run for run, files in runs.items() if len(files) == len(_PARAMETERS)]:
            return max(complete), runs[max(complete)]
    raise FetchError("lists no run of today or yesterday with temperature and radiation", items, passing=True)


def _runs(item: Any, url: str) -> dict[datetime, dict[str, str]]:
    runs: dict[datetime, dict[str, str]] = {}
    try:
        for name, asset in item["assets"].items():
            if match := _ASSET.fullmatch(name):
                run = datetime.strptime(match[1], "%Y%m%d%H%M").replace(tzinfo=UTC)
                href = urljoin(url, asset["href"])
                if urlsplit(href).scheme in ("https", urlsplit(url).scheme):
                    runs.setdefault(run, {})[match[2]] = href
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError("did not answer with a STAC item that lists files", file=url) from None
    return runs


def _point_series(session: Session, url: str, column: Column, settings: MeteoSwiss) -> Series:
    """Cut one point's rows out of a file of all points, which is too large to parse whole."""
    body = session.get(url, MAX_FILE_BYTES)
    header = body[:1000].partition(b"\n")[0].removeprefix(b"\xef\xbb\xbf")
    if not header.startswith(b"point_id;point_type_id;"):
        raise InputError("does not start with the columns point_id and point_type_id", file=origin_of(url))
    mark = f"\n{settings.point_id};{settings.point_type_id};".encode()
    rows, at = [header], body.find(mark)
    while at >= 0 and len(rows) <= _MAX_POINT_ROWS:
        rows.append(body[at + 1 : at + 200].partition(b"\n")[0])
        at = body.find(mark, at + 1)
    if len(rows) == 1:
        cause = f"has no point with point_id {settings.point_id} and point_type_id {settings.point_type_id}"
        raise FetchError(cause, origin_of(url), passing=False, wait_seconds=LONGEST_WAIT_SECONDS)
    text = "\n".join(row.decode("latin-1").rstrip() for row in rows)
    return parse_series(text, origin_of(url), [column], strict=True)
