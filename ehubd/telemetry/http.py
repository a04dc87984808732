"""A read-only HTTP server that no client can make grow, or keep busy."""

import socket
import socketserver
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import structlog

MAX_CONNECTIONS = 16
CONNECTION_SECONDS = 60.0
ACCEPT_PAUSE_SECONDS = 0.01
"""Requests share the interpreter with control, so at most 100 a second are taken up."""

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'"

log = structlog.get_logger()


@dataclass(frozen=True)
class Reply:
    """The answer to a GET."""

    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


class _Handler(BaseHTTPRequestHandler):
    server: "Server"

    def do_HEAD(self) -> None:
        self._begin_reply()

    def do_GET(self) -> None:
        self.wfile.write(self._begin_reply().body)

    def _begin_reply(self) -> Reply:
        reply = self.server.answer(self.path.partition("?")[0])
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        return reply

    def version_string(self) -> str:
        return "ehubd"

    def log_message(self, format: str, *args: Any) -> None:
        """Keep requests out of the log."""


class Server(socketserver.ThreadingTCPServer):
    """Answers each GET from a thread. When all are taken, the oldest connection makes room."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, answer: Callable[[str], Reply]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.answer = answer
        self._opened: dict[socket.socket, float] = {}
        self._closed_one = threading.Condition()
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        time.sleep(ACCEPT_PAUSE_SECONDS)
        with self._closed_one:
            if len(self._opened) >= MAX_CONNECTIONS:
                self.hang_up(opened_until=min(self._opened.values()))
            if not self._closed_one.wait_for(lambda: len(self._opened) < MAX_CONNECTIONS, timeout=0.5):
                return False
            self._opened[request] = time.monotonic()
        return True

    def shutdown_request(self, request: Any) -> None:
        with self._closed_one:
            self._opened.pop(request, None)
            super().shutdown_request(request)
            self._closed_one.notify()

    def service_actions(self) -> None:
        self.hang_up(opened_until=time.monotonic() - CONNECTION_SECONDS)

    def hang_up(self, opened_until: float) -> None:
        """End the connections that were opened up to a monotonic time."""
        with self._closed_one:
            for connection, opened in self._opened.items():
                if opened <= opened_until:
                    with suppress(OSError):
                        connection.shutdown(socket.SHUT_RDWR)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a monitoring client went away", exc_info=True)
