"""How commands open a journal: only as their own site's, and with a word on what was damaged."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ehubd.site import Site
from ehubd.telemetry.damage import Damage
from ehubd.telemetry.ownership import Visit, other_sites


@contextmanager
def reading_journal(path: Path, site: Site | None) -> Iterator[tuple[Damage, list[Visit]]]:
    """Refuse another site's journal. Give readers their `Damage`, and the times when others wrote in it."""
    damage = Damage()
    try:
        visits = other_sites(path, site, damage) if site else []
        for visit in visits:
            print(f"warning: {path}: {visit}", file=sys.stderr)
        yield damage, visits
    finally:
        if skipped := damage.news():
            print(f"warning: {path}: {skipped}", file=sys.stderr)
