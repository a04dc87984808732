"""The site file's `control` section: what to minimise, how far ahead, and by which strategy."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from ehubd.config.schema import Invalid, NonNegative, Positive, Section

Strategy = Literal["distributed", "paper", "centralized", "decentralized"]
Objective = Literal["quadratic", "cost"]
Solver = Literal["auto", "libraries"]

PAPER_STEPS = 24
LONGEST_DEFAULT_STEPS = 96


class CostSettings(Section):
    """The penalties of `objective: cost`.

    Weights are in kWh, valued at the horizon's mean absolute price, for each K² and hour outside a band,
    so they hold in any currency.
    """

    comfort_kwh_per_k2h: Positive = 100
    tank_kwh_per_k2h: Positive = 100
    comfort_margin_k: NonNegative = 0
    """The comfort penalty starts this far inside both ends of a zone's band, and at most at its middle."""


class PaperSettings(Section):
    """Algorithm 1's parameters, with the paper's values."""

    binary_steps: int = Field(12, ge=0)
    """N_relax: later switches are relaxed in stage 1."""
    rounding_bound: Positive = Field(0.5, le=1)
    """z_bound."""
    price_step: Positive = 0.15
    """κ."""
    hub_regularisation: Positive = 0.08
    """ρ."""
    building_regularisation: Positive = 0.08
    """δ, on draws. The paper gives no value. Below 0.071 a building on two hubs never settles."""
    relaxed_tolerance: NonNegative = 5e-3
    tolerance: NonNegative = 5e-4
    min_iterations: int = Field(150, ge=1)
    """In each stage."""
    max_relaxed_iterations: int = Field(300, ge=1)
    max_iterations: int = Field(850, ge=2)
    """In both stages together."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_iterations", "max_relaxed_iterations")
        if self.max_relaxed_iterations >= self.max_iterations:
            raise Invalid("counts both stages, so it must exceed max_relaxed_iterations", "max_iterations")
        return self


class CentralizedSettings(Section):
    """When `centralized` stops searching, besides the budget."""

    gap: NonNegative = Field(1e-4, lt=1)
    """The share of the cost by which the plan may exceed the proved bound."""


class Control(Section):
    """The defaults are the paper's."""

    step_minutes: int = Field(30, ge=1, le=240)
    horizon_steps: int = Field(PAPER_STEPS, ge=1, le=288)
    """Under `cost`, a site lengthens this default to a day."""
    budget_seconds: Positive = 180
    """A cycle starts this long before its plan applies."""
    objective: Objective = "quadratic"
    violation_weight: Positive = 200
    strategy: Strategy = "distributed"
    solver: Solver = "auto"
    """With `libraries`, agents use none of ehubd's own kernels."""
    cost: CostSettings = CostSettings()
    paper: PaperSettings = PaperSettings()
    centralized: CentralizedSettings = CentralizedSettings()

    @model_validator(mode="after")
    def _fits_the_step(self) -> Self:
        if 24 * 60 % self.step_minutes:
            raise Invalid("must divide a day evenly", "step_minutes")
        if self.budget_seconds >= 60 * self.step_minutes:
            raise Invalid(f"must be shorter than the step of {self.step_minutes} minutes", "budget_seconds")
        return self

    def with_default_horizon(self, steps: int) -> Self:
        """Return a copy with another horizon, which still counts as left out of the file."""
        copy = self.model_copy(update={"horizon_steps": steps})
        copy.model_fields_set.discard("horizon_steps")
        return copy

    @property
    def as_published(self) -> bool:
        """Whether the objective is the paper's. That is frozen: later features go with `cost` alone."""
        return self.objective == "quadratic"

    def cycles_within_steps(self, run_minutes: float) -> bool:
        """Say whether the fast loop, and not the plan, starts and stops a machine with such run times."""
        return not self.as_published and run_minutes <= self.step_minutes

    @property
    def least_horizon_steps(self) -> int:
        """How far a snapshot must reach: the horizon if the file sets it, and otherwise the paper's."""
        return self.horizon_steps if "horizon_steps" in self.model_fields_set else PAPER_STEPS

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60
