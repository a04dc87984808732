"""Test every point of a site for its type, connection and value, writing nothing."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from asyncua import ua

from ehubd.config.actuators import PercentValve
from ehubd.config.points import Point
from ehubd.devices.channels import WRITTEN
from ehubd.devices.meters import Meters, Row, factor_in_words
from ehubd.field.connection import ConnectionLost
from ehubd.field.image import connection_for
from ehubd.field.opcua.connection import OpcUaConnection
from ehubd.field.opcua.session import WHOLE_RANGES
from ehubd.model.signals import Sample
from ehubd.site import Site
from ehubd.wiring import outputs, sensors

_WRITABLE = 0b10
METER_READS, METER_PAUSE_SECONDS = 9, 2.0
"""Meters that disagree are read so often, since one of them may merely be late."""


@dataclass(frozen=True)
class Finding:
    """One node: the key of its sensor or actuator, its purpose there, its value and what is wrong."""

    key: str
    purpose: str
    node: str
    value: float | None
    problem: str


@dataclass(frozen=True)
class Survey:
    """Every node, and the URI behind each namespace index of the site file."""

    findings: list[Finding]
    namespaces: dict[str, str]


async def survey(site: Site) -> Survey:
    """Connect once and check each node. Raise ConnectionLost if the server cannot be reached."""
    connection = connection_for(site)
    session = connection.session
    try:
        await connection.connect()
        try:
            samples = await connection.read(0)
        except ConnectionLost as error:
            if not error.timed_out:
                raise
            await connection.connect(thorough=True)
            samples = await connection.read(0)
        levels = await session.access_levels()
        contradictions = await _contradictions(site, connection, samples)
    finally:
        await connection.close()
    uses: list[tuple[str, str, str, Point | None]] = [
        (key, "sensor", sensor.point.node, sensor.point) for key, sensor in sensors(site).items()
    ]
    for key, output in outputs(site).items():
        actuator = output.actuator
        points = {"setpoint": actuator.setpoint}
        if isinstance(actuator, PercentValve) and actuator.feedback:
            points["feedback 1"] = actuator.feedback
        uses += [(key, purpose, node, points.get(purpose)) for purpose, node in output.nodes().items()]
    findings = [
        Finding(
            key,
            purpose,
            node,
            samples[node].value,
            _problem(purpose, point, samples[node], session.types.get(node), levels[node])
            or contradictions.get(node, ""),
        )
        for key, purpose, node, point in uses
    ]
    return Survey(findings, session.namespaces)


async def _contradictions(
    site: Site, connection: OpcUaConnection, samples: Mapping[str, Sample]
) -> dict[str, str]:
    """Return by node what is wrong with the meters of electricity balances that do not add up."""
    points, found = {key: sensor.point for key, sensor in sensors(site).items()}, {}
    doubted: list[tuple[Meters, list[Row]]] = [
        (Meters(name, hub), []) for name, hub in site.hubs.items() if hub.connection
    ]
    for number in range(METER_READS):
        if number and doubted:
            await asyncio.sleep(METER_PAUSE_SECONDS)
            samples = await connection.read(0)
        for meters, rows in doubted:
            rows.append(_row({key: points[key] for key in meters.terms if key in points}, samples))
        doubted = [(meters, rows) for meters, rows in doubted if not meters.agree(rows[-1])]
    for meters, rows in doubted:
        suspects = meters.could_be_wrong(rows) or list(rows[-1].kw)
        gap_kw = abs(meters.gap_kw(rows[-1]))
        key, problem = suspects[0], f"misses the hub's other meters by {gap_kw:.2g} kW"
        if faults := meters.usual_faults(rows):
            key, factor = faults[0]
            problem = f"{factor_in_words(factor)}, by the other meters; mend its `scale`"
        if others := [other for other in suspects if other != key]:
            problem += f"; or else {' or '.join(others)} is wrong"
        found[points[key].node] = problem
    return found


def _row(points: Mapping[str, Point], samples: Mapping[str, Sample]) -> Row:
    row = {}
    for key, point in points.items():
        value = samples[point.node].value
        if value is not None and not point.problem(kw := point.from_server(value)):
            row[key] = kw
    return Row(row)


def _problem(
    purpose: str, point: Point | None, sample: Sample, kind: ua.VariantType | None, level: int | None
) -> str:
    if sample.value is None or kind is None:
        return sample.problem
    either_type = point is not None and point.quantity == "state"
    if not either_type and (point is None) != (kind == ua.VariantType.Boolean):
        return f"is {kind.name}, but should be {'Boolean' if point is None else 'a number'}"
    if purpose in WRITTEN and level is not None and not level & _WRITABLE:
        return "is not writable by this user"
    if point is None:
        return ""
    if problem := point.problem(point.from_server(sample.value)):
        unscaled = kind in WHOLE_RANGES and point.scale == 1
        return problem + ("; if it counts tenths, add `scale: 0.1`" if unscaled else "")
    return _too_few_numbers(point, kind) if purpose in WRITTEN and kind in WHOLE_RANGES else ""


def _too_few_numbers(point: Point, kind: ua.VariantType) -> str:
    low, high = WHOLE_RANGES[kind]
    if not all(low <= round(point.to_server(limit)) <= high for limit in point.limits):
        return f"is {kind.name}, which cannot hold {point.min:g} to {point.max:g} {point.unit} at this scale"
    if point.quantity == "power" and point.count >= 1:
        return f"is {kind.name}, which is too coarse for a setpoint in {point.unit}; it may need a `scale`"
    return ""
