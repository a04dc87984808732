"""The process image: every sensor and actuator of a site behind one link."""

import asyncio
from collections.abc import Mapping

from ehubd.config.channels import outputs, sensors
from ehubd.config.site import Site
from ehubd.errors import RunError
from ehubd.field.driver import Driver, Writes
from ehubd.field.link import Link, LinkError, Sample
from ehubd.field.sensors import SensorHealth

RELEASE_ATTEMPTS = 10
"""Three in a row, then one a second, since a PLC takes some seconds to drop its acknowledgement."""


def link_for(site: Site) -> Link:
    """Return an unconnected link to all the nodes of a site that has an `opcua` section."""
    assert site.opcua
    nodes = [sensor.point.node for sensor in sensors(site).values()]
    return Link(
        site.opcua, nodes + [node for output in outputs(site).values() for node in output.nodes().values()]
    )


class ProcessImage:
    """Inputs are read all at once, and outputs are written all at once."""

    def __init__(self, site: Site) -> None:
        self.link = link_for(site)
        self.sensors = sensors(site)
        self.health = {key: SensorHealth(sensor, site.safety) for key, sensor in self.sensors.items()}
        self.drivers = {key: Driver(output, site.safety, self.link) for key, output in outputs(site).items()}
        self.readings: Mapping[str, float] = {}
        """The healthy sensors by key. Each scan makes a new mapping, so a cycle can keep one."""
        self.current = False
        """Whether the last scan succeeded."""
        self._active = site.mode == "active"

    async def scan(self, now: float) -> None:
        """Read every node. If that fails, forget all values and raise LinkError."""
        try:
            self.take(await self.link.read(), now)
        except LinkError:
            self.forget(now)
            raise

    def forget(self, now: float) -> None:
        """Drop all values, for they are no longer current."""
        self.take(None, now)

    def take(self, samples: Mapping[str, Sample] | None, now: float) -> None:
        """Take a sample of every node, or None for a lost link."""
        self.current = samples is not None
        for key, health in self.health.items():
            if samples is None:
                health.lose_link()
            else:
                health.update(samples[self.sensors[key].point.node], now)
        for driver in self.drivers.values():
            driver.observe(samples)
        self.readings = {key: health.value for key, health in self.health.items() if health.value is not None}

    async def write(self, commands: Mapping[str, float | None], now: float) -> None:
        """Hold each actuator at its command, or release it for None. In shadow mode do nothing."""
        if not self._active:
            return
        writes: dict[str, Writes] = {}
        for key, command in commands.items():
            driver = self.drivers[key]
            writes[key] = driver.release() if command is None else driver.hold(command, now)
        await self._send({key: w.first for key, w in writes.items()}, now)
        # Never ask for control over a setpoint that was refused; a release goes on regardless.
        going = (key for key in writes if commands[key] is None or not self.drivers[key].resting(now))
        await self._send({key: writes[key].second for key in going}, now)

    async def release(self, keys: list[str], now: float) -> None:
        """Release actuators, connecting first if need be, and read back. Raise RunError if any stays held."""
        if not self._active or not keys:
            return
        cause = ""
        for attempt in range(RELEASE_ATTEMPTS):
            await asyncio.sleep(0 if attempt < 3 else 1)
            try:
                if not self.link.connected:
                    await self.link.connect()
                await self.scan(now)
                await self.write(dict.fromkeys(keys), now)
            except LinkError as error:
                if cause:
                    raise RunError(f"cannot release: {error}") from None
                cause = str(error)
            if not (held := [key for key in keys if not self.drivers[key].released]):
                return
        problems = (f"{key} ({self.drivers[key].problem or cause or 'not confirmed'})" for key in held)
        raise RunError(f"cannot release {', '.join(problems)}")

    async def _send(self, values: Mapping[str, Mapping[str, float]], now: float) -> None:
        if merged := {node: value for by_node in values.values() for node, value in by_node.items()}:
            refused = await self.link.write(merged)
            for key, by_node in values.items():
                for node in by_node.keys() & refused.keys():
                    self.drivers[key].fail(f"write refused: {refused[node]}", now)
