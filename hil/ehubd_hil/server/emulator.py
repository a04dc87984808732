"""The emulator as a whole: plant, PLC and OPC-UA server."""

import logging
from collections import deque
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Self
from urllib.parse import urlsplit

from asyncua import Server, ua

from ehubd.clock import Clock
from ehubd.config.opcua import is_loopback
from ehubd.errors import InputError, RunError
from ehubd.site import Site
from ehubd.wiring import require_points
from ehubd_hil.plant import Plant, Recording, Weather
from ehubd_hil.server import namespaces
from ehubd_hil.server.faults import Faults
from ehubd_hil.server.image import Image, Register, Write
from ehubd_hil.server.plc import Plc
from ehubd_hil.server.security import APPLICATION_URI, ServerSecurity, configure
from ehubd_hil.server.strict import StrictServer

_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)


class Emulator:
    """An async context manager that serves a site. The plant runs on the clock's monotonic time.

    It listens on the site's endpoint only if that is on loopback, since a real site's file names
    the real PLC; an `endpoint` given here is taken as it is. `start` is the plant's date and time
    at this moment, by default the clock's.
    """

    def __init__(
        self,
        site: Site,
        clock: Clock,
        *,
        seed: int = 0,
        start: datetime | None = None,
        weather: Weather | None = None,
        security: ServerSecurity | None = None,
        endpoint: str | None = None,
        record_seconds: float = 60,
    ) -> None:
        require_points(site, site.name)
        assert site.opcua
        if endpoint is None and not is_loopback(urlsplit(site.opcua.endpoint).hostname or ""):
            raise InputError(
                f"opcua.endpoint is {site.opcua.endpoint}, which is not on loopback; "
                "say where the emulator is to listen with --endpoint"
            )
        self.endpoint = endpoint or site.opcua.endpoint
        self.security = security
        self.namespace_shift = 0
        """Added to each namespace index of the site. Like `security`, it applies from the next `listen`."""
        self.faults = Faults()
        start = start or clock.now()
        self._new_plant = partial(
            Plant, site, seed=seed, start=start, weather=weather, record_seconds=record_seconds
        )
        self.plant = self._new_plant()
        self.plc = Plc(self.plant, clock)
        self._image = Image(self.plc, self.faults)
        self._named_uris = site.opcua.namespaces
        self._server: Server | None = None
        self._nodes: dict[ua.NodeId, Register] = {}

    async def __aenter__(self) -> Self:
        await self.listen()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    @property
    def writes(self) -> deque[Write]:
        """Every write that the server has received, the refused ones too."""
        return self._image.writes

    @property
    def namespace_uris(self) -> dict[int, str]:
        """The URI behind each namespace index of the site file."""
        return namespaces.namespace_uris(self._image.registers, self._named_uris)

    def recording(self) -> Recording:
        """Return the plant's true values up to the present."""
        self.plc.catch_up()
        return self.plant.recording()

    def twin(self) -> Plant:
        """Return the same plant at the same start, for the PLC's own controller to run alone."""
        return self._new_plant()

    def halt(self, halted: bool) -> None:
        """Put the PLC in STOP, or let it run again. Its server goes on serving the last values as good."""
        self._image.freeze(halted)
        self.plc.halt(halted)

    def controlled(self) -> set[str]:
        """Return the keys of the actuators that follow the outside controller at present."""
        self.plc.catch_up()
        return {key for key, channel in self.plc.channels.items() if channel.external}

    async def listen(self) -> None:
        """Start the server. The PLC and the plant run whether or not it listens."""
        if self._server:
            return
        for name in ("asyncua.server", "asyncua.crypto"):  # refusals are the client's to report
            logging.getLogger(name).setLevel(logging.CRITICAL)
        registers = self._image.registers
        uris, ids = namespaces.place(registers, self._named_uris, APPLICATION_URI, self.namespace_shift)
        self._nodes = {ids[node]: register for node, register in registers.items()}
        server = Server(StrictServer(self._image, self.faults, self._nodes))
        await server.init()
        await server.set_application_uri(APPLICATION_URI)
        server.set_server_name("ehubd emulator")
        server.set_endpoint(self.endpoint)
        configure(server, self.security)
        await server.nodes.namespace_array.write_value(uris)
        for limit in _LIMITS:
            await server.get_node(limit).write_value(self.faults.max_nodes_per_call, ua.VariantType.UInt32)
        await self._add_nodes(server)
        try:
            await server.start()
        except OSError as error:
            raise RunError(f"cannot listen on {self.endpoint}: {error.strerror}") from None
        self._server = server

    async def _add_nodes(self, server: Server) -> None:
        folders = {}
        for node_id, register in self._nodes.items():
            if node_id in server.iserver.aspace:
                raise InputError(f"{node_id.to_string()}, of {register.key}, is one of OPC-UA's own nodes")
            if register.key not in folders:
                folder_id = ua.NodeId(ua.String(f"emulator/{register.key}"), ua.Int16(1))
                name = ua.QualifiedName(register.key, 1)
                folders[register.key] = await server.nodes.objects.add_folder(folder_id, name)
            name = ua.QualifiedName(register.purpose, node_id.NamespaceIndex)
            node = await folders[register.key].add_variable(node_id, name, False, register.type)
            if register.writable:
                await node.set_writable()
            server.iserver.set_attribute_value_callback(node_id, self._reader(register))

    def _reader(self, register: Register) -> Callable[[ua.NodeId, ua.AttributeIds], ua.DataValue]:
        return lambda *_: self._image.read(register)

    async def close(self) -> None:
        """Stop the server and drop its connections."""
        server, self._server = self._server, None
        if server:
            await server.stop()

    async def publish(self) -> None:
        """Catch up with the clock and tell subscribers, such as an OPC-UA browser, the present values."""
        self._image.scan()
        for node_id, register in self._nodes.items():
            if self._server:
                value = self._server.iserver.aspace[node_id].attributes[ua.AttributeIds.Value]
                for handle, notify in list(value.datachange_callbacks.items()):
                    await notify(handle, self._image.read(register))
