"""The inputs of a closed-loop run, which all compared strategies share."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from ehubd.config.planning import Strategy
from ehubd.devices.paper import require_model_plant
from ehubd.errors import InputError
from ehubd.forecast import prices_per_kwh
from ehubd.model.arrays import Array
from ehubd.site import Site
from ehubd_hil.plant import Weather, default_start

Controller = Strategy | Literal["standard", "tuned"]
PlantKind = Literal["emulator", "model"]

RECORD_SECONDS = 300
CENTRALIZED_SECONDS = 2.0
"""SCIP can use up any budget in mild weather, and a day has 48 steps."""
MAX_RECORDED_VALUES = 100_000_000


@dataclass(frozen=True)
class Scenario:
    """When and on what a site is simulated."""

    days: float
    start: datetime | None = None
    """By default that of the paper's experiment. It is moved back to the start of its step."""
    plant: PlantKind = "emulator"
    seed: int = 0
    weather: Weather | None = None
    """By default generated from the seed."""
    price_per_kwh: Array | None = None
    """For each step and a horizon beyond. By default from the site's tariff."""
    time_limit_seconds: float | None = None

    def first_step(self, site: Site) -> datetime:
        seconds = (self.start or default_start(site)).timestamp()
        return datetime.fromtimestamp(seconds - seconds % site.control.step.total_seconds(), UTC)

    def steps(self, site: Site) -> int:
        return max(1, round(self.days * 24 / site.control.step_hours))

    def prices(self, site: Site) -> Array:
        if self.price_per_kwh is not None:
            return self.price_per_kwh
        return prices_per_kwh(site, self.first_step(site), self.steps(site) + site.control.horizon_steps)

    def seconds_to_plan(self, site: Site, controller: Controller) -> float:
        """Return the time limit of one planning step."""
        budget = site.control.budget_seconds
        default = min(budget, CENTRALIZED_SECONDS) if controller == "centralized" else budget
        return self.time_limit_seconds or default

    def require_fit(self, site: Site, runs: int = 1) -> None:
        """Refuse a site that cannot be simulated, or runs too long to be kept in memory."""
        for name, building in site.buildings.items():
            for hub in set(building.supplied_by) - site.hubs.keys():
                raise InputError(
                    f"{name} draws from {hub}, which is in another file; simulate the whole site"
                )
        if self.plant == "model":
            require_model_plant(site.hubs)
        columns = 5 * sum(len(b.zones) + 1 for b in site.buildings.values()) + sum(
            4 * len(hub.devices) for hub in site.hubs.values()
        )
        if self.days > (most := MAX_RECORDED_VALUES * RECORD_SECONDS / 86400 / columns / runs):
            raise InputError(f"--days: at most {most:.1f} days of this site fit in memory")
