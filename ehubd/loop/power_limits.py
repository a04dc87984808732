"""Keep a hub's machines within their power limits, pass by pass."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ehubd.devices.hub import HUB_LIMIT, Hub
from ehubd.devices.machine import Machine
from ehubd.devices.power_limit import PowerLimit


class PowerLimits:
    """All limits on one machine: its own, and its hub's."""

    def __init__(self, name: str, hub: Hub, machine: Machine, time_zone: ZoneInfo) -> None:
        self._name, self._least_kw, self._time_zone = name, machine.least_kw, time_zone
        self._limits = [*machine.power_limits(), *hub.power_limits()] if machine.channel.electric else []
        self.sensors = [one.key for limit, channels in self._limits for one in limit.sensors(name, channels)]

    def allowed_kw(
        self, readings: Mapping[str, float], others_kw: float, time: datetime, seconds: float
    ) -> float:
        """Return what it may take for so many seconds, while the hub's other machines take `others_kw`."""
        allowed_kw = math.inf
        for limit, channels in self._limits:
            read_kw = limit.read_kw(self._name, channels, readings)
            kw = min(math.inf if read_kw is None else read_kw, self._scheduled_kw(limit, time, seconds))
            allowed_kw = min(allowed_kw, kw - others_kw if channels is HUB_LIMIT else kw)
        return allowed_kw if allowed_kw >= self._least_kw else 0.0

    def _scheduled_kw(self, limit: PowerLimit, time: datetime, seconds: float) -> float:
        if not limit.schedule:
            return math.inf
        moments = (time + timedelta(seconds=offset) for offset in (*range(0, int(seconds), 60), seconds))
        return min(limit.scheduled_kw(moment.astimezone(self._time_zone)) for moment in moments)
