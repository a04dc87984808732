"""The result of one planning step."""

from ehubd.config.planning import Strategy
from ehubd.config.schema import Named, Version1
from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.hub import HubPlan
from ehubd.devices.values import PlanPart
from ehubd.model.state import Instant


class Round(PlanPart):
    """One round of a negotiation."""

    stage: int
    """1 while on/off schedules are free, 2 once they are fixed."""
    cost: float
    residual_kw: float


class Plan(PlanPart):
    """Every agent's inputs from `time` on, and how they were found."""

    version: Version1 = 1
    time: Instant
    strategy: Strategy = "distributed"
    hubs: Named[HubPlan]
    buildings: Named[BuildingPlan]
    cost: float = 0
    """The objective's value."""
    iterations: int = 0
    solve_seconds: float = 0
    residual_kw: float = 0
    """The largest disagreement on a link when the negotiation ended."""
    converged: bool = True
    """False if the deadline or a limit on rounds ended the search. The plan is valid all the same."""
    bound: float | None = None
    """A proved lower bound on the cost, from `centralized`."""
    gap: float | None = None
    """(cost − bound) / |cost|."""
    trace: tuple[Round, ...] = ()
