"""The site file's `forecast` and `tariff` sections."""

from datetime import datetime

from ehubd.config.schema import Name, Number, Section
from ehubd.config.windows import Window


class TariffPeriod(Window):
    """A period with its own electricity price."""

    price_per_kwh: Number


class Tariff(Section):
    """A time-of-use table. Without one every kilowatt-hour weighs 1, as in the paper's experiment."""

    currency: Name = "CHF"
    price_per_kwh: Number = 1
    periods: tuple[TariffPeriod, ...] = ()

    def price_at(self, local: datetime) -> float:
        """Return the price of the first period that holds a local time, or else the base price."""
        return next((p.price_per_kwh for p in self.periods if p.contains(local)), self.price_per_kwh)


class ForecastSettings(Section):
    """Where forecasts come from. The default is persistence from the site's own sensors."""
