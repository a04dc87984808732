"""`ehubd init`: write a first site file from a spreadsheet of rooms and a few answers."""

import argparse
import os
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ehubd.cli.common import add_json, print_json
from ehubd.cli.init.options import add_options, answers_of
from ehubd.cli.init.rooms import Room, read_rooms
from ehubd.cli.init.text import SCHEMA_FILE, site_text
from ehubd.cli.outputs import SCHEMA, SITE, keep_copy, require_writable
from ehubd.cli.schema.document import schema_text
from ehubd.errors import InputError
from ehubd.files import write_atomically
from ehubd.site import load_site
from ehubd.wiring import require_points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", default=Path("site.yaml"), metavar="FILE", help="default: site.yaml"
    )
    add_options(parser)
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    require_writable(args.file)
    if os.path.lexists(args.file) and not args.force:
        raise InputError("exists already; name another file, or give --force to replace it", file=args.file)
    answers, schema = answers_of(args), args.file.with_name(SCHEMA_FILE)
    if args.file.resolve() in (answers.rooms.resolve(), schema.resolve()):
        raise InputError("is the spreadsheet or the schema; name a file of its own", file=args.file)
    notes: list[str] = []
    rooms = read_rooms(answers.rooms, notes)
    _check_bands(answers, rooms)
    text = site_text(answers, rooms)
    _check_site(text, answers.rooms)
    if SITE.is_foreign(args.file):
        notes.append(f"{args.file} was no {SITE.noun}, and is kept as {keep_copy(args.file)}")
    write_atomically(args.file, text)
    if keep_theirs := SCHEMA.is_foreign(schema):
        notes.append(f"{schema} is no schema of ehubd, and was left as it is")
    else:
        SCHEMA.write(schema, schema_text())
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    if args.json:
        written = {"file": str(args.file), "schema": None if keep_theirs else str(schema)}
        print_json(written | {"zones": len(rooms), "notes": notes})
        return 0
    file, heat_kw = shlex.quote(str(args.file)), sum(room.max_heat_kw for room in rooms)
    print(f"Wrote {args.file} in shadow mode, with {len(rooms)} room(s) and {heat_kw:.4g} kW of heating.")
    print(f"Check the lines marked ASSUMED and the node ids. Then:\n  ehubd check {file}")
    print(f"  ehubd demo {file} --shadow")
    return 0


def _check_bands(answers: argparse.Namespace, rooms: Sequence[Room]) -> None:
    min_c, max_c = answers.band
    if (answers.occupied or answers.holidays) and answers.setback_c > min_c:
        raise InputError(f"{answers.setback_c:g} °C is above the band's {min_c:g} °C", file="--setback-c")
    for room in rooms:
        low_c, high_c = (
            min_c if room.min_c is None else room.min_c,
            max_c if room.max_c is None else room.max_c,
        )
        if not 0 <= low_c <= high_c <= 40:
            cause = (
                f"the band of {room.name!r} is {low_c:g} to {high_c:g} °C; it must rise, within 0 to 40 °C"
            )
            raise InputError(cause, file=answers.rooms, line=room.line)


def _check_site(text: str, spreadsheet: Path) -> None:
    """Refuse to write what the daemon would refuse to read."""
    with tempfile.TemporaryDirectory() as folder:
        write_atomically(draft := Path(folder, "draft"), text)
        try:
            require_points(load_site(draft), draft)
        except InputError as error:
            cause = error.cause.splitlines()[0].removeprefix(str(draft)).lstrip(":0123456789 ")
            raise InputError(f"gives no valid site with these options: {cause}", file=spreadsheet) from None
