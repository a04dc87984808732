"""Find a site's state folder, and make sure that only one daemon runs the site.

The lock is a listening Unix socket, which the system frees however the daemon ends. Whoever connects
to it is sent the daemon's status, so `ehubd status` needs neither a port nor a file.
"""

import asyncio
import errno
import fcntl
import hashlib
import os
import socket
import sys
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from ehubd.errors import RunError
from ehubd.model.status import Status
from ehubd.site import Site
from ehubd.telemetry.journal import FILE_NAME

SYSTEM_FOLDER = Path("/var/lib/ehubd")
ANSWER_SECONDS = 5


def service_folder() -> Path | None:
    """Return the state folder that systemd has made for this process, if any."""
    folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(folder) if folder else None


def state_folder(site: Site, given: Path | None = None) -> Path:
    """Return where the daemon keeps its journal and caches."""
    if folder := given or site.state_dir or service_folder():
        return folder
    base = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return base / "ehubd" / quote(site.name, safe="").replace(".", "%2E")[:200]


def journal_path(site: Site, given: Path | None = None) -> Path:
    """Return the journal to read: the daemon's as this user would run it, or else the system service's."""
    own, system = state_folder(site, given) / FILE_NAME, SYSTEM_FOLDER / FILE_NAME
    elsewhere = not (given or site.state_dir) and not os.path.exists(own) and os.path.exists(system)  # noqa: PTH110
    return system if elsewhere else own


def _address(site: Site) -> str:
    identity = f"{site.name}\n{site.opcua.endpoint if site.opcua else ''}"
    name = f"ehubd-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    return f"\0{name}" if sys.platform == "linux" else f"{tempfile.gettempdir()}/{name}"


def ask_daemon(site: Site) -> Status | None:
    """Return the running daemon's status, or None if none runs. Raise TimeoutError if it does not answer."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(ANSWER_SECONDS)
        try:
            client.connect(_address(site))
            answer = b"".join(iter(lambda: client.recv(2**16), b""))
        except (ConnectionError, FileNotFoundError):
            return None
        except BlockingIOError:  # its queue is full
            raise TimeoutError from None
    return Status.model_validate_json(answer) if answer else None


@asynccontextmanager
async def only_instance(site: Site, folder: Path, status: Callable[[], Status]) -> AsyncIterator[None]:
    """Hold the site and its state folder, or raise RunError if another daemon has either."""

    async def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(
            status().model_dump_json(exclude={"plan": True, "last_cycle": {"plan", "snapshot"}}).encode()
        )
        writer.close()
        try:
            await asyncio.wait_for(writer.wait_closed(), ANSWER_SECONDS)
        except OSError:
            writer.transport.abort()

    with ExitStack() as held:
        listener = held.enter_context(socket.socket(socket.AF_UNIX))
        if not (address := _address(site)).startswith("\0") and ask_daemon(site) is None:
            Path(address).unlink(missing_ok=True)
        try:
            listener.bind(address)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise RunError(f"another ehubd is already running the site {site.name}") from None
            raise
        _lock_folder(folder, held)
        server = await asyncio.start_unix_server(answer, sock=listener)
        held.callback(server.close)
        yield


def _lock_folder(folder: Path, held: ExitStack) -> None:
    with suppress(OSError):  # the recorder reports a folder that cannot be used, and control goes on
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        held.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"another ehubd is already using {folder}") from None
