"""`tuned`: search for the PLC settings with the lowest bill that keep the bands, with hindsight."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from ehubd.devices.electric.battery import Battery
from ehubd.devices.electric.pv import Pv
from ehubd.site import Site
from ehubd_hil.plant.recording import Recording
from ehubd_hil.plant.settings import STANDARD, PlcSettings

Kpis = Mapping[str, float]
Change = Mapping[str, float]

ALLOWED_KH_A_WEEK = 2.0
"""Settings keep the bands if no violation is above this, or else above that of `standard`."""
VIOLATIONS = ("too_cold_kh", "tank_violation_kh", "cold_tank_violation_kh")
PUMP_SHARES = ((0.05, 0.35), (0.05, 0.2), (0.02, 0.12))
ABOVE_MIN_K = (0.35, 0.25, 0.15)
PREHEAT_K_PER_HOUR = (0.3, 0.45, 0.7, 1.0)
TIMER_HOURS = (8, 4)
TIMER_ROOM_K = (0.5, 1.0, 1.5, 2.0, 3.0)
TIMER_TANK_SHARES = (0.3, 0.6)
TIMER_BATTERY_SHARES = (0.25, 0.6, 1.0)
SHAVING_SHARES = (0.9, 0.75, 0.6)
"""Of the peak without shaving."""
LAST_HOURS = 2
"""A tank is full within hours, so its timer is also tried for only the end of the cheap period."""


def tune(site: Site, run: Callable[[PlcSettings], Recording]) -> tuple[PlcSettings, Recording]:
    """Return the best settings found, and their run. Bills are compared with stored heat corrected."""
    search = _Search(run)
    scheduled = any(zone.schedule for building in site.buildings.values() for zone in building.zones.values())
    search.climb({"pump_on_share": on, "pump_off_share": off} for on, off in PUMP_SHARES)
    if scheduled:
        search.climb({"preheat_k_per_hour": rate} for rate in PREHEAT_K_PER_HOUR)
    untimed = search.best
    for first_hour, hours in _cheap_periods(site, search.recording):
        timed = replace(untimed, timer_from_hour=first_hour, timer_hours=hours)
        if hours > LAST_HOURS:
            timed = search.climb(({"timer_room_k": lift_k} for lift_k in TIMER_ROOM_K), timed)
        highest = 0.95 - timed.pump_off_share
        shares = (*(share for share in TIMER_TANK_SHARES if share < highest), highest)
        search.climb(({"timer_tank_share": share} for share in shares), timed)
    if any(not one.channel.electric for hub in site.hubs.values() for one in hub.machines[1:]):
        _let_fuel_lead(site, search)
    if any(hub.connection for hub in site.hubs.values()):
        _tune_balances(site, search)
    if search.recording.kpis()["room_cold_kwh"]:
        _tune_cooling(site, search)
    search.climb({"above_min_k": above_k} for above_k in ABOVE_MIN_K)
    return search.best, search.recording


def _tune_cooling(site: Site, search: "_Search") -> None:
    """Try cooling the rooms on a solar surplus, and thermostats nearer the upper limit."""
    if any(hub.all_of(Pv) and hub.changeover_rule for hub in site.hubs.values()):
        search.climb({"surplus_room_k": lower_k} for lower_k in TIMER_ROOM_K)
    search.climb({"below_max_k": below_k} for below_k in ABOVE_MIN_K)


def _let_fuel_lead(site: Site, search: "_Search") -> None:
    """Try fuel boilers ahead of the heat pumps: all day, and outside the cheapest hours."""
    best = search.best
    best = replace(best, fuel_lead_share=best.pump_off_share)
    search.attempt(replace(best, timer_hours=0))
    for first_hour, hours in islice(_cheap_periods(site, search.recording), 1):
        search.attempt(replace(best, timer_from_hour=first_hour, timer_hours=hours))


def _tune_balances(site: Site, search: "_Search") -> None:
    """Try heating on a solar surplus, shaving peaks, and filling batteries in the cheapest hours."""
    hubs = site.hubs.values()
    if any(hub.all_of(Pv) and hub.tanks for hub in hubs):
        search.attempt(replace(search.best, surplus_tank_share=0.95 - search.best.pump_off_share))
    if not any(hub.all_of(Battery) for hub in hubs):
        return
    if peak_kw := search.recording.kpis()["billed_peak_kw"]:
        for share in SHAVING_SHARES:
            search.attempt(replace(search.best, shaving_kw=share * peak_kw))
    for first_hour, hours in islice(_cheap_periods(site, search.recording), 1):
        for share in TIMER_BATTERY_SHARES:
            timed = search.best
            if not timed.timer_hours:
                timed = replace(timed, timer_from_hour=first_hour, timer_hours=hours)
            search.attempt(replace(timed, timer_battery_share=share))


def _cheap_periods(site: Site, recording: Recording) -> Iterator[tuple[int, int]]:
    """Yield the first local hour and the length of the cheapest daily periods. A flat price has none."""
    prices = recording.price_per_kwh
    if np.allclose(prices, prices[0]):
        return
    local_hours = np.array([time.astimezone(site.zone_info).hour for time in recording.times])
    by_hour = [
        prices[local_hours == hour].mean() if hour in local_hours else prices.max() for hour in range(24)
    ]
    for hours in (*TIMER_HOURS, LAST_HOURS):
        totals = np.round([np.roll(by_hour, -first)[:hours].sum() for first in range(24)], 9)
        cheapest = totals == totals.min()
        # Among equal periods take the last, whose heat is kept for the shortest time.
        yield int(np.argmax(cheapest & ~np.roll(cheapest, -1))), hours


class _Search:
    """The best settings so far."""

    def __init__(self, run: Callable[[PlcSettings], Recording]) -> None:
        self._run = run
        self.best, self.recording = STANDARD, run(STANDARD)
        self._standard = self.recording.kpis()
        self._allowed_kh = ALLOWED_KH_A_WEEK * float(self.recording.hours.sum()) / 168
        self._bills = {STANDARD: self._bill(self._standard)}

    def climb(self, changes: Iterator[Change], start: PlcSettings | None = None) -> PlcSettings:
        """Try ever bolder changes to some settings, by default the best, for as long as each one pays."""
        reached = start or self.best
        idle = not reached.timer_room_k and not reached.timer_tank_share
        known = reached in self._bills or not idle
        bill = self._bills[reached if known else replace(reached, timer_from_hour=0, timer_hours=0)]
        for change in changes:
            settings = replace(reached, **change)  # type: ignore[arg-type]
            self.attempt(settings)
            if self._bills[settings] >= bill:
                break
            reached, bill = settings, self._bills[settings]
        return reached

    def attempt(self, settings: PlcSettings) -> None:
        """Run some settings, and keep them if they are the best so far."""
        recording = self._run(settings)
        self._bills[settings] = self._bill(recording.kpis())
        if self._bills[settings] < self._bills[self.best]:
            self.best, self.recording = settings, recording

    def _bill(self, kpis: Kpis) -> float:
        """Return the corrected bill, or infinity for a run that does not keep the bands."""
        standard, allowed_kh = self._standard, self._allowed_kh
        keeps = all(kpis[key] <= max(standard[key], allowed_kh) for key in VIOLATIONS)
        # The sun overheats rooms under any settings, so only what is added to that counts.
        keeps &= kpis["comfort_violation_kh"] <= standard["comfort_violation_kh"] + 2 * allowed_kh
        keeps &= not kpis["room_cold_kwh"] or kpis["too_warm_kh"] <= max(standard["too_warm_kh"], allowed_kh)
        return kpis["corrected_total_cost"] if keeps else np.inf
