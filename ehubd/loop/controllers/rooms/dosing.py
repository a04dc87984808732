"""Under `cost`, switch an on/off valve by the heat that its room is owed."""

import math

from ehubd.devices.channels import Output
from ehubd.loop.controllers.base import Pass

SWING_K = 0.15
"""A valve switches once its room is owed, or has had in excess, the heat for this much."""
LONGEST_SECONDS = 1800
"""However slow the room, it is never owed more full heat than this."""
STEADY_HOURS = 1.5
NEARLY = 0.1
"""A plan that stays within this share of full heat, or of none, for that long is followed at once."""


class Dosing:
    """One valve's account. It counts the heat that is metered, or else the time open."""

    def __init__(self, seconds_per_k: float) -> None:
        self._swing_seconds = min(SWING_K * seconds_per_k, LONGEST_SECONDS)
        self._owed_seconds, self._open, self._counted_at = 0.0, False, -math.inf

    def is_open(self, output: Output, now: Pass) -> bool:
        tick, planned_share = now.tick, now.step.commands[output.key] / output.most
        seconds, self._counted_at = tick.now - self._counted_at, tick.now
        if seconds > 3 * tick.period + 10:  # a guard or the PLC has had it
            self._owed_seconds, self._open, seconds = 0.0, planned_share >= 0.5, 0.0
        given_kw = now.view.averages.latest.get(output.key)
        given_share = self._open if given_kw is None else given_kw / output.most
        self._owed_seconds += (planned_share - given_share) * seconds
        if (steady := _steady(output, now)) is not None:
            self._open, self._owed_seconds = steady, 0.0
        elif abs(self._owed_seconds) >= self._swing_seconds:
            self._open = self._owed_seconds > 0
            self._owed_seconds = math.copysign(self._swing_seconds, self._owed_seconds)
        return self._open


def _steady(output: Output, now: Pass) -> bool | None:
    """Say whether the plan keeps a valve open or shut for a good while, if it does either."""
    assert now.plan
    first, steps = now.step.index, math.ceil(STEADY_HOURS / now.site.control.step_hours)
    ahead_kw = now.plan.buildings[output.agent].zones_kw[output.part][first : first + steps]
    if min(ahead_kw) >= (1 - NEARLY) * now.view.full_kw(output.key):
        return True
    return False if max(ahead_kw) <= 0.01 * output.most else None
