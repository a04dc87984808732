"""The site file's `control` section: what to minimise, how far ahead, and by which strategy."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from ehubd.config.schema import Invalid, Positive, Section

Strategy = Literal["distributed", "paper", "centralized", "decentralized"]
Objective = Literal["quadratic", "cost"]


class Control(Section):
    """The defaults are the paper's."""

    step_minutes: int = Field(30, ge=1, le=240)
    horizon_steps: int = Field(24, ge=1, le=288)
    budget_seconds: Positive = 180
    """A cycle starts this long before its plan applies."""
    objective: Objective = "quadratic"
    violation_weight: Positive = 200
    strategy: Strategy = "distributed"

    @model_validator(mode="after")
    def _fits_the_step(self) -> Self:
        if 24 * 60 % self.step_minutes:
            raise Invalid("must divide a day evenly", "step_minutes")
        if self.budget_seconds >= 60 * self.step_minutes:
            raise Invalid(f"must be shorter than the step of {self.step_minutes} minutes", "budget_seconds")
        return self

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60
