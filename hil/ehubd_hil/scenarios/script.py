"""The format of a scenario file."""

import fnmatch
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, ValidationError, ValidationInfo

from ehubd.clock import step_start
from ehubd.config.documents import read_yaml, validate
from ehubd.config.schema import Invalid, Name, Named, Positive, Section, Version1, suggest
from ehubd.errors import InputError
from ehubd.site import Site
from ehubd_hil.plant import default_start
from ehubd_hil.scenarios import (  # noqa: F401 (each registers its actions)
    broker_actions,
    daemon_actions,
    devices,
    expectations,
    field_actions,
    network_actions,
    plc_actions,
    premises,
    server_actions,
    site_actions,
    world_actions,
)
from ehubd_hil.scenarios.action import ACTIONS, Action
from ehubd_hil.scenarios.networked import NetworkedSession
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import NotApplicable, Points

SHIPPED = Path(__file__).parent / "shipped"
MAX_STEPS = 1000
STAGES: dict[str, type[Session]] = {"daemon": Session, "networked": NetworkedSession}
"""Ways to run a site."""


def _step(step: Any, info: ValidationInfo) -> Action:
    if isinstance(step, Action):
        return step
    step = {step: None} if isinstance(step, str) else step
    if not isinstance(step, Mapping) or len(step) != 1:
        raise ValueError("expected one action, such as `wait: 5 min`; indent its keys further than its name")
    [(name, given)] = step.items()
    if name not in ACTIONS:
        raise Invalid(f"unknown action; {suggest(name, sorted(ACTIONS))}", name)
    fields = list(ACTIONS[name].model_fields)
    if not isinstance(given, Mapping):
        if given is not None and not fields:
            raise Invalid("takes no value", name)
        given = {fields[0]: given} if fields else {}
    adapter = TypeAdapter(dict[str, ACTIONS[name]])  # type: ignore[valid-type]
    return adapter.validate_python({name: given}, context=info.context)[name]


def _start(text: datetime | str) -> datetime | str:
    if isinstance(text, datetime) or text in ("spring forward", "fall back"):
        return text
    try:
        if 1971 <= (moment := datetime.fromisoformat(str(text).strip())).year <= 2200:
            return moment
    except ValueError:
        pass
    raise ValueError("expected a date such as 2021-01-15T06:00, `spring forward` or `fall back`")


def _fits_site(changes: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    if changes and (site := (info.context or {}).get("site")):
        site.changed(changes)
    return changes


def _stage(name: str) -> str:
    if name not in STAGES:
        raise ValueError(f"unknown stage; {suggest(name, sorted(STAGES))}")
    return name


def _without_daemon(steps: tuple[Action, ...]) -> tuple[Action, ...]:
    for index, step in enumerate(steps):
        if step.needs_daemon:
            raise Invalid("needs a running daemon; move it to `steps`", index)
    return steps


Steps = Annotated[tuple[Annotated[Action, PlainValidator(_step)], ...], Field(max_length=MAX_STEPS)]


class Scenario(Section):
    """What is done to a site, and what must follow. The judge's rules apply besides."""

    about: str = ""
    stage: Annotated[str, AfterValidator(_stage)] = "daemon"
    start: Annotated[datetime | Literal["spring forward", "fall back"], PlainValidator(_start)] | None = None
    site: Annotated[dict[str, Any], AfterValidator(_fits_site)] = Field(default_factory=dict)
    """Changes to the site file."""
    pass_seconds: Annotated[Positive, Field(le=600)] = 60
    """The stretched period of the fast loop. The PLC's timeout grows by two of these."""
    may_exceed: Points = ()
    """Zones and tanks that no controller could keep inside their hard limits here."""
    before: Annotated[Steps, AfterValidator(_without_daemon)] = ()
    """Done before server and daemon start. Without any, `steps` wait for the daemon to take control."""
    steps: Annotated[Steps, Field(min_length=1)]

    def edited(self, site: Site) -> Site:
        """Return the site with this scenario's changes."""
        try:
            site = site.changed(self.site)
            for step in self.before:
                site = site.changed(changes) if (changes := step.site_changes(site)) else site
        except ValidationError as error:  # each change alone was checked as the file was read
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise NotApplicable(f"its changes together do not fit this site: {cause}") from None
        return site

    def first_step(self, site: Site) -> datetime:
        """Return the first moment of actuation."""
        moment = self.start or default_start(site)
        if isinstance(moment, str):
            moment = _clock_change(site, forward=moment == "spring forward") - site.control.step
        return step_start(moment.replace(tzinfo=moment.tzinfo or site.zone_info), site.control.step)


def _clock_change(site: Site, forward: bool) -> datetime:
    """Return the next daylight-saving change in one direction, to the quarter of an hour."""
    moment, quarter = default_start(site), timedelta(minutes=15)
    for _ in range(366 * 96):
        before, moment = moment.astimezone(site.zone_info).utcoffset(), moment + quarter
        after = moment.astimezone(site.zone_info).utcoffset()
        if before is not None and after is not None and before != after and (after > before) == forward:
            return moment
    raise NotApplicable(f"the time zone {site.timezone} has no daylight-saving time")


class ScenarioFile(Section):
    """Scenarios by name."""

    version: Version1
    scenarios: Annotated[Named[Scenario], Field(min_length=1)]


def load_scenarios(
    site: Site, files: Sequence[Path], patterns: Sequence[str] = ("*",)
) -> dict[str, Scenario]:
    """Read scenario files. Return the scenarios whose names match a pattern, checked against a site."""
    found: dict[str, tuple[Scenario, Any, Path]] = {}
    for file in files:
        document = read_yaml(file)
        for name, scenario in validate(ScenarioFile, document, file).scenarios.items():
            line = document["scenarios"].lines[name]
            try:
                TypeAdapter(Name).validate_python(name)
            except ValidationError as error:
                raise InputError(str(error.errors()[0]["ctx"]["error"]), file=file, line=line) from None
            if name in found:
                raise InputError(f"there is already a scenario named {name!r}", file=file, line=line)
            found[name] = scenario, document["scenarios"][name], file
    chosen = _matching(list(found), patterns) if found else set()
    return {name: _fitted(site, *one) for name, one in found.items() if name in chosen}


def _matching(names: list[str], patterns: Sequence[str]) -> set[str]:
    chosen: set[str] = set()
    for pattern in patterns:
        if not (found := [pattern] if pattern in names else fnmatch.filter(names, pattern)):
            raise InputError(f"there is no scenario {pattern!r}; {suggest(pattern, names)}")
        chosen.update(found)
    return chosen


def _fitted(site: Site, scenario: Scenario, document: Any, file: Path) -> Scenario:
    """A user's scenario that does not fit the site is a mistake. A shipped one was written for others."""
    try:
        return validate(Scenario, document, file, site=site)
    except InputError as error:
        if file.resolve().parent != SHIPPED.resolve():
            raise
        reason = f"it does not fit this site: {error.cause.splitlines()[0]}"
        return scenario.model_copy(update={"site": {}, "before": (premises.Skip(reason=reason),)})


def shipped_files() -> list[Path]:
    """Return the scenario files that come with ehubd."""
    return sorted(SHIPPED.glob("*.yaml"))
