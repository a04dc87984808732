"""The emulated PLC: a strict OPC-UA server in front of the plant."""

from ehubd_hil.server.emulator import Emulator
from ehubd_hil.server.security import Identity, ServerSecurity, make_identity

__all__ = ["Emulator", "Identity", "ServerSecurity", "make_identity"]
