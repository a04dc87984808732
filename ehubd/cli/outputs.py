"""The files that commands write. One that exists is replaced only if it is an earlier one of its kind.

A command calls `require_free` before its work, and `write` after it. Kinds are known by how every release
has begun them, so nothing needs to remember what was written where.
"""

import itertools
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ehubd.errors import InputError
from ehubd.files import is_stream, write_atomically

HEAD_BYTES = 2**15


@dataclass(frozen=True)
class Kind:
    """A kind of output."""

    noun: str
    beginning: bytes
    """A regular expression."""

    def is_foreign(self, path: Path) -> bool:
        """Say whether writing one here would destroy something else. An empty file holds nothing to lose."""
        try:
            if is_stream(path) or not path.exists():
                return False
            if not path.is_file():
                return True
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES)
        except OSError:
            return True
        return bool(head) and not re.match(self.beginning, head, re.DOTALL)

    def require_free(self, path: Path | None, advice: str = "name another file") -> None:
        """Refuse a place that cannot be written, or that holds something else."""
        if path is None:
            return
        require_writable(path)
        if self.is_foreign(path):
            raise InputError(f"exists and is no {self.noun}; {advice}, or move this one away", file=path)

    def write(self, path: Path, content: str | bytes) -> None:
        """Look again, since the work may have taken hours, and write."""
        self.require_free(path)
        write_atomically(path, content)


REPORT = Kind("report of ehubd", rb'<!DOCTYPE html>\n.*<p class="brand">ehubd</p>')
JUNIT = Kind(
    "JUnit file of `ehubd hil test`",
    rb"<\?xml version='1.0' encoding='utf-8'\?>\n<testsuites>\n"
    rb'  <testsuite name=("[^"]*") tests="\d+" failures="\d+" errors="0" skipped="\d+" time="[\d.]+">\n'
    rb"    <testcase classname=\1 ",
)
EXPORT = Kind(
    "export of ehubd",
    rb"time,source,solve_seconds(\n|,plan_cost,price_per_kwh)|time,kind,subject,message,cleared\n",
)
SNAPSHOT = Kind("snapshot from `ehubd replay`", rb'\{\n "version": \d+,\n "time": "[^"]*",\n "ambient_c": \[')
MODEL = Kind("model from `ehubd identify`", rb"# Written by ehubd identify\.")
SITE = Kind(
    "site file from `ehubd init`", rb"# yaml-language-server: [^\n]*\n# Check what is marked ASSUMED\."
)
SCHEMA = Kind("schema of ehubd", rb'\{\n.*"title": "ehubd site file"')
SPLIT = Kind(
    "file from `ehubd split`",
    rb"# One owner's part of a networked site\.|# Run this with `ehubd coordinator`\."
    rb"|# Start it in this folder: nats-server",
)
CERTIFICATE = Kind("certificate", rb"\x30\x82..\x30[\x81\x82]|(?!.*PRIVATE KEY).*-----BEGIN CERTIFICATE-----")
"""In DER or PEM. Anybody's will do, since the site file names it as one."""


def require_writable(path: Path) -> None:
    """Refuse an output file that cannot be written, before the work that would fill it."""
    try:
        if is_stream(path):
            return
        if path.is_dir():
            raise InputError("is a folder; name a file", file=path)
        if not path.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", file=path)
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError("cannot be written: permission denied", file=path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from None


def require_two_files(first: Path | None, second: Path | None, options: str) -> None:
    """Refuse two outputs of which one would replace the other."""
    if first and second and not is_stream(first) and os.path.realpath(first) == os.path.realpath(second):
        raise InputError(f"{options} must name two files", file=first)


def keep_copy(path: Path) -> Path:
    """Copy a file that is about to be replaced to the first free name with a number, and return that."""
    try:
        content, mode = path.read_bytes(), path.stat().st_mode & 0o777
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    copies = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
    write_atomically(copy := next(one for one in copies if not os.path.lexists(one)), content, mode)
    return copy
