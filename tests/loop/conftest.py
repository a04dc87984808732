from datetime import UTC, datetime, timedelta

import pytest

from ehubd.field.image import ProcessImage
from ehubd.forecast import Forecaster
from ehubd.loop.phases import Phases
from ehubd.loop.plan_in_force import Step
from ehubd.model.signals import Sample, Tick
from ehubd.wiring import sensors

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"
PASS = 20


class Bench:
    """The loop and the drivers, against a PLC that acknowledges at once and keeps what is written."""

    def __init__(self, site, plan=None):
        self.site = site.changed({"mode": "active", "safety": {"fast_loop_seconds": PASS}})
        self.image, self.loop = ProcessImage(self.site), Phases(self.site, Forecaster(self.site))
        self.sensors = sensors(self.site)
        if plan:
            self.loop.in_force.apply(plan, frozenset(), 0)
        self.now = 0
        self.nodes = dict.fromkeys(self.image.connection.session.nodes, 0.0)
        self.values = {key: 22.5 for key, sensor in self.sensors.items() if sensor.role == "zone"}
        self.values[TANK] = 33
        self.tank_k_per_hour = 0
        self.frozen = False
        self.writes = []

    def step(self, **commands):
        in_force, keys = self.loop.in_force, {"room": ROOM, "pump": PUMP}
        in_force.step = Step(
            "plan", self.now, {**in_force.step.commands, **{keys[k]: v for k, v in commands.items()}}
        )

    def problem(self, kind, key=""):
        return self.loop.problems()[kind][key]

    def run(self, seconds, key):
        """Return the actuator's setpoint in every pass."""
        setpoints = []
        for _ in range(seconds // PASS):
            tick = Tick(self.now, datetime(2021, 1, 25, tzinfo=UTC) + timedelta(seconds=self.now), PASS)
            self.values[TANK] += self.tank_k_per_hour * PASS / 3600
            pump = self.image.drivers.get(PUMP)
            live = {PUMP: (pump and pump.feedback(self.now).in_force) or 0}
            live["dfab/heat"] = 0 if self.frozen else self.now % 7 / 1000
            self.nodes |= {self.sensors[k].point.node: value for k, value in (live | self.values).items()}
            self.image.take({node: Sample(value) for node, value in self.nodes.items()}, tick)
            self.loop.observe(self.image.samples, self.image.feedback(self.now), tick)
            for name, command in self.loop.commands.decide(tick).items():
                if not (driver := self.image.drivers.get(name)):
                    continue
                writes = driver.release(tick) if command is None else driver.hold(command, tick)
                self.nodes |= writes.first | writes.second
                self.writes += [(self.now, *write) for write in (writes.first | writes.second).items()]
                if handshake := driver.output.actuator.handshake:
                    self.nodes[handshake.acknowledge] = self.nodes[handshake.request]
            setpoints.append(self.image.drivers[key].setpoint)
            self.now += PASS
        return setpoints


@pytest.fixture(scope="session")
def bench_for():
    return Bench


@pytest.fixture
def bench(nest, nest_plan):
    return Bench(nest, nest_plan)
