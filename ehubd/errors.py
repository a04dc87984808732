"""The two failures that a command reports without a traceback."""

from pathlib import Path


class InputError(Exception):
    """A file, option or value that the user must correct. Commands exit with status 2."""

    def __init__(self, cause: str, *, file: Path | str | None = None, line: int | None = None) -> None:
        place = ":".join(str(part) for part in (file, line) if part is not None)
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause = cause


class RunError(Exception):
    """A check or a run failed although its input was valid. Commands exit with status 1."""
