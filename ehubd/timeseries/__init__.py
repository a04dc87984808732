"""The one reader of time series: exports as they come, into UTC times and arrays with NaN for gaps."""

from ehubd.timeseries.columns import AMBIENT, IRRADIANCE, PRICE, Column
from ehubd.timeseries.reader import Export, parse_series, read_series
from ehubd.timeseries.series import Series, bridge

__all__ = [
    "AMBIENT",
    "IRRADIANCE",
    "PRICE",
    "Column",
    "Export",
    "Series",
    "bridge",
    "parse_series",
    "read_series",
]
