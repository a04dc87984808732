"""Power limits, as the PLC's own controller keeps them. Nothing holds an outside controller to them."""

from datetime import datetime

import numpy as np

from ehubd.devices.power_limit import PowerLimit
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats, floats


class PowerLimits:
    """One limit for each machine of a kind, or for each hub. `role` names its readings."""

    def __init__(self, site: Site, role: str, limits: list[PowerLimit | None]) -> None:
        self.role, self._time_zone = role, site.zone_info
        self._limits = [limit or PowerLimit() for limit in limits]
        self.exist = any(limits)
        self.signalled: Flags = np.zeros(len(limits), bool)
        """The utility has called for each limit's `signal_kw`."""
        self._signal_kw = floats(one.signal_kw if one.signal or one.point else np.inf for one in self._limits)
        self._free_kw = floats(limit.point.limits[1] if limit.point else np.inf for limit in self._limits)

    def readings(self) -> dict[str, Floats]:
        return {self.role: self._called_kw(), f"{self.role}_signal": self.signalled.astype(float)}

    def now_kw(self, seconds: float) -> Floats:
        """Return the limits at a time in seconds since 1970."""
        local = datetime.fromtimestamp(seconds, self._time_zone)
        scheduled_kw = floats(
            min((period.max_kw for period in limit.schedule if period.contains(local)), default=np.inf)
            for limit in self._limits
        )
        return np.minimum(scheduled_kw, self._called_kw())

    def _called_kw(self) -> Floats:
        return np.where(self.signalled, self._signal_kw, self._free_kw)
