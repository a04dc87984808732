"""Arguments and printing that several commands share."""

import argparse
import json
import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ehubd.errors import InputError
from ehubd.site import Site

PLANT_YEARS = range(1971, 2201)
"""When an emulated plant can start."""


def add_site(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the SITE argument, which is optional if it has a default."""
    parser.add_argument(
        "site",
        metavar="SITE",
        nargs="?" if default else None,
        default=default,
        help="a site file, or nest, district or campus for a bundled one"
        + (f" (default: {default})" if default else ""),
    )


def add_json(parser: argparse._ActionsContainer) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")


def add_state_dir(parser: argparse.ArgumentParser) -> None:
    """Add --state-dir."""
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="the folder of the journal (default: the site's state_dir)",
    )


def add_log_level(parser: argparse.ArgumentParser) -> None:
    """Add --log-level."""
    parser.add_argument(
        "--log-level", choices=("debug", "info", "warning", "error"), default="info", help="default: info"
    )


def positive(limit: float) -> Callable[[str], float]:
    """Return an argument type for a number above zero and up to a limit."""

    def number(text: str) -> float:
        if not (math.isfinite(value := float(text)) and 0 < value <= limit):
            raise argparse.ArgumentTypeError(f"expected a number above 0 and up to {limit:g}, not {text}")
        return value

    return number


def date_within(years: range) -> Callable[[str], datetime]:
    """Return an argument type for an ISO date, with or without a time and an offset."""

    def date(text: str) -> datetime:
        try:
            time = datetime.fromisoformat(text.strip())
        except ValueError:
            cause = f"expected a date such as 2021-01-25 or 2021-01-25T11:00, not {text!r}"
            raise argparse.ArgumentTypeError(cause) from None
        if time.year not in years:
            cause = f"expected a year from {years[0]} to {years[-1]}, not {time.year}"
            raise argparse.ArgumentTypeError(cause)
        return time

    return date


def moment(text: str, site: Site, option: str) -> datetime:
    """Read an option's ISO date and time. With no offset it is the site's local time."""
    try:
        time = date_within(range(1971, 3000))(text)
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{option}: {error}") from None
    if time.tzinfo is None:
        time = time.replace(tzinfo=site.zone_info)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise InputError(f"{option}: the clocks change at {text}; add a UTC offset, such as {time:%z}")
    return time.astimezone(UTC)


def print_json(document: Any) -> None:
    """Print one JSON document to standard output."""
    print(json.dumps(document, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]], *, left: int = 1) -> None:
    """Print rows in columns: the first `left` of them aligned left, and the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells).rstrip())
