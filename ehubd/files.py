"""Read text as people save it, and write files without ever leaving half of one."""

import codecs
import os
import re
import sys
import uuid
from pathlib import Path

from ehubd.errors import InputError

SYSTEM_ROOT = Path("/")

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A letter in UTF-8, or a whole word of accents, which is how Cyrillic or Chinese looks in Windows-1252.
_NOT_WINDOWS_1252 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\xa1-\xff]{4}")
_PIECE = 2**16
_STANDARD_STREAMS = {"/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}


def decode(data: bytes, origin: Path | str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:64]:
        encodings = ["utf-16-be" if data[:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and (doubt := _foreign_letter(data)):
            cause = "is in a mixed or unknown encoding; save it as UTF-8"
            raise InputError(cause, file=origin, line=data.count(b"\n", 0, doubt.start()) + 1)
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8", file=origin)


def _foreign_letter(data: bytes) -> re.Match[bytes] | None:
    """Search only the pieces that are not plain ASCII, which in a large export are few."""
    starts = (at for at in range(0, len(data), _PIECE) if not data[at : at + _PIECE].isascii())
    return next(filter(None, (_NOT_WINDOWS_1252.search(data, at, at + _PIECE + 3) for at in starts)), None)


def read_text(path: Path, limit_bytes: int) -> str:
    """Read and decode a file, or refuse it if it is larger than the limit."""
    return decode(read_bytes(path, limit_bytes), path)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Read a file, or refuse it if it is larger than the limit."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    if too_large or len(data) > limit_bytes:
        raise InputError(f"is larger than the limit of {limit_bytes / 2**20:g} MiB", file=path)
    return data


def secret_path(path: Path) -> Path:
    """Return the systemd credential with this file's name if there is one, or else the path itself.

    A command that is run by hand is given no credentials. For a missing file it looks in systemd's store,
    and then among those of the running service, which systemd has decrypted.
    """
    if given := os.environ.get("CREDENTIALS_DIRECTORY"):
        places = [Path(given, path.name)]
    else:
        units = (f"ehubd-agent@{path.absolute().parent.name}.service", "ehubd.service")
        folders = ["etc/credstore", *(f"run/credentials/{unit}" for unit in units)]
        places = [path, *(SYSTEM_ROOT / folder / path.name for folder in folders)]
    return next(filter(os.path.lexists, places), path)


def read_secret(path: Path) -> str:
    """Read a password or a key of one line from a systemd credential or a file."""
    if not (secret := read_text(secret_path(path), 2**16).strip("\n")):
        raise InputError("is empty", file=secret_path(path))
    return secret


def _descriptor(path: Path) -> int | None:
    """Return the number of the open file that a name such as /dev/stdout stands for."""
    name = _STANDARD_STREAMS.get(str(path), str(path))
    match = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,6})", name)
    return int(match[1]) if match else None


def is_stream(path: Path) -> bool:
    """Say whether a path is a pipe, a terminal or /dev/stdout, which are written to and never replaced."""
    return _descriptor(path) is not None or path.is_char_device() or path.is_fifo()


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Replace a file in one step; on failure the old file stays as it was."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if (descriptor := _descriptor(path)) is not None:  # it may lead to a log, which must keep its lines
            sys.stdout.flush()
            with os.fdopen(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data, mode)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from None


def _replace(path: Path, data: bytes, mode: int) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
