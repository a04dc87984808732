"""Keep a hub's machines within their power limits, pass by pass."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ehubd.devices.hub import Hub
from ehubd.devices.machine import Machine
from ehubd.devices.power_limit import PowerLimit


class PowerLimits:
    """All limits on one machine: its own, and its hub's."""

    def __init__(self, name: str, hub: Hub, machine: Machine, time_zone: ZoneInfo) -> None:
        self._least_kw, self._time_zone = machine.least_kw, time_zone
        self._own = machine.power_limits(name)
        self._shared = hub.power_limits(name) if machine.channel.electric else []
        self.sensors = [sensor.key for limit in (*self._own, *self._shared) for sensor in limit.sensors]
        self.others = [one.key(name) for one in hub.machines if one is not machine and one.channel.electric]
        """The machines with which it shares its hub's limit."""

    def allowed_kw(
        self, readings: Mapping[str, float], others_kw: float, time: datetime, seconds: float
    ) -> float:
        """Return what it may take for so many seconds, while the hub's other machines take `others_kw`."""
        allowed_kw = math.inf
        for limits, taken_kw in ((self._own, 0.0), (self._shared, others_kw)):
            for one in limits:
                read_kw = one.read_kw(readings)
                kw = min(
                    math.inf if read_kw is None else read_kw, self._scheduled_kw(one.limit, time, seconds)
                )
                allowed_kw = min(allowed_kw, kw - taken_kw)
        return allowed_kw if allowed_kw >= self._least_kw else 0.0

    def _scheduled_kw(self, limit: PowerLimit, time: datetime, seconds: float) -> float:
        if not limit.schedule:
            return math.inf
        moments = (time + timedelta(seconds=offset) for offset in (*range(0, int(seconds), 60), seconds))
        return min(limit.scheduled_kw(moment.astimezone(self._time_zone)) for moment in moments)
