"""The cache folder: versioned JSON documents of plain data."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ehubd.config.schema import check_version
from ehubd.errors import InputError
from ehubd.files import read_text, write_atomically
from ehubd.timeseries.series import Floats

VERSION = 1
MAX_BYTES = 64 * 2**20

T = TypeVar("T")


def fingerprint(text: str) -> str:
    """Return a short digest that is safe in a file name."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def to_list(values: Floats) -> list[float | None]:
    """Write unknown values as null."""
    return [None if value != value else value for value in values.round(6).tolist()]


def from_list(values: Any) -> Floats:
    """Read a list of numbers and nulls."""
    array = np.array(values, float)
    if array.ndim != 1 or (np.abs(array) > 1e10).any():
        raise ValueError("expected a list of numbers")
    return array


class CacheFile:
    """One document. Faults are never raised: the last one stands in `problem`."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self._path = folder and folder / f"{name}.json"
        self.problem = self._set_aside = ""

    def beside(self, suffix: str) -> "CacheFile":
        """Return a further document, whose name begins with this one's."""
        path = self._path
        return CacheFile(path.parent, f"{path.stem}-{suffix}") if path else CacheFile(None, suffix)

    def remove(self) -> None:
        if self._path is not None:
            with contextlib.suppress(OSError):
                self._path.unlink()

    def load(self, parse: Callable[[dict[str, Any]], T]) -> T | None:
        """Return what `parse` makes of the document. One that cannot be used is set aside."""
        if self._path is None:
            return None
        try:
            if not self._path.exists():
                return None
            document = json.loads(read_text(self._path, MAX_BYTES))
            check_version(document["version"], VERSION)
            return parse(document)
        except InputError as error:
            cause = error.cause
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            cause = str(error)[:200]
        aside = self._path.with_suffix(".unused")
        with contextlib.suppress(OSError):
            self._path.replace(aside)
        self.problem = self._set_aside = (
            f"{self._path} cannot be used and is set aside as {aside.name}: {cause}"
        )
        return None

    def save(self, make: Callable[[], dict[str, Any]]) -> None:
        """Replace the document."""
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, json.dumps({"version": VERSION, **make()}, separators=(",", ":")))
            # The first save follows the load at once, and must not wipe its message unseen.
            self.problem, self._set_aside = self._set_aside, ""
        except (OSError, InputError) as error:
            self.problem = f"the cache is not kept: {error}"
