"""Test every point of a site for its type, access and value, writing nothing."""

from dataclasses import dataclass

from asyncua import ua

from ehubd.config.channels import WRITTEN, outputs, sensors
from ehubd.config.points import PercentValve, Point
from ehubd.config.site import Site
from ehubd.field.image import link_for
from ehubd.field.link import FLOATS, Sample
from ehubd.field.sensors import sample_problem

_WRITABLE = 0b10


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
    """Connect once and check each node. Raise LinkError if the server cannot be reached."""
    link = link_for(site)
    try:
        await link.connect()
        samples, levels = await link.read(), await link.access_levels()
    finally:
        await link.close()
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
            _problem(purpose, point, samples[node], link.types.get(node), levels[node]),
        )
        for key, purpose, node, point in uses
    ]
    return Survey(findings, link.namespaces)


def _problem(
    purpose: str, point: Point | None, sample: Sample, kind: ua.VariantType | None, level: int | None
) -> str:
    if sample.value is None or kind is None:
        return sample.problem
    if (point is None) != (kind == ua.VariantType.Boolean):
        return f"is {kind.name}, but should be {'Boolean' if point is None else 'a number'}"
    if purpose not in WRITTEN:
        return sample_problem(sample, point) if point else ""
    if level is not None and not level & _WRITABLE:
        return "is not writable by this user"
    if point and point.unit in ("kW", "MW") and kind not in FLOATS:
        return f"is {kind.name}, which is too coarse for a setpoint in {point.unit}"
    return ""
