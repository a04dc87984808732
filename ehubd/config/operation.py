"""The site file's sections on running the daemon: `safety`, `journal` and `monitoring`."""

from pydantic import Field

from ehubd.config.schema import NonNegative, Positive, Section


class Safety(Section):
    """When control falls back, and when it returns."""

    fast_loop_seconds: Positive = 1
    """The period of the heartbeat, the valve pulses and the check of hard limits."""
    watchdog_seconds: Positive = 5
    """The handshake's watchdog bit toggles at least this often (NEST: 5 s)."""
    acknowledge_seconds: Positive = 30
    """A request that the PLC leaves unanswered for this long is a fault."""
    follow_seconds: Positive = 300
    """A valve or a heat pump whose feedback disagrees with its command for this long is a fault."""
    max_held_steps: int = Field(4, ge=0)
    """How many steps an old plan may stand in for fresh ones."""
    recovery_seconds: NonNegative = 300
    """How long a failed sensor or a broken limit must be healthy before control returns."""
    override_minutes: NonNegative = 120
    """How long somebody else's change of a setpoint with no handshake is left alone. 0 writes over it."""


class JournalSettings(Section):
    """How much the journal keeps."""

    retention_days: Positive = 400


class Monitoring(Section):
    """Where /metrics, /healthz and the status page are served. Port 0 takes any free port."""

    host: str = "127.0.0.1"
    port: int = Field(9810, ge=0, le=65535)
