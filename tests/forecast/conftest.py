import contextlib
import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pytest


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        reply = self.server.replies.get(urlsplit(self.path).path, (404, b""))
        with contextlib.suppress(OSError):  # the client may have given up
            if callable(reply):
                reply(self)
            else:
                self.answer(*(reply if isinstance(reply, tuple) else (200, reply)))

    def answer(self, status, body, headers=None):
        body = body.encode() if isinstance(body, str) else body
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def web():
    """A server on loopback. `replies` maps a path to a body, to (status, body) or to a function."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.replies, server.requests, server.ended = {}, [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.ended.set()
        server.shutdown()


@pytest.fixture(scope="session")
def now():
    """A Tuesday noon."""
    return datetime(2026, 1, 13, 12, tzinfo=UTC)


@pytest.fixture(scope="session")
def consumers():
    """Make ambient and demand from a Monday midnight on: an office, unlike the built-in heating curve."""

    def make(days, per_day=24, seed=0):
        random, day = np.random.default_rng(seed), (np.arange(days * per_day) + 0.5) / per_day
        fronts = sum(2.5 * np.sin(2 * np.pi * day / p + random.uniform(0, 6)) for p in (3.3, 8.1, 19))
        ambient_c = 3 + fronts - 3 * np.cos(2 * np.pi * (day - 0.1))
        at_work = (day % 1 > 0.25) & (day % 1 < 0.75) & (day % 7 < 5)
        demand_kw = (14 - ambient_c).clip(2) * 2 + 15 * at_work + random.normal(0, 0.7, len(day))
        return ambient_c, demand_kw

    return make
