"""The flags of every command that reads a time series."""

import argparse
import sys

from pydantic import ValidationError

from ehubd.config.series import SeriesOptions
from ehubd.errors import InputError
from ehubd.timeseries import Series


def add_series_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that settle what a data file leaves open."""
    group = parser.add_argument_group("reading the data file (needed only when a message asks for one)")
    group.add_argument("--timezone", metavar="ZONE", help="of stamps with no offset: Europe/Zurich, UTC+1")
    group.add_argument("--date-order", choices=["dmy", "mdy"], help="whether 01/02 is in February or January")
    group.add_argument("--stamps", choices=["start", "end"], help="the side of its interval a stamp marks")
    group.add_argument(
        "--unit", action="append", default=[], metavar="COL=UNIT", help="such as heat=W; may be repeated"
    )
    group.add_argument("--time-column", metavar="COL", help="the column that holds the stamps")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
    group.add_argument(
        "--max-gap-minutes",
        type=float,
        metavar="N",
        help="how long a value holds, for logs written on change",
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COL=VALUE",
        help="read only such rows; may be repeated",
    )
    group.add_argument("--energy", choices=["counter", "interval"], help="what a column in kWh holds")
    group.add_argument(
        "--spikes", choices=["drop", "keep"], help="what to do with lone extremes (default: drop)"
    )


def series_options(args: argparse.Namespace) -> SeriesOptions:
    """Collect and check the flags."""
    units = _pairs("--unit", args.unit, "COLUMN=UNIT, such as heat=W")
    where = _pairs("--where", args.where, "COLUMN=VALUE, such as station=BAS")
    keys = SeriesOptions.model_fields.keys() - {"units", "where"}
    try:
        return SeriesOptions(units=units, where=where, **{key: getattr(args, key) for key in keys})
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}") from None


def _pairs(flag: str, settings: list[str], form: str) -> dict[str, str]:
    pairs = {}
    for setting in settings:
        column, _, value = setting.rpartition("=")
        if not column or not value:
            raise InputError(f"{flag} {setting}: write {form}")
        pairs[column] = value
    return pairs


def print_notes(series: Series) -> None:
    """Tell the user what the reader took, assumed, merged or found missing."""
    for note in series.remarks:
        print(f"note: {note}", file=sys.stderr)
