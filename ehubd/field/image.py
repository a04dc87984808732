"""The process image: every sensor and actuator of a site behind one connection."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace

from ehubd.errors import RunError
from ehubd.field.connection import UNTIMED, Connection, ConnectionLost
from ehubd.field.driver import Driver, Writes
from ehubd.field.opcua.connection import OpcUaConnection
from ehubd.field.register import LAG_SECONDS
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.site import Site
from ehubd.wiring import outputs, sensors

RELEASE_SECONDS = LAG_SECONDS + 10
"""A write may be late, and a PLC takes some seconds more to drop its acknowledgement."""
RELEASE_PASS_SECONDS = 0.25

Ahead = Callable[[Tick], Awaitable[None]]
"""Runs when the drivers know what they will write, and nothing has been sent yet."""


def connection_for(site: Site) -> OpcUaConnection:
    """Return a closed connection to all the nodes of a site that has an `opcua` section."""
    assert site.opcua
    nodes = [node for output in outputs(site).values() for node in output.nodes().values()]
    return OpcUaConnection(site.opcua, nodes + [sensor.point.node for sensor in sensors(site).values()])


class ProcessImage:
    """Inputs are read all at once, and outputs are written all at once."""

    def __init__(self, site: Site) -> None:
        self.connection: Connection = connection_for(site)
        self._points = {key: sensor.point for key, sensor in sensors(site).items()}
        self.drivers = {key: Driver(output, site.safety) for key, output in outputs(site).items()}
        self.samples: Mapping[str, Sample] | None = None
        """By key, each sensor's reading in °C, kW or W/m². None unless the last scan succeeded.

        A sensor is left out while a search for slow nodes has yet to reach it.
        """
        self._site = site

    async def scan(self, tick: Tick) -> None:
        """Read every node. If that fails, forget all values and raise ConnectionLost."""
        try:
            self.take(await self.connection.read(tick.now), tick)
        except ConnectionLost:
            self.forget()
            raise

    def forget(self) -> None:
        """Drop all values, for they are no longer current."""
        self.samples = None
        for driver in self.drivers.values():
            driver.lose_link()

    def take(self, by_node: Mapping[str, Sample], tick: Tick) -> None:
        """Take a sample of every node."""
        self.samples = {
            key: sample if sample.value is None else Sample(point.from_server(sample.value))
            for key, point in self._points.items()
            if (sample := by_node[point.node]) is not UNTIMED
        }
        for driver in self.drivers.values():
            driver.observe(by_node, self.connection.whole, tick)
        if self._site.mode == "active":
            zeroed = sum(driver.zeroed for driver in self.drivers.values())
            for driver in self.drivers.values():
                driver.yield_to_others(tick, others_zeroed=zeroed > 1)

    def feedback(self, now: float) -> dict[str, Feedback]:
        return {key: driver.feedback(now) for key, driver in self.drivers.items()}

    async def write(
        self, commands: Mapping[str, float | None], tick: Tick, ahead: Ahead | None = None
    ) -> None:
        """Hold each actuator at its command, or release it for None. In shadow mode do nothing."""
        if self._site.mode != "active":
            return
        writes: dict[str, Writes] = {}
        for key, command in commands.items():
            if driver := self.drivers.get(key):  # a hub that is left to the PLC has none
                writes[key] = driver.release(tick) if command is None else driver.hold(command, tick)
        if ahead:
            await ahead(tick)
        refusing = await self._send({key: w.first for key, w in writes.items()}, tick)
        # Never ask for control over a setpoint that was refused; a release goes on regardless.
        for key in (key for key in refusing if commands[key] is not None):
            self.drivers[key].not_sent(writes.pop(key).second)
        await self._send({key: w.second for key, w in writes.items()}, tick)

    async def release(self, keys: list[str], tick: Tick) -> None:
        """Release actuators, touching only their own nodes. Raise RunError if any is not confirmed."""
        held = [key for key in keys if self._site.mode == "active" and not self.drivers[key].released]
        began, cause, failed = time.monotonic(), "", set[str]()
        while held and time.monotonic() - began < RELEASE_SECONDS:
            moment = replace(tick, now=tick.now + time.monotonic() - began, period=RELEASE_PASS_SECONDS)
            try:
                refusing = await self._release_once(held, moment)
            except ConnectionLost as error:
                self.forget()
                if cause:
                    raise RunError(f"cannot release: {error}") from None
                cause = str(error)
                continue
            held = [key for key in held if not self.drivers[key].released]
            if failed.issuperset(held) and refusing.issuperset(held):
                break
            failed = refusing
            await asyncio.sleep(min(RELEASE_PASS_SECONDS, time.monotonic() - began))
        if held:
            problems = (f"{key} ({self.drivers[key].problem or cause or 'not confirmed'})" for key in held)
            raise RunError(f"cannot release {', '.join(problems)}")

    def unchanged(self, successor: "ProcessImage") -> set[str]:
        """Return the actuators that stay in hand under a newer site file."""
        if successor._site.mode != "active":
            return set()
        both = self.drivers.keys() & successor.drivers.keys()
        return {key for key in both if self.drivers[key].suits(successor.drivers[key].output)}

    def take_over(self, old: "ProcessImage") -> None:
        """Go on with the drivers, and if it fits with the link, of an older site file."""
        for key in old.unchanged(self):
            old.drivers[key].change_settings(self.drivers[key].output, self._site.safety)
            self.drivers[key] = old.drivers[key]
        if self.connection.settings == old.connection.settings:
            self.connection = old.connection

    async def _release_once(self, keys: list[str], tick: Tick) -> set[str]:
        """Read and write once, and return the actuators that refused."""
        purposes = (item for key in keys for item in self.drivers[key].output.nodes().items())
        nodes = [node for purpose, node in purposes if not purpose.startswith("feedback")]
        if not self.connection.connected:
            await self.connection.connect(nodes)
        samples, writes = await self.connection.read(tick.now, nodes), {}
        for key in keys:
            self.drivers[key].observe(samples, self.connection.whole, tick)
            self.drivers[key].yield_to_others(tick, others_zeroed=False)
            writes[key] = self.drivers[key].release(tick)
        refusing = await self._send({key: w.first for key, w in writes.items()}, tick)
        return refusing | await self._send({key: w.second for key, w in writes.items()}, tick)

    async def _send(self, values: Mapping[str, Mapping[str, float]], tick: Tick) -> set[str]:
        """Write values by actuator and node, and return the actuators that refused any."""
        merged = {node: value for by_node in values.values() for node, value in by_node.items()}
        refused = await self.connection.write(merged) if merged else {}
        refusing = {
            key: nodes for key, by_node in values.items() if (nodes := by_node.keys() & refused.keys())
        }
        for key, nodes in refusing.items():
            self.drivers[key].not_sent(nodes)
            self.drivers[key].fail(f"write refused: {refused[min(nodes)]}", tick)
        return set(refusing)
