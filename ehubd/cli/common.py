"""Arguments and printing that several commands share."""

import argparse
import json
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ehubd.errors import InputError


def add_site(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the SITE argument, which is optional if it has a default."""
    parser.add_argument(
        "site",
        metavar="SITE",
        nargs="?" if default else None,
        default=default,
        help="a site file, or nest or district for a bundled one"
        + (f" (default: {default})" if default else ""),
    )


def add_json(parser: argparse.ArgumentParser) -> None:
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


def positive(limit: float) -> Callable[[str], float]:
    """Return an argument type for a number above zero and up to a limit."""

    def number(text: str) -> float:
        if not (math.isfinite(value := float(text)) and 0 < value <= limit):
            raise argparse.ArgumentTypeError(f"expected a number above 0 and up to {limit:g}, not {text}")
        return value

    return number


def require_writable(path: Path | None) -> None:
    """Refuse an output file that cannot be written, before the work that would fill it."""
    if path is None:
        return
    if path.is_dir():
        raise InputError("is a folder; name a file", file=path)
    if not path.parent.is_dir():
        raise InputError("cannot be written: its folder does not exist", file=path)
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError("cannot be written: permission denied", file=path)


def print_json(document: Any) -> None:
    """Print one JSON document to standard output."""
    print(json.dumps(document, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]], *, left: int = 1) -> None:
    """Print rows in columns: the first `left` of them aligned left, and the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells).rstrip())
