"""Under `cost`, hold a tank near its planned temperature, whatever the demand turns out to be."""

import math
from collections.abc import Sequence

from ehubd.config.planning import Control
from ehubd.devices.base import TOLERANCE_KW
from ehubd.devices.compressor import Compressor
from ehubd.devices.tank import LEAST_COST_MARGIN_K, Tank
from ehubd.loop.controllers.heat.staging import Duty, shared, staged, steadied

CLOSING_HOURS = 0.25
"""The correction would close a gap to the planned temperature in this time."""
SWING_SHARE = 0.3
"""Of the band: by how much a machine that cannot run low enough overfills the tank before it pauses."""
PAUSE_HOURS = 1.5
"""A leading machine ends its run early only if the plan has no use for it for this long."""
TOP_UP_SHARE = 0.1
TOP_UP_POWER_SHARE = 0.1
"""A tank at its edge under an idle plan gains that share of its band, at this share of full power."""
REVIEW_SECONDS = 60
"""Within a step, a power changes at most this often."""
IDLE_SHARE = 0.02
"""A planned power below this share of the maximum is no reason to run."""


class TankTracker:
    """Turns planned mean powers into the powers to run at now. The caller keeps the run times.

    The cheapest machine and all compressors lead: they start and stop as the tank needs. The others help.
    """

    def __init__(self, tank: Tank, control: Control) -> None:
        self._control = control
        self._started = self._reviewed = -math.inf
        self._first_c = 0.0
        self._topping_up: set[str] = set()
        self.tank = tank
        """As one that is warmed, with its lower limit as it is at present."""
        self.powers_kw: dict[str, float] = {}
        """By name."""

    def is_due(self, started: float, now: float) -> bool:
        """Say whether it is time for an update, in the step that began at `started`. Both are in seconds."""
        return started != self._started or now - self._reviewed >= REVIEW_SECONDS - 1

    def update(self, duties: Sequence[Duty], end_c: float, started: float, now: float, tank_c: float) -> None:
        """Take a reading during a step, at whose end the plan expects `end_c`."""
        if started != self._started or now - self._reviewed > 10 * REVIEW_SECONDS:
            self._started, self._first_c, self.powers_kw = started, tank_c, {}
        self._reviewed, tank = now, self.tank
        share = min(max((now - started) / self._control.step.total_seconds(), 0), 1)
        # An overloaded hub's plan shows a shortfall, which is nothing to aim at.
        target_c = max(self._first_c + share * (end_c - self._first_c), tank.min_c + tank.cost_margin_k)
        lacking_kw = tank.capacity_kwh_per_k / CLOSING_HOURS * (min(target_c, tank.max_c) - tank_c)
        wanted_kw = self._wanted_kw(staged(duties, self._control), lacking_kw, end_c, tank_c)
        self.powers_kw = {
            d.name: steadied(d.machine, wanted_kw[d.name], self.powers_kw.get(d.name)) for d in duties
        }

    def _wanted_kw(
        self, duties: list[Duty], lacking_kw: float, end_c: float, tank_c: float
    ) -> dict[str, float]:
        """Helpers that the plan runs take the correction first, but a last resort takes only a surplus."""
        leads = [duty for duty in duties if duty is duties[0] or isinstance(duty.machine, Compressor)]
        helpers = [duty for duty in duties if not any(duty is lead for lead in leads)]
        powers_kw = dict.fromkeys((duty.name for duty in duties), 0.0)
        for helper in reversed(helpers):
            planned_kw, is_last = helper.planned_kw[0], helper.machine.LAST_RESORT
            if is_last or planned_kw > IDLE_SHARE * helper.machine.most_kw:
                kw = min(max(planned_kw + lacking_kw, 0), planned_kw if is_last else helper.most_kw)
                powers_kw[helper.name] = kw
                lacking_kw += planned_kw if helper.failed else planned_kw - kw

        heat_kw = lacking_kw + sum(lead.planned_kw[0] * lead.machine.heat_per_kw for lead in leads)
        running = self._running(leads, lacking_kw, end_c, tank_c)
        powers_kw |= shared(heat_kw, running, {lead.name: self._least_kw(lead) for lead in running})

        are_spent = heat_kw >= sum(
            lead.most_kw * lead.machine.heat_per_kw for lead in leads if not lead.failed
        )
        if are_spent or any(one.machine.LAST_RESORT and one.planned_kw[0] > TOLERANCE_KW for one in helpers):
            # As under a PLC, they help out only at the band's edge.
            edge_c = self.tank.min_c + min(self.tank.cost_margin_k, LEAST_COST_MARGIN_K)
            help_kw = self.tank.capacity_kwh_per_k / CLOSING_HOURS * max(edge_c - tank_c, 0)
            for helper in helpers:
                more_kw = min(help_kw, max(helper.most_kw - powers_kw[helper.name], 0))
                powers_kw[helper.name] += more_kw
                help_kw -= 0.0 if helper.failed else more_kw
        return powers_kw

    def _running(self, leads: list[Duty], lacking_kw: float, end_c: float, tank_c: float) -> list[Duty]:
        """Return the leads that are to run. What one does not give is asked of the next."""
        running, is_needed = [], True
        for lead in leads:
            per_kw = lead.machine.heat_per_kw
            wanted_kw = lead.planned_kw[0] + lacking_kw / per_kw
            if lead.machine.is_switched(self._control):
                on = lead.planned_kw[0] > 0
            else:
                on = self._runs(lead, wanted_kw, end_c, tank_c, is_needed)
            given_kw = 0.0
            if on:
                running.append(lead)
            if on and not lead.failed:
                given_kw = min(max(wanted_kw, self._least_kw(lead)), lead.most_kw)
                is_needed &= wanted_kw >= lead.most_kw
            lacking_kw += (lead.planned_kw[0] - given_kw) * per_kw
        return running

    def _least_kw(self, lead: Duty) -> float:
        share = TOP_UP_POWER_SHARE if lead.name in self._topping_up else IDLE_SHARE
        return max(lead.machine.least_kw, share * lead.machine.most_kw)

    def _runs(self, lead: Duty, wanted_kw: float, end_c: float, tank_c: float, is_needed: bool) -> bool:
        """Start late and stop late, so that a mean below the least power takes few starts.

        `is_needed` says that no cheaper machine has power to spare.
        """
        tank, idle_kw = self.tank, IDLE_SHARE * lead.machine.most_kw
        is_planned_soon = max(lead.planned_kw[: math.ceil(PAUSE_HOURS / self._control.step_hours)]) > idle_kw
        band_k, edge_c = tank.max_c - tank.min_c, tank.min_c + tank.cost_margin_k / 2
        if tank_c <= edge_c and (is_needed or lead.running):
            self._topping_up.discard(lead.name)
            if not is_planned_soon:
                self._topping_up.add(lead.name)
            return True
        if not (lead.running and tank_c < edge_c + TOP_UP_SHARE * band_k):
            self._topping_up.discard(lead.name)
        if tank_c >= tank.max_c:
            return False
        if not lead.running:
            is_planned = lead.planned_kw[0] > idle_kw and tank_c < tank.max_c - 2 * tank.cost_margin_k
            return is_planned and wanted_kw >= max(lead.machine.least_kw, idle_kw)
        full_c = max(end_c, tank.min_c) + SWING_SHARE * band_k
        return lead.name in self._topping_up or (is_planned_soon and tank_c < full_c)
