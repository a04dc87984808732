"""One cycle up to the moment of actuation: estimate, forecast, plan, verify."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from statistics import fmean

import structlog

from ehubd.clock import Clock
from ehubd.config.channels import key_of
from ehubd.config.site import Site
from ehubd.estimation import make_estimator
from ehubd.forecast import Forecaster
from ehubd.model.assembly import PumpState, assemble_snapshot
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Observation
from ehubd.model.status import ForecastStatus
from ehubd.planning.verify import problems
from ehubd.planning.worker import Job, Planner, PlanningError

RECENT_CYCLES = 6
"""A zone that the PLC controls is expected to take its mean heat over this many cycles."""
RESERVE = 0.02
"""The share of the budget that is kept back, for killing a solver and for the check."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Inputs:
    """All that a cycle takes from the fast loop. It is read once and cannot change during the cycle."""

    time: datetime
    due: float
    """The moment of actuation, on the monotonic clock."""
    readings: Mapping[str, float]
    observation: Observation
    pumps: Mapping[str, PumpState]
    excluded: frozenset[str]
    """Actuators that must stay with the PLC under this plan."""
    disobedient: frozenset[str]
    """Actuators that do not answer. They are planned as the PLC's, but the daemon keeps asking."""
    previous: Plan | None
    can_hold: bool


@dataclass(frozen=True)
class Outcome:
    """A verified plan, or else the problem."""

    inputs: Inputs
    snapshot: Snapshot | None = None
    plan: Plan | None = None
    problem: str = ""
    solve_seconds: float = 0
    forecasts: Mapping[str, ForecastStatus] = field(default_factory=dict)


class Cycles:
    """What lasts from one cycle to the next: the estimator and the forecaster."""

    def __init__(self, site: Site, clock: Clock, planner: Planner, forecaster: Forecaster) -> None:
        self._site = site
        self._clock = clock
        self._planner = planner
        self.forecaster = forecaster
        self.estimator = make_estimator(site)
        self._recent: deque[Observation] = deque(maxlen=RECENT_CYCLES)
        self._snapshot: Snapshot | None = None

    def remember(self, observation: Observation) -> None:
        """Learn from an observation, a new one or one from the journal."""
        self.forecaster.observe(observation)
        self._recent.append(observation)

    async def run(self, inputs: Inputs) -> Outcome:
        """Return before the moment of actuation, and never raise."""
        try:
            snapshot, forecasts = self._prepare(inputs)
        except Exception as error:
            log.exception("the cycle failed before planning")
            return Outcome(inputs, problem=f"no snapshot: {type(error).__name__}: {error}")
        if not inputs.readings:
            return Outcome(inputs, problem="no readings to plan from", forecasts=forecasts)
        started = self._clock.monotonic()
        seconds = max(0, inputs.due - started - RESERVE * self._site.control.budget_seconds)
        try:
            plan = await self._planner.plan(
                Job(self._site, snapshot, seconds, inputs.previous, can_hold=inputs.can_hold)
            )
            found = problems(self._site, snapshot, plan)
            problem = f"the plan was refused: {'; '.join(found[:3])}" if found else ""
        except PlanningError as error:
            problem = str(error)
        except Exception as error:
            log.exception("planning failed")
            problem = f"{type(error).__name__}: {error}"
        return Outcome(
            inputs, snapshot, None if problem else plan, problem, self._clock.monotonic() - started, forecasts
        )

    def _prepare(self, inputs: Inputs) -> tuple[Snapshot, Mapping[str, ForecastStatus]]:
        observation = inputs.observation
        self.remember(observation)
        state = self.estimator.update(self._with_weather(observation), inputs.time)
        # The PLC keeps a tank that we cannot see inside its band.
        unseen = {
            name: (hub.tank.min_c + hub.tank.max_c) / 2
            for name, hub in self._site.hubs.items()
            if name not in observation.tanks_c
        }
        state = state.model_copy(update={"tanks_c": {**state.tanks_c, **unseen}})
        forecast = self.forecaster.forecast(inputs.time)
        uncontrolled = self._uncontrolled_kw(inputs.excluded | inputs.disobedient)
        self._snapshot = assemble_snapshot(state, forecast, inputs.pumps, uncontrolled)
        return self._snapshot, forecast.status

    def _with_weather(self, observation: Observation) -> Observation:
        """Fill in unmeasured weather from the last forecast, lest sun be taken for a model error."""
        if self._snapshot is None:
            return observation
        missing = (key for key in ("ambient_c", "irradiance_w_m2") if getattr(observation, key) is None)
        return observation.model_copy(update={key: getattr(self._snapshot, key)[0] for key in missing})

    def _uncontrolled_kw(self, keys: frozenset[str]) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for name, building in self._site.buildings.items():
            for room, zone in building.zones.items():
                if key_of(name, "zone", room) in keys:
                    seen = [o.heat_kw[name][room] for o in self._recent if room in o.heat_kw.get(name, ())]
                    kw = fmean(seen) if seen else zone.max_heat_kw / 2
                    found.setdefault(name, {})[room] = min(zone.max_heat_kw, max(0, kw))
        return found
