"""Steps that wait, and steps that say what must be true."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ehubd.config.points import listed
from ehubd.config.schema import Invalid, Name
from ehubd.model.status import Source
from ehubd_hil.scenarios.action import Action, action, worded
from ehubd_hil.scenarios.judge import verdict
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import (
    Actuators,
    Points,
    Sensors,
    Span,
    actuator_keys,
    any_keys,
    duration,
    sensor_keys,
)

READING_ERROR_K = 1.5
GRID_SLACK_SHARE = 0.1
"""By this share, load or generation may move within a stretched pass."""
WARMER_K = 0.2
FLAT_OUT = 0.95
BAND_SLACK_K = 0.5
"""One step of a room's sensor."""
FaultKind = Literal[
    "link", "plc", "sensor", "limit", "actuator", "planner", "forecast", "journal", "certificate", "network"
]
_MEANINGS = {
    "plc": "the PLC controls {}, and ehubd the rest",
    "either": "either may control {}",
    "source": "ehubd reports its control as “{}”",
    "fault": "ehubd reports a fault of the kind “{}”",
    "on": "that fault is on {}",
    "no_fault": "ehubd reports no fault of the kind “{}”",
    "at_rest": "a neutral setpoint and no request are left on {}",
    "quiet": "nothing is written to {}",
    "not_open": "ehubd does not take {} for fully open",
    "in_band": "the comfort band is kept in {}",
    "within_limits": "every power limit is kept",
    "within_grid_limits": "import and export keep their limits",
    "sun_used": "no sun is thrown away that a battery could take",
    "flat_out": "full power is given by {}",
    "off": "no power is given by {}",
    "warmer": "it has become warmer in {}",
    "true_readings": "no false temperature was believed for {}",
    "fresh_plans": "at least {} more cycle(s) gave a fresh plan",
}
"""What each condition of `expect` asks for."""


@action("wait")
class Wait(Action):
    """Let time pass."""

    duration: Span

    async def run(self, session: Session) -> None:
        await session.wait(self.duration.seconds(session.site))


@action("wait_for_cycle")
class WaitForCycle(Action):
    """Let time pass until shortly before the next cycle reads its sensors."""

    ahead: Span = duration("10 s")

    async def run(self, session: Session) -> None:
        control = session.site.control
        lead = control.budget_seconds + self.ahead.seconds(session.site)
        await session.wait(-(session.rig.clock.now().timestamp() + lead) % control.step.total_seconds())


@action("mend")
class Mend(Action):
    """End every fault."""

    async def run(self, session: Session) -> None:
        await session.mend()


def true_temperatures_c(session: Session) -> dict[str, float]:
    """Return every zone's and tank's temperature, by its sensor's key."""
    plant = session.plant
    keys = plant.places("zone") + plant.places("tank")
    return dict(
        zip(keys, [*plant.rooms.air_c, *plant.hubs.tanks.water_c[plant.hubs.tanks.real]], strict=True)
    )


@action("expect")
class Expect(Action):
    """All that is given must be true at once, `within` some time, and stay true `for` some more."""

    plc: Actuators | None = None
    """Exactly these are with the PLC, and all others with the daemon."""
    either: Actuators = ()
    """Exempt from `plc`."""
    source: Source | None = None
    fault: FaultKind | None = None
    on: Points = ()
    no_fault: Annotated[tuple[FaultKind, ...], BeforeValidator(listed)] = ()
    at_rest: Actuators = ()
    quiet: Actuators = ()
    """Nothing was written to these in the last two passes."""
    not_open: Actuators = ()
    """The daemon does not take these valves for fully open."""
    in_band: Actuators = ()
    within_limits: bool = False
    """No machine and no hub takes more than its power limit."""
    within_grid_limits: bool = False
    """Import and export keep their limits, as closely as a pass of the fast loop can."""
    sun_used: bool = False
    """No panels are held back beside a battery that could take more."""
    flat_out: Actuators = ()
    """A changeover is flat out while it cools, and off while it heats."""
    off: Actuators = ()
    warmer: Sensors = ()
    true_readings: Sensors = ()
    """The last cycle took no false temperature from these."""
    fresh_plans: int = Field(0, ge=0, le=10_000)
    within: Span = duration("0 s")
    hold: Span = Field(duration("0 s"), alias="for")

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        if self.on and not self.fault:
            raise Invalid("needs `fault` beside it", "on")
        if not self._conditions():
            raise ValueError("expects nothing; give for instance plc, source or fault")
        return self

    def meaning(self) -> str:
        conditions = [
            _MEANINGS[key].format(worded(value)) for key, value in self if key in _MEANINGS and value
        ]
        within = f" within {self.within.text}" if "within" in self.model_fields_set else " at once"
        hold = f", and for {self.hold.text} more" if "hold" in self.model_fields_set else ""
        return f"Check{within}{hold}: {'; '.join(conditions)}."

    def _conditions(self) -> list[str]:
        given = [(name, value) for name, value in self if value and name not in ("within", "hold", "either")]
        return [f"{name}: {', '.join(v) if isinstance(v, tuple) else v}" for name, v in given]

    async def run(self, session: Session, name: str = "") -> None:
        began, site = session.seconds, session.site
        plans_before, before_c = session.fresh_plans, true_temperatures_c(session)

        def problem() -> str:
            found = [*self._control(session), *self._report(session), *self._plant(session, before_c)]
            if (made := session.fresh_plans - plans_before) < self.fresh_plans:
                found.append(f"there were {made} fresh plans")
            return verdict("", found).detail

        found = await session.until(problem, self.within.seconds(site))
        took = f"after {(session.seconds - began) / 60:.1f} min"
        if not found and self.hold.seconds(site):
            await session.until(lambda: "" if problem() else "holds", self.hold.seconds(site))
            found = problem()
        times = [
            f"{word} {span.text}"
            for word, span in (("within", self.within), ("for", self.hold))
            if span.seconds(site)
        ]
        name = name or "; ".join(self._conditions() + times)
        session.require(name, found and f"{session.judge.when(session.seconds)}: {found}", took)

    def _control(self, session: Session) -> Iterator[str]:
        site, channels = session.site, session.emulator.plc.channels
        if self.plc is not None:
            released, exempt = actuator_keys(site, self.plc), actuator_keys(site, self.either)
            for key in (key for key in channels if key not in exempt):
                has, said = session.daemon_has(key), session.status and session.status.actuators.get(key)
                if has == (key in released) or (has is None and key not in released):
                    yield f"{key} is with the {'daemon' if has else 'PLC'}" + (
                        f" ({said.reason})" if said else ""
                    )
        yield from (
            f"{k} is not at rest" for k in actuator_keys(site, self.at_rest) if not channels[k].at_rest
        )
        for key in actuator_keys(site, self.quiet):
            if (
                session.seconds - session.judge.written_at.get(key, -np.inf)
                < 2 * site.safety.fast_loop_seconds
            ):
                yield f"{key} is being written"

    def _report(self, session: Session) -> Iterator[str]:
        if (status := session.status) is None:
            if self.source or self.fault or self.no_fault or self.true_readings or self.not_open:
                yield "the daemon does not answer"
            return
        if self.source not in (None, status.source):
            yield f"the source is {status.source}"
        subjects = {fault.subject for fault in status.faults if fault.kind == self.fault}
        if self.fault and not subjects:
            yield f"there is no {self.fault} fault"
        yield from (
            f"there is no {self.fault} fault on {k}"
            for k in any_keys(session.site, self.on)
            if k not in subjects
        )
        yield from (
            f"{f.kind} fault: {f.subject} {f.message}" for f in status.faults if f.kind in self.no_fault
        )
        for key in actuator_keys(session.site, self.not_open):
            if key not in status.actuators or status.actuators[key].opening == 1:
                yield f"{key} counts as fully open"
        readings, true_c = (
            status.last_cycle.readings if status.last_cycle else {},
            true_temperatures_c(session),
        )
        for key in sensor_keys(session.site, self.true_readings):
            if key in readings and key in true_c and abs(readings[key] - true_c[key]) > READING_ERROR_K:
                yield f"the last cycle took {key} for {readings[key]:g} °C, not {true_c[key]:.1f}"

    def _plant(self, session: Session, before_c: dict[str, float]) -> Iterator[str]:
        plant, true_c = session.plant, true_temperatures_c(session)
        for key in sensor_keys(session.site, self.warmer):
            if key not in true_c or true_c[key] < before_c[key] + WARMER_K:
                yield f"{key} has not warmed"
        local = datetime.fromtimestamp(session.seconds, session.site.zone_info)
        zones = dict(zip(plant.places("zone"), plant.layout.zone_settings, strict=True))
        for key in actuator_keys(session.site, self.in_band):
            if key not in zones:
                yield f"{key} is no zone"
            elif (
                not (band_c := zones[key].band_c(local))[0] - BAND_SLACK_K
                <= true_c[key]
                <= band_c[1] + BAND_SLACK_K
            ):
                yield f"{key} is at {true_c[key]:.1f} °C"
        hubs = plant.hubs
        if self.within_limits and hubs.over_limit(plant.seconds).any():
            yield "a power limit is passed"
        actual = np.concatenate([plant.opening, hubs.working_kw])
        full = np.concatenate([np.ones(len(plant.opening)), hubs.max_kw])
        if balances := plant.balances:
            actual, full = np.append(actual, balances.working_kw), np.append(full, balances.max_kw)
            slack_kw = GRID_SLACK_SHARE * balances.largest_flow_kw
            if self.within_grid_limits and (balances.grids.beyond_limits_kw > slack_kw).any():
                yield f"a grid limit is passed by {balances.grids.beyond_limits_kw.max():.1f} kW"
            spare_kw = balances.wasted_kw
            if self.sun_used and (spare_kw > slack_kw).any():
                yield f"{spare_kw.max():.1f} kW of sun are thrown away"
        if plant.cooling:
            cooling = plant.cooling.changeovers.cooling
            actual, full = np.append(actual, cooling), np.append(full, np.ones(len(cooling)))
        for key in actuator_keys(session.site, self.flat_out):
            if actual[index := plant.layout.index[key]] < FLAT_OUT * full[index]:
                yield f"{key} is at {actual[index] / full[index]:.0%}"
        yield from (
            f"{k} is on" for k in actuator_keys(session.site, self.off) if actual[plant.layout.index[k]]
        )


IN_CONTROL = Expect(plc=("nothing",), source="plan", within=duration("2 recoveries + 2 steps + 5 passes"))


@action("expect_event")
class ExpectEvent(Action):
    """The journal must hold an event of a kind by the end."""

    kind: Name

    async def run(self, session: Session) -> None:
        session.awaited_events.append(self.kind)


@action("expect_no_writes")
class ExpectNoWrites(Action):
    """The server has received no write at all."""

    async def run(self, session: Session) -> None:
        count = session.judge.write_count
        session.require("nothing is written", f"{count} writes" if count else "")


@action("expect_regular_cycles")
class ExpectRegularCycles(Action):
    """So far there was one cycle a step, and each took its prices from the tariff in local time."""

    needs_daemon = True

    async def run(self, session: Session) -> None:
        step, times = session.site.control.step, session.cycles_seen
        breaches = [
            f"{after} follows {before}" for before, after in pairwise(times) if after - before != step
        ]
        priced = [cycle for cycle in session.rig.cycles() if cycle.snapshot]
        for cycle in priced:
            assert cycle.snapshot
            minutes = np.arange(len(cycle.snapshot.price_per_kwh) * (step // timedelta(minutes=1)))
            true = session.plant.world.price_per_kwh(cycle.time.timestamp() + 60.0 * minutes)
            true = true.reshape(len(cycle.snapshot.price_per_kwh), -1)
            nearest = np.clip(cycle.snapshot.price_per_kwh, true.min(axis=1), true.max(axis=1))
            if not np.allclose(cycle.snapshot.price_per_kwh, nearest):
                breaches.append(f"the prices of {cycle.time} are not the tariff's")
        if len(times) < 2 or not priced:
            breaches.append("there were too few cycles to tell")
        session.require(
            "one cycle a step, priced in local time", verdict("", breaches).detail, f"{len(times)} cycles"
        )
