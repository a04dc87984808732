"""One connection to the broker, or to any node of a cluster."""

import asyncio
import ipaddress
import logging
import math
import ssl
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import Error as NatsError

from ehubd.config.network import MAX_BROKERS, BrokerAccess, broker_address
from ehubd.errors import InputError
from ehubd.files import read_text, secret_path
from ehubd.network.messages import Record

FAILURES = (NatsError, OSError, EOFError)
"""What a call to the broker can raise. Timeouts and TLS errors are OSErrors."""
ROUND_TRIP_SECONDS = 5
PING_SECONDS = 20
RETRY_SECONDS = 5
"""How often an owner tries to reach a broker that has gone, and repeats that it is ready."""

# The way in which nats-py starts TLS makes asyncio log this whenever a connection ends.
logging.getLogger("asyncio").addFilter(lambda record: "true from eof_received()" not in str(record.msg))


def tls_context(settings: BrokerAccess) -> ssl.SSLContext:
    """Trust only the site's authority, and present this process's certificate. Raise InputError."""
    context, key = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), secret_path(settings.private_key)
    authority, *_ = (
        read_text(path, 2**20) for path in (settings.certificate_authority, settings.certificate, key)
    )
    try:
        context.load_verify_locations(cadata=authority)
    except (ssl.SSLError, ValueError, TypeError):
        raise InputError("holds no certificate in PEM form", file=settings.certificate_authority) from None
    try:
        context.load_cert_chain(settings.certificate, key, password="")
    except OSError:
        cause = f"is not the unencrypted PEM key of the PEM certificate {settings.certificate}"
        raise InputError(cause, file=key) from None
    return context


def _is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Bus:
    """Never raises once it is made: `problem` says why it is not connected.

    A lost connection is replaced by `connect`, not by nats-py, which would later deliver what it buffered.
    """

    def __init__(
        self, settings: BrokerAccess, listen: Sequence[str], hear: Callable[[str, bytes], None]
    ) -> None:
        self._settings, self._listen, self._hear = settings, listen, hear
        self._context = tls_context(settings)
        self._connecting = asyncio.Lock()
        self.seconds = min(ROUND_TRIP_SECONDS, settings.wait_seconds)
        self.client = Client()
        self.bytes: Counter[str] = Counter(sent=0, received=0)
        self.messages: Counter[str] = Counter(sent=0, received=0)
        self._error = ""
        self._addresses = deque(settings.brokers)
        """The next to be tried comes first, so a node that has just failed comes last."""
        self._connected_at = -math.inf
        self._lost = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self.client.is_connected

    @property
    def clustered(self) -> bool:
        return len(self._addresses) > 1

    @property
    def rejoin_seconds(self) -> float:
        """For how long an owner that is not connected may only be on its way back, or to another node."""
        since = 0 if self.clustered else time.monotonic() - self._connected_at
        return max(0, RETRY_SECONDS + 1 - since)

    @property
    def problem(self) -> str:
        """The last complaint on this connection, such as a subject that the broker refused."""
        if self.connected:
            return self._error
        addresses = ", ".join(self._settings.brokers)
        return f"no link to the broker at {addresses}: {self._error or 'it was closed'}"

    async def connect(self, *, probe: bool = False) -> bool:
        """Try each node once, unless connected already. `probe` first proves that the link still works."""
        async with self._connecting:
            if self.connected and probe:
                try:
                    await self.client.flush(self.seconds)  # type: ignore[arg-type]
                except FAILURES:
                    await self.close()
            self._learn_nodes()
            for _ in range(len(self._addresses)):
                if not self.connected:
                    self._addresses.rotate(-1)
                    await self._open(self._addresses[-1])
        return self.connected

    async def until_lost(self) -> None:
        """Wait for as long as there is a connection."""
        while self.connected:
            self._lost.clear()
            await self._lost.wait()

    async def send(self, subject: str, message: Record, bounce: str = "") -> None:
        """Publish, if connected. If nobody listens, the broker sends an empty message to `bounce`."""
        data = message.encode()
        try:
            await self.client.publish(subject, data, reply=bounce)
        except FAILURES as error:
            if self.connected:
                await self._complain(error)
        else:
            self.bytes["sent"] += len(data)
            self.messages["sent"] += 1

    async def close(self) -> None:
        with suppress(*FAILURES):
            async with asyncio.timeout(0.5):  # TLS would wait half a minute for a peer that is cut off
                await self.client.close()
        self._lost.set()

    async def _open(self, address: str) -> None:
        await self.close()
        self.client = Client()
        with suppress(InputError):  # renewed files count from the next connection
            self._context = tls_context(self._settings)
        try:
            async with asyncio.timeout(2 * self.seconds):
                await self.client.connect(
                    address,
                    tls=self._context,
                    tls_hostname=self._certified_name(address),
                    closed_cb=self._note_closed,
                    error_cb=self._complain,
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    connect_timeout=self.seconds,  # type: ignore[arg-type]
                    ping_interval=PING_SECONDS,
                )
                self._error = ""
                for subject in self._listen:
                    await self.client.subscribe(subject, cb=self._deliver)
                await self.client.flush()
        except Exception as error:  # nats-py lets parsing errors through if the peer is no NATS server
            if "no servers" not in str(error):
                await self._complain(error)
            await self.close()
        else:
            self._connected_at = time.monotonic()
            self._learn_nodes()

    def _learn_nodes(self) -> None:
        """If the settings name only one node of a cluster, remember the others that it has announced."""
        if len(self._settings.brokers) > 1:
            return
        for server in self.client.discovered_servers:
            with suppress(ValueError):
                address = broker_address(server.netloc)
                if address not in self._addresses and len(self._addresses) < MAX_BROKERS:
                    self._addresses.appendleft(address)

    def _certified_name(self, address: str) -> str:
        """Return the host to find in a node's certificate: for one announced by number, the one we know."""
        host, named = (urlsplit(url).hostname or "" for url in (address, self._settings.brokers[0]))
        announced = address not in self._settings.brokers
        return named if announced and _is_ip_address(host) and not _is_ip_address(named) else host

    async def _note_closed(self) -> None:
        self._lost.set()

    async def _complain(self, error: Exception) -> None:
        if not self.client.is_closed:  # an error in closing would hide the reason for it
            self._error = str(error).removeprefix("nats: ") or "no answer"

    async def _deliver(self, message: Msg) -> None:
        self.bytes["received"] += len(message.data)
        self.messages["received"] += 1
        self._hear(message.subject, message.data)
