"""Write the sheets of an Excel workbook as tables of text, one line for each row."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from typing import Any

from ehubd.errors import InputError
from ehubd.timeseries.table import MAX_COLUMNS
from ehubd.timeseries.units import find_unit

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000
_MAX_SHEET_ROWS = 2**20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)')


def is_workbook(data: bytes) -> bool:
    """Tell by the first bytes, whatever the file is called."""
    return data.startswith((b"PK\x03\x04", _OLD_EXCEL))


def sheet_texts(data: bytes, origin: str) -> dict[str, str]:
    """Return each visible sheet as tab-separated text. A formula gives the value that was last saved."""
    if data.startswith(_OLD_EXCEL):
        raise InputError("is an old or encrypted Excel workbook; save it as .xlsx or CSV", file=origin)
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB"
                raise InputError(f"unpacks to more than the limit of {limit}; save it as CSV", file=origin)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return _texts([sheet for sheet in book.worksheets if sheet.sheet_state == "visible"], origin)
    except InputError:
        raise
    except Exception as error:  # the library lets whatever its parsers raise come through
        cause = f"is an archive, but no .xlsx workbook that can be read ({str(error)[:100]})"
        raise InputError(f"{cause}; unpack it, or save it as .xlsx or CSV", file=origin) from None


def _texts(sheets: list[Any], origin: str) -> dict[str, str]:
    texts, cells = {}, 0
    for sheet in sheets:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, row in enumerate(sheet.iter_rows()):
            cells += len(row) + 1
            if cells > MAX_CELLS or len(row) > MAX_COLUMNS or number > _MAX_SHEET_ROWS:
                cause = f"has more than the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS} columns"
                raise InputError(cause, file=origin)
            writer.writerow([_text(cell) for cell in row])
        texts[sheet.title or "Sheet"] = text.getvalue()
    return texts


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)  # days are stored as floats
        only_date = value.time() == time() and "h" not in cell.number_format.lower()
        return f"{value:%Y-%m-%d}" if only_date else f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number(value, cell.number_format or "")
    return " ".join(str(value).split())


def _number(value: float, number_format: str) -> str:
    """Write a number so that its point cannot be taken for a thousands mark, with the unit that it shows."""
    first = number_format.partition(";")[0]
    shown = "".join("".join(parts) for parts in _LITERAL.findall(first)).strip()
    if "%" in _LITERAL.sub("", first):
        value, shown = round(100 * value, 10), "%"
    text = str(int(value)) if value == int(value) else re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return f"{text} {shown}" if find_unit(shown) else text
