"""Carry run times, budgets of writes, blocks, back-offs and overrides across any time out of sight.

That is a restart, a reload, a lost link or an override. Each ends in the same way: the ledger says what was
last written, the server shows what is there now, and a difference is counted in the worst way.
"""

import math
from datetime import datetime

from ehubd.config.actuators import SG_BLOCKED
from ehubd.config.operation import Safety
from ehubd.daemon.ledger import Account, Ledger, LedgerFile, Rest
from ehubd.field.image import ProcessImage
from ehubd.loop.back_off import RETRY_SECONDS
from ehubd.loop.memory import RunRecord
from ehubd.loop.phases import Phases
from ehubd.model.signals import Tick
from ehubd.site import Site


def _past(moment: datetime, tick: Tick) -> float:
    """Return a monotonic time that is not in the future, even if the clock has been set back."""
    return min(tick.monotonic_at(moment), tick.now)


def _ahead(moment: datetime, longest_seconds: float, tick: Tick) -> float:
    return min(tick.monotonic_at(moment), tick.now + longest_seconds)


def restore_drivers(ledger: Ledger, image: ProcessImage, safety: Safety, tick: Tick) -> None:
    """Tell new drivers what was written last, and which setpoints are somebody else's."""
    for key, driver in image.drivers.items():
        if account := ledger.accounts.get(key):
            driver.restore_written(account.written)
        if key in ledger.overrides and not driver.output.actuator.handshake:
            driver.begin_override(_ahead(ledger.overrides[key], 60 * safety.override_minutes, tick))


class Bookkeeper:
    """Keeps the ledger of one operation. In shadow mode nothing is written, so the ledger stays as it is."""

    def __init__(self, site: Site, loop: Phases, image: ProcessImage, file: LedgerFile) -> None:
        """This reads the disk."""
        self._site, self._loop, self._image = site, loop, image
        self.file, self._ledger = file, file.read()
        self._active = site.mode == "active"
        budgets, sg_modes = loop.commands.budgets, loop.commands.sg_modes
        self._accounted = [key for key in image.drivers if budgets[key].limited or key in sg_modes]
        self._unseen = set(self._accounted)
        """Those whose account in the ledger is truer than the loop's, which counts what it never wrote."""
        self._overridden: set[str] = set()
        """Those of them that somebody else has, or has just had."""
        self._ended_runs: dict[str, tuple[bool, float]] = {}
        """By machine, the last run or pause that it was told to end."""
        self._gist: object = None

    def take_over(self, old: "Bookkeeper") -> None:
        self.file, self._ledger = old.file, old._ledger

    def open(self, tick: Tick) -> None:
        """Take up all of the ledger that needs no look at the server."""
        if not self._active:
            return
        ledger, view, safety = self._ledger, self._loop.view, self._site.safety
        if ledger.behind:
            spent = {key: self._spent(key, tick) for key in self._accounted}
            self._ledger = ledger = ledger.model_copy(update={"runs": {}, "accounts": spent})
        for key, machine in view.machines.items():
            if ledger.runs is None or not machine.has_run_times:
                continue
            if run := ledger.runs.get(key):
                machine.on, machine.since = run.on, _past(run.since, tick)
                machine.seen_at = _past(run.seen, tick)
            else:
                machine.on = None  # so its run time begins with the first reading
        for key, back_off in self._loop.commands.back_offs().items():
            if (rest := ledger.back_offs.get(key)) and rest.until > tick.time:
                back_off.cause, back_off.until = rest.cause, _ahead(rest.until, RETRY_SECONDS, tick)
        for key, driver in self._image.drivers.items():
            if (rest := ledger.rests.get(key)) and rest.until > tick.time:
                longest_seconds = max(safety.recovery_seconds, 2 * tick.period)
                driver.problem, driver.resting_until = rest.cause, _ahead(rest.until, longest_seconds, tick)
        restore_drivers(ledger, self._image, safety, tick)

    def reconcile(self, tick: Tick) -> None:
        """After a read and before the loop sees it, settle the accounts that have come into sight."""
        for key in self._accounted if self._active else ():
            if self._image.drivers[key].overridden:
                self._overridden.add(key)
                self._unseen.add(key)
            elif self._image.samples is None:
                self._unseen.add(key)
            elif key in self._unseen:
                self._settle(key, tick)
                self._overridden.discard(key)
                self._unseen.remove(key)

    async def keep(self, tick: Tick) -> None:
        """Write the ledger, if more than the passing of time has changed it."""
        if not self._active:
            return
        gist, changed = self._present_gist(tick), None
        if gist != self._gist:
            self._gist, self._ledger = gist, self._present(tick)
            changed = self._ledger
        await self.file.write(changed)

    async def close(self, released: list[str], tick: Tick) -> None:
        """Write the ledger for the last time, after the release of some actuators."""
        commands = self._loop.commands
        for key in released:
            if not self._image.drivers[key].released:
                self._unseen.add(key)
                continue
            commands.budgets[key].note(None, tick.now)
            if modes := commands.sg_modes.get(key):
                modes.note(None, tick.now)
        self._gist = None
        await self.keep(tick)
        await self.file.flush()

    def _spent(self, key: str, tick: Tick) -> Account:
        """Return the worst that an account can have come to, without going into debt."""
        modes = self._loop.commands.sg_modes.get(key)
        return Account(
            time=tick.time,
            taken_at=tick.time,
            owed_seconds=modes.max_seconds if modes else 0,
            resting=True,
        )

    def _settle(self, key: str, tick: Tick) -> None:
        driver, commands = self._image.drivers[key], self._loop.commands
        budget, modes = commands.budgets[key], commands.sg_modes.get(key)
        account = self._ledger.accounts.get(key)
        if account is None:  # a first start, or a new actuator: the loop's own account stands
            if modes and driver.standing == SG_BLOCKED:
                modes.reset(modes.max_seconds, True, tick.now, True, tick.now)
            return
        saved, moment, command = account.saved_writes, _past(account.time, tick), account.setpoint
        if key in self._overridden:
            command = None  # it comes back as from a release, so that no budget keeps the other's value
        elif not (account.written and driver.has(account.written)):
            if account.written:
                saved -= 1  # for a write that the ledger has missed, or the one that puts the value back
            driver.adopt_nodes()
            if command is None or driver.standing is None:
                command = driver.standing
        elif command is not None and driver.obeyed:
            driver.setpoint = command
        else:
            command = driver.standing
        budget.reset(saved, moment, command)
        budget.taken_at = _past(account.taken_at, tick) if account.taken_at else -math.inf
        if modes:
            blocked = account.blocked or driver.standing == SG_BLOCKED
            modes.reset(account.owed_seconds, account.resting, moment, blocked, tick.now)

    def _settled_runs(self) -> dict[str, tuple[bool, float]]:
        """Return whether each machine is on and since when, unless it may have switched unseen."""
        runs = {}
        for key, machine in self._loop.view.machines.items():
            if not machine.has_run_times or machine.on is None or machine.since >= machine.seen_at:
                continue
            run = machine.on, machine.since
            if self._is_told_to_switch(key, machine.on):
                self._ended_runs[key] = run  # even if a release takes that back before the next read
            if run != self._ended_runs.get(key):
                runs[key] = run
        return runs

    def _is_told_to_switch(self, key: str, on: bool) -> bool:
        driver = self._image.drivers.get(key)
        if driver is None or (held_kw := driver.held) is None:
            return False
        return (driver.obeyed or driver.setpoint is not None) and (held_kw > 0) != on

    def _present_gist(self, tick: Tick) -> object:
        """Return what makes a new ledger. Rests that are begun anew on every pass count by the minute."""
        drivers, back_offs = self._image.drivers, self._loop.commands.back_offs()
        return (
            round(tick.time.timestamp() - tick.now, -1),  # it changes when the clock steps
            self._settled_runs(),
            {key: self._account_gist(key) for key in self._accounted if key not in self._unseen},
            {key: one.until // 60 for key, one in back_offs.items() if one.problem(tick.now)},
            {
                key: (max(one.resting_until, one.overridden_until) // 60, one.overridden)
                for key, one in drivers.items()
                if one.resting(tick.now)
            },
        )

    def _account_gist(self, key: str) -> object:
        driver = self._image.drivers[key]
        return self._loop.commands.budgets[key].command, driver.setpoint, driver.written()

    def _present(self, tick: Tick) -> Ledger:
        view, drivers, at = self._loop.view, self._image.drivers, tick.time_at
        accounts = {key: one for key, one in self._ledger.accounts.items() if key in self._unseen}
        accounts |= {key: self._account(key, tick) for key in self._accounted if key not in self._unseen}
        return Ledger(
            runs={
                key: RunRecord(on=on, since=at(since), seen=at(view.machines[key].seen_at))
                for key, (on, since) in self._settled_runs().items()
            },
            accounts=accounts,
            back_offs={
                key: Rest(cause=one.cause, until=at(one.until))
                for key, one in self._loop.commands.back_offs().items()
                if one.problem(tick.now)
            },
            rests={
                key: Rest(cause=one.problem, until=at(one.resting_until))
                for key, one in drivers.items()
                if tick.now < one.resting_until and not one.overridden
            },
            overrides={key: at(one.overridden_until) for key, one in drivers.items() if one.overridden},
        )

    def _account(self, key: str, tick: Tick) -> Account:
        driver, commands = self._image.drivers[key], self._loop.commands
        budget, modes = commands.budgets[key], commands.sg_modes.get(key)
        return Account(
            time=tick.time,
            setpoint=driver.setpoint,
            written=driver.written(),
            saved_writes=budget.saved_at(tick.now) if budget.limited else 0,
            taken_at=tick.time_at(budget.taken_at) if budget.taken_at > -math.inf else None,
            blocked=bool(modes and driver.setpoint == SG_BLOCKED),
            owed_seconds=modes.owed_seconds if modes else 0,
            resting=bool(modes and modes.resting),
        )
