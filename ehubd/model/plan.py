"""The result of one planning step."""

from pydantic import ConfigDict, Field

from ehubd.config.planning import Strategy
from ehubd.config.schema import Named, Section, Version1
from ehubd.model.state import Instant

Series = tuple[float, ...]
"""One value a step. Powers are means over the step; temperatures are predictions for its end."""


class _Result(Section):
    # A solver's NaN has to reach the check that reports it.
    model_config = ConfigDict(allow_inf_nan=True)


class HubPlan(_Result):
    """What a hub does. Powers are electric; the boiler's is zero where there is none."""

    heat_pump_kw: Series
    boiler_kw: Series
    tank_c: Series = ()


class BuildingPlan(_Result):
    """What a building does. In every step its draws add up to its zones' heat."""

    zones_kw: Named[Series]
    draws_kw: Named[Series]
    zones_c: Named[Series] = Field(default_factory=dict)
    prices: Named[Series] = Field(default_factory=dict)
    """By hub, the agreed price of heat on the link, in units of the objective a kilowatt and step."""


class Round(_Result):
    """One round of a negotiation."""

    stage: int
    """1 while on/off schedules are free, 2 once they are fixed."""
    cost: float
    residual_kw: float


class Plan(_Result):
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
