"""An asyncua server that is as strict as a PLC, and takes its values from the process image."""

import asyncio
import gc
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, NodeManagementService
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from ehubd_hil.server.faults import Faults
from ehubd_hil.server.image import Image, Register

_ANONYMOUS = User(UserRole.Anonymous)


@cache
def standard_nodes() -> AddressSpace:
    """Build OPC-UA's 6,000 standard nodes, once: it takes a second, or two with the collector on."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        from asyncua.server.standard_address_space.standard_address_space import fill_address_space

        space = AddressSpace()
        fill_address_space(NodeManagementService(space))
    finally:
        if collecting:
            gc.enable()
    return space


class StrictServer(InternalServer):
    """Serves an image's registers under the node ids of this run of the server."""

    def __init__(self, image: Image, faults: Faults, registers: dict[ua.NodeId, Register]) -> None:
        super().__init__()
        self.image, self.faults, self.registers = image, faults, registers
        self.max_nodes_per_call = faults.max_nodes_per_call
        self.allow_remote_admin = False
        self.disabled_clock = True

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        standard = standard_nodes()
        for node_id in standard.keys():  # noqa: SIM118 (it is no dictionary)
            original, node = standard[node_id], NodeData(node_id)
            node.attributes, node.references = dict(original.attributes), list(original.references)
            if value := node.attributes.get(ua.AttributeIds.Value):
                node.attributes[ua.AttributeIds.Value] = AttributeValue(value.value or ua.DataValue())
            self.aspace[node_id] = node

    def create_session(self, name: str, user: User = _ANONYMOUS, external: bool = False) -> InternalSession:
        session = _Session if external else InternalSession
        return session(self, self.aspace, self.subscription_service, name, user=user, external=external)


class _Session(InternalSession):
    iserver: StrictServer

    async def _wait_while_stalled(self) -> None:
        if not (faults := self.iserver.faults).answering.is_set():
            faults.bites["stalled", ""] += 1
            await faults.answering.wait()

    async def _wait_for_devices(self, items: Sequence[ua.ReadValueId | ua.WriteValue], writing: bool) -> None:
        faults = self.iserver.faults
        for item in items if faults.devices else ():
            register = self.iserver.registers.get(item.NodeId)
            if register and register.key in faults.devices and item.AttributeId == ua.AttributeIds.Value:
                faults.bites["device", register.key] += 1
                await faults.devices[register.key].wait(writing)

    async def _admit(self, node_count: int) -> None:
        await self._wait_while_stalled()
        if not self.is_activated():
            raise ServiceError(ua.StatusCodes.BadSessionNotActivated)
        if node_count > self.iserver.max_nodes_per_call:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if node_count == self.iserver.max_nodes_per_call:
            self.iserver.faults.bites["limit", ""] += 1
        self.iserver.image.scan()

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        await self._wait_while_stalled()
        return await super().create_session(params, sockname)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        await self._wait_for_devices(params.NodesToRead, writing=False)
        await self._admit(len(params.NodesToRead))
        values = [self._read_one(item) for item in params.NodesToRead]
        if params.TimestampsToReturn == ua.TimestampsToReturn.Neither:
            return [ua.DataValue(value.Value, value.StatusCode) for value in values]
        return values

    def _read_one(self, item: ua.ReadValueId) -> ua.DataValue:
        image, register = self.iserver.image, self.iserver.registers.get(item.NodeId)
        if register and (item.AttributeId == ua.AttributeIds.Value or image.is_missing(register)):
            return image.read(register)
        return self.aspace.read_attribute_value(item.NodeId, ua.AttributeIds(item.AttributeId))

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        await self._wait_for_devices(params.NodesToWrite, writing=True)
        await self._admit(len(params.NodesToWrite))
        server = self.iserver
        results = [
            server.image.write(server.registers.get(item.NodeId), item) for item in params.NodesToWrite
        ]
        if interruption := server.faults.during_next_write:
            server.faults.during_next_write = None
            await interruption()
        if server.faults.unanswered_writes > 0:
            server.faults.unanswered_writes -= 1
            server.faults.bites["unanswered", ""] += 1
            await asyncio.Event().wait()  # until the client gives up and its connection's task is cancelled
        return results
