"""What all controllers have in common. None holds on to the rest of the loop, or changes any of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from ehubd.devices.channels import Output
from ehubd.devices.hub import HubPlan
from ehubd.loop.back_off import BackOff
from ehubd.loop.memory import Memory
from ehubd.loop.plan_in_force import Step
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.peaks import PeakWatch
from ehubd.model.assembly import Known, Outlook
from ehubd.model.plan import Plan
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.model.state import State
from ehubd.site import Site

ON_TRIAL = ", changed to see whether its sensor moves"


@dataclass(frozen=True)
class Decision:
    """A command, or None to release; and why. A machine's power has yet to pass its limits."""

    command: float | None
    reason: str
    urgent: bool = False
    """A guard or a limit asks for it, so no budget of writes holds it back."""


@dataclass(frozen=True)
class Pass:
    """All that a controller may go by in one pass."""

    site: Site
    view: PlantView
    tick: Tick
    plan: Plan | None
    """None unless a step of it is in force."""
    step: Step
    excluded: frozenset[str]
    """Actuators that the plan leaves to the PLC."""
    decided: Mapping[str, Decision]
    """So far in this pass."""
    last_commands: Mapping[str, float | None]

    @property
    def reason(self) -> str:
        return "fresh plan" if self.step.source == "plan" else "held plan"

    def hub_plan(self, hub: str) -> HubPlan:
        assert self.plan
        return self.plan.hubs[hub]


@dataclass(frozen=True)
class Ahead:
    """What is known when a step is about to be planned."""

    site: Site
    view: PlantView
    time: datetime
    due: float
    """The start of that step, as a time of day and on the monotonic clock."""
    hours: float
    """From the readings until then."""
    with_plc: frozenset[str]
    """The actuators to plan as the PLC's."""
    state: State
    outlook: Outlook


class Controller:
    """It decides the actuators of one part of one agent, and may have a say in that agent's others."""

    def __init__(self, agent: str, settings: object, outputs: tuple[str, ...]) -> None:
        self.agent, self.outputs = agent, outputs
        self.settings = settings
        """A reload keeps the whole controller if these are unchanged, and otherwise only its `memory`."""
        self.back_offs: dict[str, BackOff] = {}
        self.peaks: dict[str, PeakWatch] = {}
        """By subject, the powers whose peaks are billed."""
        self.unplanned_k: dict[str, float] = {}
        """By the key of a tank, the change a step that its corrections add to the plan's."""

    def screened(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], tick: Tick
    ) -> Mapping[str, Sample]:
        """Return a pass's samples, with those that it knows to be false replaced by their problems."""
        return samples

    def stand_ins(self, readings: Mapping[str, float], tick: Tick) -> Mapping[str, float]:
        """Take the healthy readings, and return what follows from them for channels that have none."""
        return {}

    def observe(self, now: Pass) -> None:
        """Take a pass, before any actuator is decided."""

    def hindrance(self, output: Output, view: PlantView, moment: float) -> str:
        """Say why the PLC must have one of its agent's actuators, if it must."""
        return ""

    def problems(self) -> Mapping[str, str]:
        """Return by key the faults that it has found."""
        return {}

    def wish(self, output: Output, now: Pass) -> Decision:
        """Return what the plan in force asks of an actuator, corrected by its guards."""
        raise NotImplementedError

    def fallback(self, output: Output, now: Pass, why: str) -> Decision:
        """Return what its guards make of an actuator with no plan, and no controller to be released to."""
        return Decision(None, why)

    def left_kw(self, output: Output, wanted_kw: float, now: Pass) -> float:
        """Return how much of its wanted power one of its agent's machines may have."""
        return wanted_kw

    def note(self, output: Output, command: float | None, now: Pass) -> None:
        """Take the command that one of its agent's actuators gets in the end."""

    def known(self, ahead: Ahead) -> Iterator[Known]:
        """Yield what a plan must know of its part."""
        yield from ()

    def memory(self) -> Memory:
        """Return what must outlast a restart, and a reload that changes its settings."""
        return Memory(peaks_kw={subject: peak.by_month for subject, peak in self.peaks.items()})

    def restore(self, memory: Memory, now: float) -> None:
        for subject, peak in self.peaks.items():
            peak.by_month = dict(memory.peaks_kw.get(subject, {}))
