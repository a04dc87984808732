"""What the daemon tells the outside: the source of metrics, the status page and `ehubd status`."""

from datetime import date
from typing import Literal

from pydantic import Field

from ehubd.config.schema import Named, Section
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Instant, Observation

ENOUGH_DAYS = 7
WORTHWHILE_K, WORTHWHILE_SHARE = 0.05, 0.2
"""A new fit is advised if it lowers the error by both of these."""

Source = Literal["plan", "held", "released"]
"""The rung of the fallback: a fresh plan, the rest of an older one, or the PLC's own controller."""


class ActuatorStatus(Section):
    """Who controls one actuator, and why."""

    controller: Literal["ehubd", "plc"]
    reason: str
    command: float | None = None
    """The setpoint that the daemon holds, in °C, percent or kW."""
    opening: float | None = None
    """A valve's measured, or else commanded, opening from 0 to 1."""


class ForecastStatus(Section):
    """The health of one forecast: `weather`, `price` or `demand`."""

    source: str
    """What the last forecast really came from, such as `open-meteo`, `file` or `persistence`."""
    stale: bool = False
    """The configured source could not be used, and a fallback stood in."""
    age_seconds: float | None = None
    problem: str = ""


class Event(Section):
    """A fault that began or ended, or another thing worth a line in the journal."""

    time: Instant
    kind: str
    """Faults are of kind link, plc, sensor, limit, actuator, planner, forecast, journal, ledger, clock,
    certificate, site, monitoring or network. Starts and stops are of kind daemon, turns of kind trial."""
    subject: str = ""
    """The key of a sensor or actuator, where the event is about one."""
    message: str
    cleared: bool = False


class CycleRecord(Section):
    """One cycle, from its readings to its commands."""

    time: Instant
    """The moment of actuation."""
    source: Source
    solve_seconds: float = 0
    readings: Named[float] = Field(default_factory=dict)
    """The healthy sensors by key, in °C, kW or W/m², as the cycle began."""
    observation: Observation | None = None
    snapshot: Snapshot | None = None
    plan: Plan | None = None
    """The fresh plan, if there was one and it passed its check."""
    commands: Named[float] = Field(default_factory=dict)
    """By actuator: a zone's heat or a machine's electric power in kW, or a supply's share in percent."""


class PredictionError(Section):
    """Of one zone, one step ahead, with a memory of about a day."""

    rms_k: float
    bias_k_per_hour: float
    """By how much faster it warms than the model alone says, without the filter's disturbance."""


class ModelStatus(Section):
    """What the journal of the last four weeks says of one building's model."""

    guessed: bool
    usable_days: float = 0
    """Counted while the model is guessed, and else only ahead of a trial fit."""
    rmse_k: float | None = None
    new_rmse_k: float | None = None
    """Up to 12 h ahead, the errors of the model in use and of the last trial fit."""

    @property
    def can_be_fitted(self) -> bool:
        return self.usable_days >= ENOUGH_DAYS

    @property
    def state(self) -> Literal["recording", "ready to fit", "outdated", "in order"]:
        if self.guessed:
            return "ready to fit" if self.can_be_fitted else "recording"
        if self.rmse_k is None or self.new_rmse_k is None:
            return "in order"
        worthwhile_k = max(WORTHWHILE_K, WORTHWHILE_SHARE * self.rmse_k)
        return "outdated" if self.rmse_k - self.new_rmse_k >= worthwhile_k else "in order"


class Status(Section):
    """The daemon as of its last pass through the fast loop."""

    time: Instant
    healthy: bool
    """The fast loop runs and cycles finish on time. Faults of the plant do not change this."""
    connected: bool
    source: Source
    readings: Named[float] = Field(default_factory=dict)
    actuators: Named[ActuatorStatus] = Field(default_factory=dict)
    forecasts: Named[ForecastStatus] = Field(default_factory=dict)
    faults: tuple[Event, ...] = ()
    """Those that have not cleared. A sensor without a healthy reading has one of kind `sensor`."""
    last_cycle: CycleRecord | None = None
    plan: Plan | None = None
    """The plan in force: the last cycle's, or an older one while it is held."""
    cycle_counts: Named[int] = Field(default_factory=dict)
    """By source, since the daemon started."""
    electricity_kwh: float = 0
    electricity_cost: float = 0
    """Both since the daemon started, from the meters or else from the commands."""
    cost_today: float = 0
    cost_this_month: float = 0
    """Both by the site's calendar and across restarts, for the time that the daemon ran."""
    plcs_turn_until: date | None = None
    """While it is the PLC's turn in a trial, the local day on which ehubd takes over again."""
    certificate_expires: Instant | None = None
    prediction_errors: Named[Named[PredictionError]] = Field(default_factory=dict)
    """By building and zone."""
    models: Named[ModelStatus] = Field(default_factory=dict)
    """By building."""
