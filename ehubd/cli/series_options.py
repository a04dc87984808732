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


def series_options(args: argparse.Namespace) -> SeriesOptions:
    """Collect and check the flags."""
    units = {}
    for setting in args.unit:
        column, _, unit = setting.rpartition("=")
        if not column or not unit:
            raise InputError(f"--unit {setting}: write COLUMN=UNIT, such as heat=W")
        units[column] = unit
    keys = SeriesOptions.model_fields.keys() - {"units"}
    try:
        return SeriesOptions(units=units, **{key: getattr(args, key) for key in keys})
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}") from None


def print_notes(series: Series) -> None:
    """Tell the user what the reader assumed, merged or found missing."""
    for note in series.notes:
        print(f"note: {note}", file=sys.stderr)
