"""Check the meters by how they answer a step of the battery.

A step has three witnesses: the command, the battery's meter and the grid's. If two agree, the third is wrong.
But the load may have moved too, and control answers the load, so the moves that control makes only raise a
suspicion, as does hunting. A test then decides: it holds the command, steps it, holds it and steps it
half back.
"""

import math
from collections import deque
from typing import Literal, NamedTuple

from ehubd.loop.sensing.lag import SETTLE_SECONDS, Follower
from ehubd.model.signals import Tick

MOVE_SHARE, STEP_SHARE = 0.08, 0.3
"""Of the battery's rating: the least move that tells anything, and the test's step."""
AGREE_SHARE = 0.25
PLAIN_SHARE = 0.1
"""One odd move is enough for a test if its factor is this near to -1 or 0. Others take three."""
HUNTING_TURNS = 4
"""The command hunts if it turns round so often, by a move each time, within twice as many settling times."""
REST_SECONDS, LONGEST_REST_SECONDS = 600, 6 * 3600
"""The rest after a test that named no meter. It doubles with each such test."""
PATTERN = (0, 0, 1, 1, 0.5)
"""The two steps differ in size, so that an appliance that switches in time with them cannot pass for both."""


class Witnesses(NamedTuple):
    command_kw: float
    meter_kw: float
    grid_kw: float
    """The grid's meter, less what the other devices' meters explain."""
    flow_kw: float
    """The grid's meter alone."""


class Answer(NamedTuple):
    """The meter that was at odds with the other two witnesses, and how many times the move it showed."""

    meter: Literal["battery", "grid", "none"]
    factor: float = 1.0

    def is_like(self, other: "Answer") -> bool:
        slack = AGREE_SHARE * max(abs(self.factor), 0.5)
        return self.meter == other.meter and abs(self.factor - other.factor) <= slack


def _answer(before: Witnesses, after: Witnesses) -> Answer | None:
    """Return None if the battery did not follow, or if no two witnesses agree."""
    move_kw = after.command_kw - before.command_kw
    if not move_kw:
        return None
    own, grid = (after.meter_kw - before.meter_kw) / move_kw, (after.grid_kw - before.grid_kw) / move_kw
    if abs(own - grid) <= 1.5 * AGREE_SHARE:
        # A move that panels made up for has not tried the grid's meter.
        tried = min(own, (after.flow_kw - before.flow_kw) / move_kw) > 2 * AGREE_SHARE
        return Answer("none") if tried else None
    if abs(own - 1) <= AGREE_SHARE:
        return Answer("grid", grid / own)
    return Answer("battery", own / grid) if abs(grid - 1) <= AGREE_SHARE else None


def hunting_seconds(tick: Tick) -> float:
    return 2 * HUNTING_TURNS * max(SETTLE_SECONDS, tick.period)


class Suspicion:
    """Watches the moves that control makes."""

    def __init__(self, rating_kw: float) -> None:
        self._move_kw = MOVE_SHARE * rating_kw
        self._before: Witnesses | None = None
        """As of the last pass in which the command was at rest."""
        self._flows_kw = (math.inf, -math.inf)
        """The lowest and the highest flow since then."""
        self._odd: list[Answer] = []
        self._turns: deque[tuple[float, float]] = deque(maxlen=HUNTING_TURNS)
        """When the command turned round, and where."""
        self._furthest_kw, self._direction = math.nan, 0.0
        self.answered_well = False
        """In this pass, both meters have shown a move as they should."""

    def middle_kw(self, battery: Follower, tick: Tick) -> float | None:
        """Return the command around which it hunts, if it does."""
        command_kw = battery.command or 0.0
        change_kw = command_kw - self._furthest_kw
        if math.isnan(change_kw) or change_kw * self._direction > 0:
            self._furthest_kw = command_kw
        elif abs(change_kw) >= self._move_kw:
            self._turns.append((tick.now, self._furthest_kw))
            self._furthest_kw, self._direction = command_kw, math.copysign(1, change_kw)
        if len(self._turns) < HUNTING_TURNS or tick.now - self._turns[0][0] > hunting_seconds(tick):
            return None
        return sum(kw for _, kw in self._turns) / HUNTING_TURNS

    def is_raised(self, battery: Follower, seen: Witnesses, now: float) -> bool:
        """Take a pass, and say whether it ends a move that was answered oddly enough for a test."""
        self.answered_well = False
        self._flows_kw = (min(self._flows_kw[0], seen.flow_kw), max(self._flows_kw[1], seen.flow_kw))
        low_kw, high_kw = battery.commands.span(now)
        if high_kw - low_kw > self._move_kw / 2:
            return False
        before, self._before = self._before, seen
        swing_kw, self._flows_kw = self._flows_kw[1] - self._flows_kw[0], (seen.flow_kw, seen.flow_kw)
        if before is None or (move_kw := abs(seen.command_kw - before.command_kw)) < self._move_kw:
            return False
        if (answer := _answer(before, seen)) is None:
            return False
        if answer.meter == "none":
            self._odd, self.answered_well = [], True
            return False
        if (
            answer.meter == "grid"
            and abs(answer.factor) < 2 * AGREE_SHARE
            and swing_kw > PLAIN_SHARE * move_kw
        ):
            return False  # the flow left its place and came back, which is what control is for
        self._odd = [*(other for other in self._odd[-2:] if other.is_like(answer)), answer]
        return len(self._odd) == 3 or min(abs(answer.factor), abs(answer.factor + 1)) <= PLAIN_SHARE


class StepTest:
    """It takes five settling times or passes, in which the battery does not follow the load."""

    def __init__(self, rating_kw: float) -> None:
        self._rating_kw = rating_kw
        self.command: float | None = None
        """What a test in progress asks of the battery."""
        self._seen: list[Witnesses] = []
        self._base_kw = self._step_kw = 0.0
        self._next_at = self._rest_until = -math.inf
        self._rest_seconds: float = REST_SECONDS

    def is_ready(self, now: float) -> bool:
        return self.command is None and now >= self._rest_until

    def begin(self, base_kw: float, rather_discharge: bool, now: float) -> None:
        """Begin to step from a command. The step leads toward zero, since any battery can do less."""
        self._step_kw = STEP_SHARE * self._rating_kw
        if base_kw > self._step_kw or (base_kw >= -self._step_kw and rather_discharge):
            self._step_kw = -self._step_kw
        self.command, self._base_kw = base_kw, base_kw
        self._seen, self._next_at = [], now + SETTLE_SECONDS

    def abandon(self) -> None:
        self.command = None

    def go_on(self, seen: Witnesses, now: float) -> Answer | None:
        """Take a pass of a test in progress. Return what it has found, in the pass that ends it."""
        if now < self._next_at:
            return None
        self._seen.append(seen)
        if len(self._seen) < len(PATTERN):
            self.command = self._base_kw + PATTERN[len(self._seen)] * self._step_kw
            self._next_at = now + SETTLE_SECONDS
            return None
        self.command, answer = None, self._finding(*self._seen)
        if answer is None or answer.meter == "none":
            if now - self._rest_until > LONGEST_REST_SECONDS:
                self._rest_seconds = REST_SECONDS
            self._rest_until = now + self._rest_seconds
            self._rest_seconds = min(2 * self._rest_seconds, LONGEST_REST_SECONDS)
        return answer

    def _finding(self, *seen: Witnesses) -> Answer | None:
        there, back = _answer(seen[1], seen[2]), _answer(seen[3], seen[4])
        if there is None or back is None:
            return None
        frozen = len({one.flow_kw for one in seen}) == 1
        if frozen and all(one.meter == "grid" and abs(one.factor) < 2 * AGREE_SHARE for one in (there, back)):
            return Answer("grid", 0.0)
        if not there.is_like(back):
            return None
        step_kw = abs(seen[2].command_kw - seen[1].command_kw)
        answer_kw = max(step_kw, abs(seen[2].grid_kw - seen[1].grid_kw))
        drift_kw = max(abs(seen[1].grid_kw - seen[0].grid_kw), abs(seen[3].grid_kw - seen[2].grid_kw))
        was_given = step_kw >= abs(self._step_kw) / 2
        return there if was_given and drift_kw <= AGREE_SHARE * answer_kw else None
