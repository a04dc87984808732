"""Find the sun that an inverter holds back to keep the export limit by itself.

Such an inverter gives what the hub takes, so the grid's flow rests at the limit whatever the battery does.
Now and then the battery therefore takes a little more. If the flow stays at the limit all the same, there is
more sun, and the battery asks for it in steps that double. Behind an inverter that has been seen to hide sun,
the battery always aims a little short of the limit, so that the next surplus shows at once.
"""

import math

from ehubd.loop.sensing.lag import READING_SECONDS, SETTLE_SECONDS, Recent
from ehubd.model.signals import Tick

SHORT_SHARE = 0.02
"""Of the battery's rating: how far short of the limit it aims. The first step is twice that."""
CLEAR_SHARE, LARGEST_SHARE = 0.1, 0.3
"""A search that reaches a step of that share proves that the inverter hides sun. No step passes this one."""
SUNNY_PAUSE_SECONDS, SUNNY_PAUSE_PASSES = 600, 4
DARK_PAUSES = 6
"""The time between two searches, and how many times longer it is with no sign of sun."""
OVERSHOOT_SECONDS = 60
"""An inverter that lets export pass the limit for this long hides nothing."""
MEMORY_SECONDS = 3 * 86400


class HiddenSurplus:
    """For a hub that has an export limit, a battery and panels."""

    def __init__(self, lowest_kw: float, rating_kw: float) -> None:
        self._lowest_kw, self._rating_kw = lowest_kw, rating_kw
        self._short_kw = SHORT_SHARE * rating_kw
        self._above_kw = Recent(READING_SECONDS)
        """By how much the flow lies above the limit."""
        self._pv_kw = Recent(2 * SETTLE_SECONDS)
        self._best_pv_kw = self._lost_kw = 0.0
        """The most that the panels have given since they last gave all they could, and the fall since."""
        self._step_kw, self._asked_kw = 0.0, -math.inf
        self._asked_at = self._proved_at = self._overshot_at = -math.inf
        self._beyond_since = math.inf

    def update(self, grid_kw: float, pv_kw: float, tick: Tick) -> None:
        """Take this pass's readings."""
        self._above_kw.set(grid_kw - self._lowest_kw, tick.now)
        if self._above_kw.value >= -self._short_kw or pv_kw <= self._short_kw:
            self._beyond_since = math.inf
        else:
            self._beyond_since = min(self._beyond_since, tick.now)
        beyond_seconds = tick.now - self._beyond_since
        if beyond_seconds + tick.period / 2 >= OVERSHOOT_SECONDS:  # one long pass makes that likely
            self._overshot_at = tick.now
        if beyond_seconds >= OVERSHOOT_SECONDS:
            self._proved_at = -math.inf
        all_they_can = not self._rests_at_limit(tick.now)
        self._pv_kw.set(pv_kw, tick.now)
        lately_kw = self._pv_kw.span(tick.now)[1]  # the panels' meter may be ahead of the flow
        self._best_pv_kw = lately_kw if all_they_can else max(self._best_pv_kw, pv_kw)
        self._lost_kw = self._best_pv_kw - pv_kw

    def holds_back(self, now: float) -> bool:
        """Say whether the inverter seems to be holding sun back."""
        return self._is_proved(now) and self._at_limit

    def least_kw(self, battery_kw: float, used_kw: float, sunny: bool, tick: Tick) -> float:
        """Return the least that the battery is to take. `used_kw` is the grid's flow without it."""
        if tick.now - self._asked_at < SETTLE_SECONDS:
            return self._asked_kw
        interrupted = tick.now - self._asked_at > SETTLE_SECONDS + 2 * tick.period
        if interrupted or battery_kw < self._asked_kw - self._short_kw / 2:  # the step was not taken
            self._step_kw = 0.0
        proved = self._is_proved(tick.now)
        if not self._at_limit or not (self._step_kw or self._is_due(sunny, tick)):
            self._step_kw = 0.0
            return self._lowest_kw + self._short_kw - used_kw if proved and sunny else -math.inf
        lost_kw = self._lost_kw if proved or self._step_kw else 0.0
        self._step_kw = min(2 * max(self._step_kw, self._short_kw), LARGEST_SHARE * self._rating_kw)
        if self._step_kw >= CLEAR_SHARE * self._rating_kw:
            self._proved_at = tick.now
        if lost_kw > self._step_kw:  # go straight back to what the panels gave, and on from there gently
            self._step_kw, self._asked_kw = self._short_kw, battery_kw + lost_kw + self._short_kw
        else:
            self._asked_kw = battery_kw + self._step_kw
        self._asked_at = tick.now
        return self._asked_kw

    @property
    def _at_limit(self) -> bool:
        return abs(self._above_kw.value) < max(self._short_kw, self._step_kw) / 2

    def _rests_at_limit(self, now: float) -> bool:
        """Go by the last few readings, since a meter's noise may be as large as what is looked for."""
        return sum(self._above_kw.span(now)) < self._short_kw

    def _is_proved(self, now: float) -> bool:
        return now - self._proved_at < MEMORY_SECONDS

    def _is_due(self, sunny: bool, tick: Tick) -> bool:
        """Say whether to begin a search. One is due when the panels give less, and the flow stays put."""
        waited, fell = tick.now - self._asked_at, self._lost_kw > CLEAR_SHARE * self._rating_kw
        if sunny and self._is_proved(tick.now):
            return fell or (waited >= 4 * SETTLE_SECONDS and self._rests_at_limit(tick.now))
        pause_seconds = max(SUNNY_PAUSE_SECONDS, SUNNY_PAUSE_PASSES * tick.period)
        if tick.now - self._overshot_at < MEMORY_SECONDS and not self._is_proved(tick.now):
            return False
        if not sunny:
            return waited >= DARK_PAUSES * pause_seconds
        return waited >= (4 * SETTLE_SECONDS if fell else pause_seconds)
