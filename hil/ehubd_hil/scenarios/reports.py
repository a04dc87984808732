"""Scenario results as an HTML page, as JUnit XML and as JSON."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from ehubd.site import Site
from ehubd.telemetry.report import (
    Block,
    Chart,
    Figure,
    Figures,
    Heading,
    Layer,
    Line,
    Note,
    Report,
    Span,
    Table,
    Verdict,
)
from ehubd.wiring import outputs
from ehubd_hil.plant import Recording
from ehubd_hil.scenarios.runner import Result
from ehubd_hil.simulation.overview import edges, plant_blocks

MAX_EVENTS = 30
_TERMS = (
    "Each scenario runs ehubd against the emulator, breaks something on purpose, and checks what follows. "
    "In durations, a step is the time from one plan to the next, and a pass is one round of reading and "
    "writing. The timeout is how long the PLC waits for a silent ehubd, and recovery is how long a mended "
    "part must be healthy."
)
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def counts(results: Sequence[Result]) -> dict[str, int]:
    """Return how many scenarios passed, failed and were skipped."""
    failed, skipped = sum(not r.passed for r in results), sum(bool(r.skipped) for r in results)
    return {"passed": len(results) - failed - skipped, "failed": failed, "skipped": skipped}


def warnings(site: Site) -> list[str]:
    """Say what no scenario can show to be safe on this site."""
    bare = [key for key, output in outputs(site).items() if output.actuator.handshake is None]
    if not bare:
        return []
    names = ", ".join(bare[:5]) + (f" and {len(bare) - 5} more" if len(bare) > 5 else "")
    return [
        f"No handshake on {names}: if the daemon dies or loses the link, the last setpoint stays in force."
    ]


def why(result: Result) -> str:
    """Word a scenario's first failure, or the reason that it was skipped."""
    return next((f"{check.name}: {check.detail}" for check in result.failures), result.skipped)


def as_json(site: Site, results: Sequence[Result]) -> dict[str, Any]:
    scenarios = [
        {
            "name": result.name,
            "passed": result.passed,
            "skipped": result.skipped or None,
            "seconds": round(result.seconds, 2),
            "checks": [{"name": c.name, "passed": c.passed, "detail": c.detail} for c in result.checks],
        }
        for result in results
    ]
    return {"site": site.name, "scenarios": scenarios}


def as_junit(site: Site, results: Sequence[Result]) -> bytes:
    def add(
        parent: ElementTree.Element, tag: str, text: str = "", **attributes: object
    ) -> ElementTree.Element:
        element = ElementTree.SubElement(
            parent, tag, {k: _NOT_XML.sub("?", str(v)) for k, v in attributes.items()}
        )
        element.text = _NOT_XML.sub("?", text)
        return element

    root, total = ElementTree.Element("testsuites"), counts(results)
    suite = add(
        root,
        "testsuite",
        name=site.name,
        tests=len(results),
        failures=total["failed"],
        errors=0,
        skipped=total["skipped"],
        time=f"{sum(result.seconds for result in results):.2f}",
    )
    for result in results:
        case = add(suite, "testcase", classname=site.name, name=result.name, time=f"{result.seconds:.2f}")
        if result.skipped:
            add(case, "skipped", message=result.skipped)
        elif not result.passed:
            add(
                case,
                "failure",
                "\n".join(f"{c.name}: {c.detail}" for c in result.failures),
                message=why(result),
            )
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document


def as_report(site: Site, results: Sequence[Result], without: Sequence[str] = ()) -> Report:
    """Return the summary, then each scenario's checks and events, failures first."""
    total = counts(results)
    figures = [
        Figure("Passed", str(total["passed"]), good=not total["failed"] or None),
        Figure("Failed", str(total["failed"]), good=False if total["failed"] else None),
        Figure("Skipped", str(total["skipped"])),
    ]
    notes = warnings(site) + [f"The safeguard {name} was broken on purpose." for name in without]
    rows = [(r.name, "skipped" if r.skipped else Verdict(r.passed), why(r) or r.about) for r in results]
    blocks: list[Block] = [Figures(figures), *(Note(text, "warning") for text in notes)]
    blocks.append(Table("Scenarios", ["Scenario", "Result", "What it tries, or why not"], rows, note=_TERMS))
    for result in sorted(results, key=lambda result: result.passed):
        if result.recording is not None:
            blocks += _details(site, result, result.recording)
    return Report(
        f"Commissioning scenarios: {site.name}", "The real daemon against the emulated plant", blocks
    )


def _details(site: Site, result: Result, recording: Recording) -> list[Block]:
    checks = [(check.name, Verdict(check.passed), check.detail) for check in result.checks]
    blocks: list[Block] = [
        Heading(result.name),
        Note(result.about),
        Table("Steps", ["As written", "Meaning"], result.steps),
        Table("Checks", ["Check", "Result", "Detail"], checks),
    ]
    if len(recording.seconds):
        held = recording.external[:, [recording.actuators.index(key) for key in outputs(site)]].sum(axis=1)
        layers: list[Layer] = [Span(*episode) for episode in result.episodes]
        layers.append(Line("", edges(recording), held, steps=True))
        title = "Actuators under the daemon's control"
        blocks.append(
            Chart(
                title, f"of {len(outputs(site))}", layers, timezone=site.zone_info, from_zero=True, wide=True
            )
        )
        blocks += [] if result.passed else plant_blocks(site, recording)
    events = [
        (
            f"{e.time.astimezone(site.zone_info):%H:%M:%S}",
            e.kind,
            e.subject,
            f"cleared: {e.message}" if e.cleared else e.message,
        )
        for e in result.events
    ]
    more = f"The first {MAX_EVENTS} of {len(events)}." if len(events) > MAX_EVENTS else ""
    return [
        *blocks,
        Table("The daemon's events", ["Time", "Kind", "Subject", "Message"], events[:MAX_EVENTS], note=more),
    ]
