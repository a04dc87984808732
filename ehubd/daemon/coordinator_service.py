"""The coordinator as a process: signals, the lease's rhythm, and its metrics."""

import asyncio
import signal
import threading
from collections.abc import Iterator
from contextlib import AsyncExitStack
from http import HTTPStatus
from pathlib import Path

import structlog
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from ehubd.clock import Clock
from ehubd.config.documents import read_yaml, validate
from ehubd.config.network import Roster
from ehubd.daemon.faults import Faults
from ehubd.daemon.notify import notify
from ehubd.errors import InputError
from ehubd.network.authority import expiry
from ehubd.network.coordinator import Coordinator
from ehubd.telemetry.http import Reply, Server

METRICS = {
    "leader": "1 while this coordinator holds the lease.",
    "connected": "1 while it reaches the broker and its key-value store.",
    "owner_present": "1 if the owner took part in the last negotiation.",
    "rounds": "Rounds of the last negotiation.",
    "negotiation_seconds": "Its time from the first request to the agreement.",
    "residual_watts": "The largest disagreement on a link when it ended.",
    "negotiations_total": "Negotiations, by their result.",
    "bytes_total": "The size of the messages to and from owners.",
    "rejected_messages_total": "Messages that were malformed, of a newer version or from an unknown owner.",
    "certificate_expiry_timestamp_seconds": "When its certificate expires, as do all of the same split.",
}
"""Every metric's name after `ehubd_coordinator_`, and its help. All carry the label `site`."""

log = structlog.get_logger()


def load_roster(path: Path) -> Roster:
    """Read a coordinator's file."""
    document = read_yaml(path)
    if isinstance(document, dict) and "owners" not in document and document.keys() & {"hubs", "buildings"}:
        raise InputError(
            "is a site file; this needs the coordinator.yaml that `ehubd split` writes", file=path
        )
    return validate(Roster, document, path)


class CoordinatorService:
    """Runs a coordinator's file until SIGTERM or SIGINT, then frees the lease."""

    def __init__(self, path: Path, clock: Clock | None = None) -> None:
        self._path, self._clock = path, clock or Clock()
        self._coordinator = Coordinator(load_roster(path), self._clock)
        self._faults = Faults(self._clock, lambda _: None)
        self._expires = expiry(self._coordinator.roster.network.certificate)

    async def run(self) -> None:
        loop, stopping = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        async with AsyncExitStack() as undo:
            self._serve(undo)
            undo.push_async_callback(self._coordinator.close)
            stop = asyncio.create_task(stopping.wait())
            notify("READY=1")
            while not stop.done():
                with self._clock.working():
                    await self._coordinator.tend()
                self._faults.set("network", self._coordinator.problem)
                notify(f"WATCHDOG=1\nSTATUS={self._state()}")
                pause = asyncio.create_task(
                    self._clock.sleep(self._coordinator.roster.network.lease_seconds / 3)
                )
                await asyncio.wait([pause, stop], return_when=asyncio.FIRST_COMPLETED)
                pause.cancel()
            notify("STOPPING=1")

    def _state(self) -> str:
        problem = self._coordinator.problem
        if self._coordinator.leading:
            return f"leading, though {problem}" if problem else "leading"
        return problem or "standing by"

    def _reload(self) -> None:
        old = self._coordinator.roster
        try:
            new = load_roster(self._path)
            fixed = (key for key in Roster.model_fields if key not in ("owners", "links"))
            if changed := [key for key in fixed if getattr(old, key) != getattr(new, key)]:
                raise InputError(f"a change of {', '.join(changed)} needs a restart", file=self._path)
        except InputError as error:
            log.warning("the old file stays in force", problem=str(error))
        else:
            self._coordinator.change_roster(new)
            self._expires = expiry(new.network.certificate)
            log.info("reloaded the file", owners=len(new.owners))

    def _serve(self, undo: AsyncExitStack) -> None:
        address = self._coordinator.roster.monitoring
        try:
            server = Server(address.host, address.port, self._answer)
        except OSError as error:  # telemetry never stops control
            self._faults.set(
                "monitoring", f"cannot listen on {address.host}:{address.port}: {error.strerror}"
            )
            return
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        undo.callback(server.server_close)
        undo.callback(server.shutdown)
        log.info("serving metrics", host=address.host, port=server.server_address[1])

    def _answer(self, path: str) -> Reply:
        if path == "/healthz":
            status = HTTPStatus.SERVICE_UNAVAILABLE if self._coordinator.problem else HTTPStatus.OK
            return Reply(f"{self._state()}\n".encode(), status=status)
        if path != "/metrics":
            return Reply(b"try /metrics or /healthz\n", status=HTTPStatus.NOT_FOUND)
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return Reply(generate_latest(registry), "text/plain; version=0.0.4; charset=utf-8")

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics, for prometheus_client."""
        samples, site = self._samples(), {"site": self._coordinator.roster.name}
        for name, text in METRICS.items():
            stem = name.removesuffix("_total")
            family = Metric(f"ehubd_coordinator_{stem}", text, "gauge" if stem == name else "counter")
            for labels, value in samples.get(name, ()):
                family.add_sample(f"ehubd_coordinator_{name}", site | labels, float(value))
            yield family

    def _samples(self) -> dict[str, list[tuple[dict[str, str], float]]]:
        coordinator, counts = self._coordinator, self._coordinator.counts
        samples: dict[str, list[tuple[dict[str, str], float]]] = {
            "leader": [({}, coordinator.holds_lease)],
            "connected": [({}, not coordinator.problem)],
            "negotiations_total": [({"result": key}, counts[key]) for key in ("agreed", "abandoned")],
            "bytes_total": [({"direction": key}, size) for key, size in coordinator.bus.bytes.items()],
            "rejected_messages_total": [({}, counts["rejected"])],
        }
        if self._expires:
            samples["certificate_expiry_timestamp_seconds"] = [({}, self._expires.timestamp())]
        if last := coordinator.outcome:
            samples["owner_present"] = [
                ({"owner": name}, name in last.owners) for name in coordinator.roster.owners
            ]
            samples["rounds"] = [({}, last.rounds)]
            samples["negotiation_seconds"] = [({}, last.seconds)]
            samples["residual_watts"] = [({}, 1e3 * last.residual_kw)]
        return samples
