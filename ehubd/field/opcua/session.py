"""One OPC-UA session that reads with status codes, writes bare values and checks each result."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from asyncua import Client, ua

from ehubd.config.opcua import OpcUa
from ehubd.field.connection import ConnectionLost
from ehubd.field.opcua.security import secure
from ehubd.model.signals import Sample

DEFAULT_BATCH = 1000
"""Nodes in one call, where the server states no limit."""
SESSION_SECONDS = 60
"""Short, because a small PLC has few sessions and keeps a dead one until it expires."""
RESOLVE_EVERY = 10
"""While a node is unknown, look for its namespace again after this many reads."""
CLOGGED_CLOSE_SECONDS = 1
"""A session that has timed out is told to end, but its answer is not awaited for long."""

WHOLE_RANGES = {
    **{getattr(ua.VariantType, f"Int{n}"): (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for n in (16, 32, 64)},
    **{getattr(ua.VariantType, f"UInt{n}"): (0, 2**n - 1) for n in (16, 32, 64)},
    ua.VariantType.SByte: (-128, 127),
    ua.VariantType.Byte: (0, 255),
}
"""The data types that hold whole numbers, and which ones."""
_BUILT_IN = {ua.NodeId(ua.Int32(n)): ua.VariantType(n) for n in range(1, 12)}  # Boolean to Double
_NOWHERE = ua.NodeId(ua.String("ehubd: namespace not on the server"))
_PREFIX = re.compile(r"(?:ns=(\d+);|nsu=([^;]+);)?(.*)", re.DOTALL)

T = TypeVar("T")
R = TypeVar("R")


class OpcUaSession:
    """A session with one server, for a fixed set of nodes named as in the site file."""

    def __init__(self, settings: OpcUa, nodes: Iterable[str]) -> None:
        self.settings = settings
        self.nodes = list(dict.fromkeys(nodes))
        self.types: dict[str, ua.VariantType] = {}
        self.whole: set[str] = set()
        """The nodes that hold whole numbers."""
        self.namespaces = dict(settings.namespaces)
        """By the site file's index: the URI that the file gives, or else the first one seen there."""
        self._ids: dict[str, ua.NodeId] = {}
        self._batch = {"read": DEFAULT_BATCH, "write": DEFAULT_BATCH}
        self._unknown_reads = 0
        self._client: Client | None = None
        self.connected = self._clogged = False

    async def connect(self) -> None:
        """Open a new session. A client is never reused, as it would cling to an old server certificate."""
        await self.close()
        # The library's own probe fails after its interval, whatever the timeout. The reads do its job.
        client = Client(self.settings.endpoint, self.settings.timeout_seconds, watchdog_intervall=86400)
        client.name = client.description = "ehubd"
        client.session_timeout = SESSION_SECONDS * 1000
        self._client = client
        async with self._guard():
            await secure(client, self.settings)
            await client.connect()
            await self._read_limits()
            await self._resolve()
        self.connected = True

    async def close(self) -> None:
        """End the session, if there is one. This never fails."""
        client, self._client, self.connected = self._client, None, False
        seconds, self._clogged = (
            CLOGGED_CLOSE_SECONDS if self._clogged else self.settings.timeout_seconds,
            False,
        )
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), seconds)
            with suppress(Exception):
                client.disconnect_socket()

    async def read(self, nodes: Sequence[str] | None = None) -> dict[str, Sample]:
        """Read these nodes, by default all."""
        nodes = self.nodes if nodes is None else nodes
        async with self._guard():
            if self._unknown_reads >= RESOLVE_EVERY:
                await self._resolve()
            values = dict(zip(nodes, await self._read(self._ids[node] for node in nodes), strict=True))
        samples = {node: self._sample(node, value) for node, value in values.items()}
        self._unknown_reads += any(sample.problem == "BadNodeIdUnknown" for sample in samples.values())
        return samples

    async def access_levels(self) -> dict[str, int | None]:
        """Return what this user may do with each node: bit 0 is reading and bit 1 is writing."""
        async with self._guard():
            levels = await self._read(self._ids.values(), ua.AttributeIds.UserAccessLevel)
        return {node: good_value(level) for node, level in zip(self.nodes, levels, strict=True)}

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Write values, each in its node's own type. Return the cause for each node that refused."""
        refused = {node: "its data type is unknown" for node in values if node not in self.types}
        for node in self.whole.intersection(values):
            low, high = WHOLE_RANGES[self.types[node]]
            if not low <= round(values[node]) <= high:
                refused[node] = f"{values[node]:g} does not fit {self.types[node].name}"
        nodes = [node for node in values if node not in refused]
        async with self._guard():
            results = await self._in_batches("write", self._write, [(node, values[node]) for node in nodes])
        answers = zip(nodes, results, strict=True)
        return refused | {node: result.name for node, result in answers if not result.is_good()}

    def _as_stored(self, node: str, value: float) -> bool | int | float:
        """Return a value as its node's type holds it."""
        if self.types[node] == ua.VariantType.Boolean:
            return bool(value)
        return round(value) if node in self.whole else float(value)

    @asynccontextmanager
    async def _guard(self) -> AsyncIterator[None]:
        try:
            yield
        except Exception as error:  # the library raises anything from OSError to a bare Exception
            self.connected = False
            self._clogged = slow = isinstance(error, TimeoutError) or isinstance(
                error.__cause__, TimeoutError
            )
            cause = f"no answer in {self.settings.timeout_seconds:g} s" if slow else str(error)
            raise ConnectionLost(
                f"{self.settings.endpoint}: {cause or type(error).__name__}", slow
            ) from error

    async def _read_limits(self) -> None:
        for kind in self._batch:
            number = getattr(
                ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{kind.title()}"
            )
            [limit] = await self._read([ua.NodeId(number)])
            self._batch[kind] = min(good_value(limit) or DEFAULT_BATCH, DEFAULT_BATCH)

    async def _resolve(self) -> None:
        """Map the file's namespace indices to today's, which move when a server restarts."""
        self._unknown_reads = 0
        [array] = await self._read([ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray))])
        uris: list[str] = good_value(array) or []
        self._ids = {node: self._locate(node, uris) for node in self.nodes}
        data_types = await self._read(self._ids.values(), ua.AttributeIds.DataType)
        self.types, self.whole = {}, set()
        for (node, found), data_type in zip(self._ids.items(), map(good_value, data_types), strict=True):
            if data_type in _BUILT_IN:
                self._note_type(node, _BUILT_IN[data_type])
            index = _split(node)[0]
            if data_type is not None and index and found.NamespaceIndex < len(uris):
                self.namespaces.setdefault(index, uris[found.NamespaceIndex])

    def _locate(self, node: str, uris: list[str]) -> ua.NodeId:
        index, uri, rest = _split(node)
        if uri := uri or self.namespaces.get(index, ""):
            if uri not in uris:
                return _NOWHERE
            index = str(uris.index(uri))
        if rest.startswith("s="):  # the library's parser would cut it at a semicolon
            return ua.NodeId(ua.String(rest[2:]), ua.Int16(int(index or 0)), ua.NodeIdType.String)
        return ua.NodeId.from_string(f"ns={index or 0};{rest}")

    def _sample(self, node: str, result: ua.DataValue) -> Sample:
        if result.StatusCode is not None and not result.StatusCode.is_good():
            return Sample(None, result.StatusCode.name)
        if result.Value is None or not isinstance(value := result.Value.Value, int | float):
            return Sample(None, "holds no number")
        if node not in self.types:  # a vendor's own data type
            self._note_type(node, result.Value.VariantType)
        return Sample(float(value))

    def _note_type(self, node: str, kind: ua.VariantType) -> None:
        self.types[node] = kind
        if kind in WHOLE_RANGES:
            self.whole.add(node)

    async def _read(
        self, ids: Iterable[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def call(batch: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
            request = ua.ReadParameters(
                TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=list(batch)
            )
            return await self._session().uaclient.read(request)

        wanted = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in ids]
        return await self._in_batches("read", call, wanted)

    async def _write(self, batch: Sequence[tuple[str, float]]) -> list[ua.StatusCode]:
        # The value goes alone: Siemens and Beckhoff PLCs refuse a status code or a timestamp with it.
        items = [
            ua.WriteValue(
                NodeId=self._ids[node],
                AttributeId=ua.AttributeIds.Value,
                Value=ua.DataValue(
                    ua.Variant(self._as_stored(node, value), self.types[node]), StatusCode=None
                ),
            )
            for node, value in batch
        ]
        return await self._session().uaclient.write(ua.WriteParameters(NodesToWrite=items))

    async def _in_batches(
        self, kind: str, call: Callable[[Sequence[T]], Awaitable[list[R]]], items: Sequence[T]
    ) -> list[R]:
        """Keep to the server's limit on a call, and halve it where the server did not state it."""
        results: list[R] = []
        while batch := items[len(results) : len(results) + self._batch[kind]]:
            try:
                answers = await call(batch)
            except ua.UaStatusCodeError as error:
                if error.code != ua.StatusCodes.BadTooManyOperations or len(batch) == 1:
                    raise
                self._batch[kind] = len(batch) // 2
                continue
            if len(answers) != len(batch):
                raise ConnectionError(f"the server gave {len(answers)} answers for {len(batch)} nodes")
            results += answers
        return results

    def _session(self) -> Client:
        if self._client is None:
            raise ConnectionError("not connected")
        return self._client


def _split(node: str) -> tuple[str, str, str]:
    """Return a node id's namespace index, its namespace URI (each perhaps empty) and the rest."""
    match = _PREFIX.fullmatch(node)
    assert match
    return match[1] or "", match[2] or "", match[3]


def good_value(result: ua.DataValue) -> Any:
    """Return what was read, or None unless its status is good."""
    good = result.StatusCode is None or result.StatusCode.is_good()
    return result.Value.Value if good and result.Value is not None else None
