"""Serve /metrics, /healthz, /status.json and the status page beside the daemon."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus

import structlog

from ehubd.model.status import CycleRecord, Status
from ehubd.site import Site
from ehubd.telemetry.http import Reply, Server
from ehubd.telemetry.metrics import exposition
from ehubd.telemetry.status_page import REDRAW_MINUTES, status_page

log = structlog.get_logger()

_STARTING = Reply(b"starting\n", status=HTTPStatus.SERVICE_UNAVAILABLE)


@dataclass(frozen=True)
class _Published:
    site: Site
    status: Status | None
    at: float

    def silent(self) -> bool:
        """Say whether the fast loop has been quiet for longer than a slow PLC can explain."""
        timeout_seconds = self.site.opcua.timeout_seconds if self.site.opcua else 0
        return time.monotonic() - self.at > 10 + 3 * (self.site.safety.fast_loop_seconds + timeout_seconds)

    def healthy(self) -> bool:
        return self.status is not None and self.status.healthy and not self.silent()


class _Cached:
    """One reply, made by one thread at a time and only when its key has changed."""

    def __init__(self, path: str, content_type: str) -> None:
        self._path, self._content_type = path, content_type
        self._lock = threading.Lock()
        self._key: object = None
        self._reply = _STARTING

    def get(self, key: object, make: Callable[[], bytes]) -> Reply:
        with self._lock:
            if key != self._key:
                self._key, self._reply = key, self._made(make)
            return self._reply

    def _made(self, make: Callable[[], bytes]) -> Reply:
        try:
            return Reply(make(), self._content_type)
        except Exception:
            if self._reply.status != HTTPStatus.INTERNAL_SERVER_ERROR:
                log.exception("monitoring cannot answer", path=self._path)
            return Reply(b"failed; the daemon's log says why\n", status=HTTPStatus.INTERNAL_SERVER_ERROR)


class Monitor:
    """The daemon's HTTP endpoints. All their work happens in their own threads, on request."""

    def __init__(self, site: Site, history: Callable[[], Sequence[CycleRecord]]) -> None:
        """`history` returns the last day's cycles, and is called from other threads."""
        self.port = site.monitoring.port
        self._history = history
        self._latest = _Published(site, None, time.monotonic())
        self._server: Server | None = None
        self._metrics = _Cached("/metrics", "text/plain; version=0.0.4; charset=utf-8")
        self._json = _Cached("/status.json", "application/json")
        self._page = _Cached("/", "text/html; charset=utf-8")

    def start(self) -> None:
        """Bind the site's monitoring address, or raise OSError, and serve it from a thread."""
        address = self._latest.site.monitoring
        self._server = server = Server(address.host, address.port, self._answer)
        self.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.1,), name="ehubd-monitor", daemon=True).start()

    def publish(self, site: Site, status: Status) -> None:
        """Store the state of this pass of the fast loop."""
        self._latest = _Published(site, status, time.monotonic())

    def stop(self) -> None:
        """Close the port and every connection."""
        server, self._server = self._server, None
        if server:
            server.shutdown()
            server.server_close()
            server.hang_up(opened_until=math.inf)

    def _answer(self, path: str) -> Reply:
        latest = self._latest
        site, status, healthy = latest.site, latest.status, latest.healthy()
        if path == "/metrics":
            return self._metrics.get((latest.at, healthy), lambda: exposition(site, status, healthy))
        if path not in ("/", "/healthz", "/status.json"):
            return Reply(b"try /, /metrics, /healthz or /status.json\n", status=HTTPStatus.NOT_FOUND)
        if status is None:
            return _STARTING
        if path == "/healthz":
            cause = b"the fast loop has stopped\n" if latest.silent() else b"cycles do not finish on time\n"
            return Reply(b"ok\n") if healthy else Reply(cause, status=HTTPStatus.SERVICE_UNAVAILABLE)
        shown = status.model_copy(update={"healthy": healthy})
        if path == "/status.json":
            return self._json.get((latest.at, healthy), lambda: shown.model_dump_json().encode())
        return self._page.get(_page_key(site, shown), lambda: self._render(site, shown))

    def _render(self, site: Site, status: Status) -> bytes:
        return status_page(site, status, self._history()).encode()


def _page_key(site: Site, status: Status) -> object:
    """Return what has to change for the page to be drawn again."""
    return (
        site,
        status.time.timestamp() // (60 * REDRAW_MINUTES),
        status.last_cycle and status.last_cycle.time,
        (status.healthy, status.connected, status.source, status.faults),
        [(actuator.controller, actuator.reason) for actuator in status.actuators.values()],
        [(forecast.source, forecast.stale) for forecast in status.forecasts.values()],
    )
