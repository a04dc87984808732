"""The site file's `forecast` and `tariff` sections."""

import re
from datetime import datetime
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

import jmespath
from pydantic import AfterValidator, Field, model_validator

from ehubd.config.opcua import is_loopback
from ehubd.config.schema import Invalid, LocalPath, Name, Named, NonNegative, Number, Positive, Section
from ehubd.config.series import SeriesOptions
from ehubd.config.windows import Window

_WRITTEN_SECRET = re.compile(r"[?&]\w*(key|token|secret|password)=(?!\{api_key\}(&|$))", re.IGNORECASE)
PLACEHOLDER = re.compile(r"\{(start|end)(?::(iso|date|unix|unix_ms))?\}")


def _url(url: str) -> str:
    parts = urlsplit(url := url.strip())
    if "@" in parts.netloc or _WRITTEN_SECRET.search(url):
        raise ValueError("must hold no password or key; keep a key in the file that api_key_file names")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("expected an address that starts with https:// or http://")
    if not re.fullmatch(r"[!-~]+", url):
        raise ValueError("must be percent-encoded: it holds a space or a character outside ASCII")
    return url


Url = Annotated[str, AfterValidator(_url)]
RefreshMinutes = Annotated[Positive, Field(ge=5, le=1440)]
TimeoutSeconds = Annotated[Positive, Field(le=300)]


def _require_encryption(url: str | None) -> None:
    if url and (parts := urlsplit(url)).scheme == "http" and not is_loopback(parts.hostname or ""):
        raise Invalid("would send the API key unencrypted; use https://", "url")


class WeatherFile(SeriesOptions):
    """A data file that something else keeps up to date."""

    type: Literal["file"]
    path: LocalPath
    ambient_column: Name | None = None
    irradiance_column: Name | None = None
    """Both are needed only for headers that the reader does not know."""
    max_age_hours: Positive | None = None
    """How long the file may go unchanged. By default it serves for as long as its rows last."""


class OpenMeteo(Section):
    """Open-Meteo's forecast API."""

    type: Literal["open-meteo"]
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    model: Annotated[str, Field(pattern=r"^[a-z0-9_]+$")] | None = None
    url: Url | None = None
    """By default the free service, or with a key the commercial one."""
    api_key_file: LocalPath | None = None
    refresh_minutes: RefreshMinutes = 60
    timeout_seconds: TimeoutSeconds = 20
    max_age_hours: Positive = 24

    @model_validator(mode="after")
    def _key_is_safe(self) -> Self:
        _require_encryption(self.url if self.api_key_file else None)
        return self


class MeteoSwiss(Section):
    """MeteoSwiss's local forecast for one point. A run is two files of about 32 MB."""

    type: Literal["meteoswiss"]
    point_id: int = Field(ge=0)
    point_type_id: int = Field(ge=1)
    url: Url = "https://data.geo.admin.ch/api/stac/v1"
    refresh_minutes: RefreshMinutes = 180
    timeout_seconds: TimeoutSeconds = 120
    max_age_hours: Positive = 24


WeatherSource = Annotated[WeatherFile | OpenMeteo | MeteoSwiss, Field(discriminator="type")]


class DemandFile(SeriesOptions):
    """A data file with one hub's uncontrolled demand."""

    path: LocalPath
    column: Name = "demand_kw"


def _json_path(path: str) -> str:
    try:
        jmespath.compile(path)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is no JMESPath expression: {str(error).splitlines()[0][:100]}") from None
    return path


JsonPath = Annotated[Name, AfterValidator(_json_path)]


class JsonPaths(Section):
    """Where a JSON document has its prices. Without `rows`, `time` and `price` lead to two lists."""

    rows: JsonPath | None = None
    """A list of records, from each of which the other paths start."""
    time: JsonPath
    price: JsonPath
    """In a record, a list of numbers is added up."""
    unit: Name | None = None
    """A unit such as CHF/kWh, or the path to one."""


class Fee(Window):
    """An amount that is added to the dynamic price in a period."""

    per_kwh: Number


class DynamicPrices(SeriesOptions):
    """Prices from a file or a URL, billed as (price × exchange_rate × factor + fees) × (1 + VAT)."""

    path: LocalPath | None = None
    url: Url | None = None
    """May hold {api_key}, and {start} and {end}: YYYYMMDDhhmm in UTC, or a form such as {start:iso}."""
    api_key_file: LocalPath | None = None
    column: Name | None = None
    surcharge_per_kwh: Number = 0
    """Grid fees and levies, added to every price."""
    refresh_minutes: RefreshMinutes = 60
    timeout_seconds: TimeoutSeconds = 20
    paths: JsonPaths | None = Field(None, alias="json")
    exchange_rate: Positive | None = None
    """What one unit of the source's currency costs in the tariff's."""
    factor: Number = 1
    fees: tuple[Fee, ...] = ()
    """Every fee that holds at a time is added."""
    vat_percent: Annotated[NonNegative, Field(le=100)] = 0

    def fees_at(self, local: datetime) -> float:
        """Return all that is added to a price at a local time, before VAT."""
        return self.surcharge_per_kwh + sum(fee.per_kwh for fee in self.fees if fee.contains(local))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise Invalid("give either path or url", "url" if self.url else "path")
        for name in re.findall(r"\{([^{}]*)\}", self.url or ""):
            if name != "api_key" and not PLACEHOLDER.fullmatch(f"{{{name}}}"):
                known = "{api_key}, {start} and {end}, the last two also with :iso, :date, :unix or :unix_ms"
                raise Invalid(f"{{{name[:30]}}} is none of {known}", "url")
        if ("{api_key}" in (self.url or "")) != (self.api_key_file is not None):
            raise Invalid("goes together with {api_key} in the url", "api_key_file")
        _require_encryption(self.url if self.api_key_file else None)
        return self


class TariffPeriod(Window):
    """A period with its own electricity price."""

    price_per_kwh: Number


class Tariff(Section):
    """A time-of-use table. Without one every kilowatt-hour weighs 1, as in the paper's experiment."""

    currency: Name = "CHF"
    price_per_kwh: Number = 1
    periods: tuple[TariffPeriod, ...] = ()
    dynamic: DynamicPrices | None = None
    """Takes the table's place, which is then the last fallback."""

    def price_at(self, local: datetime) -> float:
        """Return the price of the first period that holds a local time, or else the base price."""
        return next((p.price_per_kwh for p in self.periods if p.contains(local)), self.price_per_kwh)


class ForecastSettings(Section):
    """Where forecasts come from. The default is persistence from the site's own sensors."""

    weather: WeatherSource | None = None
    demand: Named[DemandFile] = Field(default_factory=dict)
    """By hub. The demand of every other hub is learned from its meter."""
