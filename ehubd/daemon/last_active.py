"""A copy of the site as the daemon runs it, kept for as long as actuators may be held.

After a crash the site file may since have been edited, broken or set to shadow. `ehubd release` goes by
this copy, and so frees what was really taken.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

from ehubd.errors import InputError
from ehubd.files import write_atomically
from ehubd.site import Site, load_site

FILE_NAME = "last-active-site.yaml"


def keep(folder: Path, site: Site) -> None:
    """Store an active site; for one in shadow mode, store none. A full disk is no reason to stop."""
    if site.mode == "shadow":
        forget(folder)
    else:
        with suppress(InputError):
            write_atomically(folder / FILE_NAME, json.dumps(site.as_document(), ensure_ascii=False))


def forget(folder: Path) -> None:
    """Drop the copy, once all is released."""
    with suppress(OSError):
        (folder / FILE_NAME).unlink()


def is_kept(folder: Path) -> bool:
    """Say whether a daemon runs, or ended without a confirmed release."""
    return os.path.exists(folder / FILE_NAME)  # noqa: PTH110 (Path.exists raises for a closed folder)


def recall(folder: Path) -> Site | None:
    """Return the site of a daemon that ended without a confirmed release."""
    with suppress(InputError):
        return load_site(folder / FILE_NAME)
    return None
