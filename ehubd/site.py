"""The site file as a whole."""

import hashlib
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from ehubd.config.documents import load_yaml
from ehubd.config.dynamics import MAX_STATES
from ehubd.config.emulator import EmulatorSettings
from ehubd.config.estimator import EstimatorSettings
from ehubd.config.forecast import ForecastSettings, Tariff
from ehubd.config.network import Network
from ehubd.config.opcua import OpcUa
from ehubd.config.operation import JournalSettings, Monitoring, Safety
from ehubd.config.planning import LONGEST_DEFAULT_STEPS, PAPER_STEPS, Control
from ehubd.config.schema import (
    FrozenDict,
    Invalid,
    LocalPath,
    Name,
    Named,
    Section,
    Version1,
    require_name,
    suggest,
)
from ehubd.config.trial import Trial
from ehubd.devices.base import Foreseen
from ehubd.devices.buildings.building import Building
from ehubd.devices.hub import Hub
from ehubd.devices.layout import BOTH_SEASONS
from ehubd.devices.paper import defaults_to_papers_objective, require_plannable
from ehubd.devices.plc import PlcSigns
from ehubd.devices.tank import Tank
from ehubd.devices.weather import WeatherStation
from ehubd.errors import InputError

BUNDLED = ("nest", "district", "campus")


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name[:60]!r} is no time zone; write for instance Europe/Zurich") from None
    return name


TimeZone = Annotated[str, AfterValidator(_time_zone)]


class Site(Section):
    """Everything in a site file."""

    version: Version1
    name: Name
    timezone: TimeZone = "UTC"
    mode: Literal["shadow", "active"] = "shadow"
    trial: Trial | None = None
    state_dir: LocalPath | None = None
    control: Control = Control()
    estimator: EstimatorSettings = EstimatorSettings()
    forecast: ForecastSettings = ForecastSettings()
    tariff: Tariff = Tariff()
    safety: Safety = Safety()
    journal: JournalSettings = JournalSettings()
    monitoring: Monitoring = Monitoring()
    emulator: EmulatorSettings = EmulatorSettings()
    opcua: OpcUa | None = None
    network: Network | None = None
    plc: PlcSigns = PlcSigns()
    weather: WeatherStation = WeatherStation()
    hubs: Named[Hub] = Field(default_factory=dict)
    buildings: Named[Building] = Field(default_factory=dict)

    @property
    def zone_info(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @model_validator(mode="after")
    def _names(self) -> Self:
        if not self.hubs and not self.buildings:
            raise Invalid("a site needs at least one hub", "hubs")
        places: list[tuple[str, ...]] = [("hubs", name) for name in self.hubs]
        for name, building in self.buildings.items():
            if name in self.hubs:
                raise Invalid("is also the name of a hub; every agent needs its own", "buildings", name)
            places += [("buildings", name), *(("buildings", name, "zones", zone) for zone in building.zones)]
        for place in places:
            require_name(place[-1], *place)
        return self

    def fitted_model_file(self, building: str) -> str:
        """Name the file, beside the site file, that holds the model of a building with no key `model`."""
        stem = f"{self.name}.{building}"
        if not re.fullmatch(r"[\w-]{1,25}\.[\w-]{1,25}", stem):
            digest = hashlib.sha256(repr((self.name, building)).encode()).hexdigest()[:8]
            stem = re.sub(r"\W+", "-", stem)[:40].strip("-") + f"-{digest}"
        return f"{stem}.model.yaml"

    @model_validator(mode="after")
    def _every_building_has_a_model(self, info: ValidationInfo) -> Self:
        folder, minutes = (info.context or {}).get("folder"), self.control.step_minutes
        buildings = dict(self.buildings)
        for name, building in self.buildings.items():
            if not building.model_is_guessed:
                continue
            if len(building.zones) > MAX_STATES:
                raise Invalid(f"has more than the limit of {MAX_STATES}", "buildings", name, "zones")
            if folder and os.path.lexists(path := folder / self.fitted_model_file(name)):
                try:
                    buildings[name] = building.with_model_from(path, minutes)
                except InputError as error:
                    raise Invalid(str(error), "buildings", name) from None
            else:
                buildings[name] = building.with_guessed_model(minutes)
        object.__setattr__(self, "buildings", FrozenDict(buildings))
        return self

    @model_validator(mode="after")
    def _links_and_steps(self) -> Self:
        demands = [one.subject for one in self.foreseen() if one.method == "weather"]
        for name in self.forecast.demand.keys() - demands:
            if name in self.hubs and not self.hubs[name].makes_heat:
                raise Invalid(
                    f"{name} is electric only, so it has no heat demand", "forecast", "demand", name
                )
            lacking = f"{name} has only named demands" if name in self.hubs else f"there is no hub {name!r}"
            raise Invalid(f"{lacking}; {suggest(name, demands)}", "forecast", "demand", name)
        hubs = {*self.hubs, *(self.network.remote_hubs if self.network else ())}
        for name, building in self.buildings.items():
            for index, hub in enumerate(building.supplied_by):
                if hub not in hubs:
                    cause = f"there is no hub {hub!r}; {suggest(hub, sorted(hubs))}"
                    raise Invalid(cause, "buildings", name, "supplied_by", index)
                if hub in self.hubs and not self.hubs[hub].makes_heat:
                    cause = f"{hub} is electric only; give it a machine that heats"
                    raise Invalid(cause, "buildings", name, "supplied_by", index)
            if (minutes := building.model.step_minutes) != self.control.step_minutes:
                cause = f"is {minutes:g}, but control.step_minutes is {self.control.step_minutes}"
                raise Invalid(cause, "buildings", name, "model", "step_minutes")
        return self

    @model_validator(mode="after")
    def _tanks_supply_their_hubs_buildings(self) -> Self:
        for name, hub in self.hubs.items() if not self.network else ():  # an owner does not see all buildings
            supplied = [key for key, building in self.buildings.items() if name in building.supplied_by]
            for tank in hub.tanks:
                for index, building in enumerate(tank.supplies):
                    if building not in supplied:
                        cause = f"{name} supplies no building {building!r}; {suggest(building, supplied)}"
                        raise Invalid(cause, "hubs", name, *hub.keys_of(tank.name), "supplies", index)
        return self

    def foreseen(self) -> list[Foreseen]:
        """Return every channel of a device that plans need a forecast of."""
        return [
            one
            for name, hub in self.hubs.items()
            for device in hub.devices.values()
            for one in device.foreseen(name)
        ]

    def tanks_behind(self, building: str) -> dict[str, Tank]:
        """Return by hub the tanks that heat a building. It is empty unless this file has one in each hub."""
        found = {}
        for name in self.buildings[building].supplied_by:
            if name not in self.hubs or not isinstance(tank := self.hubs[name].supply_of(building), Tank):
                return {}
            found[name] = tank
        return found

    def changes_over(self, name: str) -> bool:
        """Say whether a building's pipes carry cold at times."""
        building = self.buildings[name]
        hubs = (self.hubs.get(hub) for hub in building.supplied_by)
        return bool(building.changeover_state) or any(hub and hub.changeover_rule for hub in hubs)

    @model_validator(mode="after")
    def _cold_reaches_the_zones(self) -> Self:
        for name, building in self.buildings.items():
            changes_over, (hub, *others) = self.changes_over(name), building.supplied_by
            if changes_over and others:
                raise Invalid("must name one hub alone, if that hub cools", "buildings", name, "supplied_by")
            if building.changeover_state and hub in self.hubs:
                cause = f"is only for a hub in another owner's file; set hubs.{hub}.changeover.state"
                raise Invalid(cause, "buildings", name, "changeover_state")
            for room, zone in building.zones.items():
                at = ("buildings", name, "zones", room)
                if zone.max_cold_kw and not changes_over:
                    lacking = (
                        f"a cold_tank in {hub}" if hub in self.hubs else "the building's changeover_state"
                    )
                    raise Invalid(f"needs {lacking}", *at, "max_cold_kw")
                if changes_over and zone.valve and not (zone.valve.handshake or zone.valve.OWN_CONTROLLER):
                    raise Invalid(BOTH_SEASONS, *at, "valve", "handshake")
        return self

    @model_validator(mode="after")
    def _plc_can_take_turns(self) -> Self:
        agents: dict[str, Hub | Building] = {**self.hubs, **self.buildings} if self.trial else {}
        for name, agent in agents.items():
            for output in agent.outputs(name):
                if output.wired and not output.falls_back:
                    cause = f"nothing would control {output.key} on the PLC's days; give it a handshake"
                    raise Invalid(cause, "trial")
        return self

    @model_validator(mode="after")
    def _devices_can_be_planned(self) -> Self:
        """Default to `cost`, unless every hub is written as the paper's was."""
        is_papers = all(map(defaults_to_papers_objective, self.hubs.values()))
        if "objective" not in self.control.model_fields_set and not is_papers:
            object.__setattr__(self, "control", self.control.model_copy(update={"objective": "cost"}))
            self.model_fields_set.add("control")
        try:
            require_plannable(self.hubs, self.control.objective, self.control.strategy)
        except InputError as error:
            key = "objective" if self.control.as_published else "strategy"
            raise Invalid(error.cause, "control", key) from None
        return self

    @model_validator(mode="after")
    def _a_day_ahead(self) -> Self:
        """Under `cost`, look a day ahead by default. An owner keeps its coordinator's default instead."""
        control = self.control
        if not control.as_published and "horizon_steps" not in control.model_fields_set and not self.network:
            steps = min(24 * 60 // control.step_minutes, LONGEST_DEFAULT_STEPS)
            object.__setattr__(self, "control", control.with_default_horizon(max(steps, PAPER_STEPS)))
        return self

    @model_validator(mode="after")
    def _filtered(self) -> Self:
        """Under `cost`, estimate with the Kalman filter by default, since it needs the smaller margins."""
        if not self.control.as_published and "method" not in self.estimator.model_fields_set:
            estimator = self.estimator.model_copy(update={"method": "kalman"})
            estimator.model_fields_set.discard("method")
            object.__setattr__(self, "estimator", estimator)
        return self

    def as_document(self) -> dict[str, Any]:
        """Return what was set, as plain data that validates to the same site, with models inline."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)

    def changed(self, changes: dict[str, Any]) -> "Site":
        """Return a copy, validated again, with nested keys replaced; None removes a key."""
        return Site.model_validate(_merged(self.as_document(), changes))


def _merged(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(document)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        else:
            nested = isinstance(value, dict) and isinstance(merged.get(key), dict)
            merged[key] = _merged(merged[key], value) if nested else value
    return merged


def site_path(site: str | Path) -> Path:
    """Return the file that a path, or the name of a bundled site, stands for."""
    if site not in BUNDLED or Path(site).is_file():
        return Path(site)
    package = Path(__file__).parent
    installed = package / "sites"
    return (installed if installed.is_dir() else package.parent / "site") / f"{site}.yaml"


def load_site(site: str | Path) -> Site:
    """Read and validate a site file, or the bundled site `nest`, `district` or `campus`."""
    return load_yaml(Site, site_path(site))
