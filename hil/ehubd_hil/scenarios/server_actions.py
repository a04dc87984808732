"""Faults and quirks of the OPC-UA server."""

import secrets
from dataclasses import replace
from pathlib import Path
from typing import Literal
from weakref import WeakKeyDictionary

from cryptography import x509
from pydantic import Field

from ehubd.field.opcua import certificates
from ehubd.files import write_atomically
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.session import Session
from ehubd_hil.server import Identity, ServerSecurity, make_identity

HOST = "127.0.0.1"
USER = "ehubd"
_AUTHORITIES: WeakKeyDictionary[Session, Identity] = WeakKeyDictionary()


def _trust(session: Session, certificate: x509.Certificate) -> Path:
    path = session.rig.folder / "trusted.pem"
    write_atomically(path, certificates.encoded(certificate, path))
    return path


@action("secure_link")
class SecureLink(Action):
    """Use SignAndEncrypt and a password, with certificates made for this run. For `before` only."""

    trust: Literal["pinned", "authority"] = "pinned"

    async def run(self, session: Session) -> None:
        if session.begun:
            session.require("secure_link stands under `before`", "the daemon already runs")
        folder, key, password = session.rig.folder, certificates.make_key(), secrets.token_hex(16)
        client = certificates.make_certificate(key, "scenario", HOST, days=3650)
        files = {
            "certificate": folder / "client.pem",
            "private_key": folder / "key.pem",
            "password_file": folder / "password",
        }
        write_atomically(files["certificate"], certificates.encoded(client, files["certificate"]))
        write_atomically(files["private_key"], certificates.encoded(key, files["private_key"]), 0o600)
        write_atomically(files["password_file"], password, 0o600)
        if self.trust == "authority":
            authority = _AUTHORITIES[session] = make_identity(HOST, authority=True)
            files["certificate_authority"] = _trust(session, authority.certificate)
        server = make_identity(HOST, issuer=_AUTHORITIES.get(session))
        if self.trust == "pinned":
            files["server_certificate"] = _trust(session, server.certificate)
        session.emulator.security = ServerSecurity(server, client, USER, password)
        session.rig.change_site(
            {"opcua": {"security": {"user": USER} | {k: str(v) for k, v in files.items()}}}
        )


def _security(session: Session) -> ServerSecurity:
    if session.emulator.security is None:
        session.require("the link is secured", "this step needs `secure_link` under `before`")
    assert session.emulator.security
    return session.emulator.security


@action("pin_certificate")
class PinCertificate(Action):
    """Pin the server's present certificate, as an engineer would after checking it."""

    async def run(self, session: Session) -> None:
        _trust(session, _security(session).identity.certificate)


@action("stop_server")
class StopServer(Action):
    """Take the server down. The PLC behind it runs on."""

    async def run(self, session: Session) -> None:
        async def start() -> None:
            session.server_is_down = False
            await session.emulator.listen()

        def noticed() -> bool:
            return session.status is not None and not session.status.connected

        session.server_is_down = True
        await session.emulator.close()
        session.inject("server down", noticed, start)


@action("change_server")
class ChangeServer(Action):
    """Give the server other properties, and restart it if it runs."""

    namespace_shift: int | None = Field(None, ge=0, le=100)
    new_certificate: bool = False
    max_nodes_per_call: int | None = Field(None, ge=1, le=10_000)
    refuse_timestamps: bool = False

    async def run(self, session: Session) -> None:
        emulator = session.emulator
        await emulator.close()
        if self.namespace_shift is not None:
            emulator.namespace_shift = self.namespace_shift
        if self.new_certificate:
            identity = make_identity(HOST, issuer=_AUTHORITIES.get(session))
            emulator.security = replace(_security(session), identity=identity)
        if self.max_nodes_per_call:
            emulator.faults.max_nodes_per_call = self.max_nodes_per_call
            session.inject(f"at most {self.max_nodes_per_call} nodes a call", session.counter("limit"))
        if self.refuse_timestamps:
            emulator.faults.refuse_timestamps = True
            session.inject("timestamps refused", session.counter("timestamps"))
        if session.begun and not session.server_is_down:
            await emulator.listen()


@action("stall_server")
class StallServer(Action):
    """Let the server accept connections and answer nothing."""

    async def run(self, session: Session) -> None:
        answering = session.emulator.faults.answering
        answering.clear()
        session.inject("server stalled", session.counter("stalled"), answering.set)
