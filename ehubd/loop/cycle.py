"""The slow side of the loop: estimate the state, forecast, and check what the planner returns."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from statistics import fmean

from ehubd.devices.channels import key_of
from ehubd.estimation import make_estimator
from ehubd.forecast import Forecaster
from ehubd.forecast.forecaster import Forecast
from ehubd.model.assembly import Known, assemble_snapshot
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Observation, State
from ehubd.model.status import ForecastStatus
from ehubd.planning.agents.statements import completed
from ehubd.planning.verify import problems
from ehubd.site import Site

RECENT_CYCLES = 6
"""A zone that the PLC controls is expected to take its mean heat over this many cycles."""

Given = Mapping[str, tuple[float, ...]]
"""A caller's own forecasts by name, from the step being planned on, and of any length."""


@dataclass(frozen=True)
class Cycle:
    """One step's way from its readings to its plan. Readings are taken once and cannot change on the way."""

    time: datetime
    due: float
    """The moment of actuation, on the monotonic clock."""
    readings: Mapping[str, float]
    observation: Observation
    excluded: frozenset[str]
    """Actuators that must stay with the PLC under this plan."""
    snapshot: Snapshot | None = None
    forecasts: Mapping[str, ForecastStatus] = field(default_factory=dict)
    plan: Plan | None = None
    """Only one that has passed its check."""
    problem: str = ""
    solve_seconds: float = 0
    crash: Exception | None = None
    """What was raised, if the problem is a defect of the program."""
    aired_c: Mapping[str, float] = field(default_factory=dict)
    """The rooms with an open window, which the observation leaves out, and what they had before."""

    def planned(self, site: Site, plan: Plan) -> "Cycle":
        """Return the cycle with this plan, if the plan passes its check."""
        assert self.snapshot
        if found := problems(site, self.snapshot, plan):
            return replace(self, problem=f"the plan was refused: {'; '.join(found[:3])}")
        return replace(self, plan=plan)

    def crashed(self, error: Exception, stage: str = "") -> "Cycle":
        return replace(self, problem=f"{stage}{type(error).__name__}: {error}", crash=error)


def _without_dips(state: State, aired_c: Mapping[str, float]) -> State:
    """Take out of a state whatever the estimator saw of a dip before its window was noticed."""
    buildings = {}
    for name, building in state.buildings.items():
        zones_c = {
            room: max(room_c, aired_c.get(key_of(name, "zone", room), room_c))
            for room, room_c in building.zones_c.items()
        }
        buildings[name] = building.model_copy(update={"zones_c": zones_c})
    return state.model_copy(update={"buildings": buildings})


class Snapshots:
    """What lasts from one cycle to the next: the estimator and the forecaster."""

    def __init__(self, site: Site, forecaster: Forecaster) -> None:
        self._site = site
        self.forecaster = forecaster
        self.estimator = make_estimator(site)
        self.recent: deque[Observation] = deque(maxlen=RECENT_CYCLES)
        self._last: Snapshot | None = None

    def remember(self, observation: Observation) -> None:
        """Learn from an observation, a new one or one from the journal."""
        self.forecaster.observe(observation)
        self.recent.append(observation)

    def prepare(
        self,
        cycle: Cycle,
        known: Callable[[State, Forecast], Iterable[Known]],
        with_plc: frozenset[str],
        given: Given,
        previous: Plan | None,
    ) -> Cycle:
        """Return the cycle with its snapshot. `with_plc` are the actuators to plan as the PLC's."""
        observation = cycle.observation
        self.remember(observation)
        state = _without_dips(
            self.estimator.update(self._with_weather(observation), cycle.time), cycle.aired_c
        )
        for name, hub in self._site.hubs.items():
            for tank in (tank for tank in hub.tanks if not tank.COOLS):
                # It is inside its band, as far as we know, if we cannot see it or do not run it.
                is_plcs = all(machine.key(name) in cycle.excluded for machine in hub.serving(tank))
                if is_plcs or observation.of_device(name, tank) is None:
                    state = state.model_copy(
                        update={"tanks_c": {**state.tanks_c, tank.subject(name): tank.middle_c}}
                    )
        forecast = self._forecast(cycle.time, given)
        fields = list(known(state, forecast))
        fields += self._uncontrolled_kw(with_plc, {one.agent for one in fields if one.fields.get("cooling")})
        snapshot = assemble_snapshot(self._site, state, forecast, fields)
        self._last = completed(self._site, snapshot, previous)
        if not cycle.readings:
            return replace(cycle, problem="no readings to plan from", forecasts=forecast.status)
        return replace(cycle, snapshot=self._last, forecasts=forecast.status)

    def _forecast(self, start: datetime, given: Given) -> Forecast:
        """Return the site's own forecasts, with a caller's in their place as far as those reach."""
        own, steps = self.forecaster.forecast(start), self._site.control.horizon_steps
        series = {
            name: (*values, *getattr(own, name)[len(values) :])[:steps] for name, values in given.items()
        }
        ambient_c = series.get("ambient_c", own.ambient_c)
        irradiance_w_m2 = series.get("irradiance_w_m2", own.irradiance_w_m2)
        if (ambient_c, irradiance_w_m2) != (own.ambient_c, own.irradiance_w_m2):
            own = self.forecaster.forecast(start, (ambient_c, irradiance_w_m2))  # demand follows the weather
        return replace(own, price_per_kwh=series.get("price_per_kwh", own.price_per_kwh))

    def _with_weather(self, observation: Observation) -> Observation:
        """Fill in unmeasured weather from the last forecast, lest sun be taken for a model error."""
        if self._last is None:
            return observation
        missing = (key for key in ("ambient_c", "irradiance_w_m2") if getattr(observation, key) is None)
        return observation.model_copy(update={key: getattr(self._last, key)[0] for key in missing})

    def _uncontrolled_kw(self, keys: frozenset[str], cooling: set[str]) -> Iterator[Known]:
        for name, building in self._site.buildings.items():
            found = {}
            for room, zone in building.zones.items():
                if key_of(name, "zone", room) in keys:
                    seen = [o.heat_kw[name][room] for o in self.recent if room in o.heat_kw.get(name, ())]
                    sign, most_kw = (-1, zone.max_cold_kw) if name in cooling else (1, zone.max_heat_kw)
                    kw = sign * fmean(seen) if seen else most_kw / 2
                    found[room] = min(most_kw, max(0, kw))
            yield Known(name, None, {"uncontrolled_kw": found})
