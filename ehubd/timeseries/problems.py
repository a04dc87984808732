"""What the parts of the reader raise before the file's name and line are known."""

_SITE_KEYS = {"unit": "units"}


class SeriesError(Exception):
    """A fault in the data, at a row counted from the first below the header, if it has a place."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.row = row


def settle(option: str, *examples: str) -> str:
    """Name the option that settles a doubt, as a flag and as a site-file key."""
    flags = " or ".join(f"--{option} {example}" for example in examples)
    return f"give {flags} (in a site file: {_SITE_KEYS.get(option, option.replace('-', '_'))})"


def quote(cell: str) -> str:
    """Show a cell in a message, however long it is."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
