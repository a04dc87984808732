"""Name a meter of an electricity balance that is reversed, frozen or wrongly scaled."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from ehubd.devices.meters import Meters, Row, factor_in_words
from ehubd.loop.back_off import RETRY_SECONDS
from ehubd.loop.sensing.lag import READING_SECONDS
from ehubd.model.signals import Tick

ROW_SECONDS = 45
"""Readings are compared as means over at least this long, in which their different ages matter little."""
CLEAR_ROWS = 3
"""So many rows that disagree name a meter, if one of the usual faults explains them."""
VAGUE_ROWS = 10
"""So many in a row are a fault even if nothing explains them."""
KEPT_ROWS = 40
LONGEST_SECONDS = 86400
"""A verdict that no reading can speak against stands for an hour, and twice as long each time, up to this."""


@dataclass(frozen=True)
class Verdict:
    """What is wrong with a meter. It has a factor, or a value at which it is frozen, or neither."""

    problem: str
    factor: float | None = None
    frozen_kw: float | None = None
    is_tested: bool = False
    """A step test has found it, so its factor is rough."""
    until: float = math.inf


def frozen(kw: float, evidence: str) -> Verdict:
    return Verdict(f"is frozen at {kw:.3g} kW, although {evidence}", frozen_kw=kw)


class MeterCheck:
    """Compares the meters with each other. A verdict stands until readings speak against it."""

    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self.verdicts: dict[str, Verdict] = {}
        self.proved_at = -math.inf
        """When the meters of grid and battery last answered a move of the battery as they should."""
        self.can_test = self.wants_test = False
        """A step test is possible; and a verdict waits for one."""
        self.is_uneasy = False
        """Recent rows agree only because swinging powers excuse much."""
        self._terms: dict[str, tuple[float, float]] = {}
        """By meter, the end and the length of its last verdict that had an end."""
        self._latest = Row({})
        self._passes: list[Row] = []
        self._began = self._updated_at = self._erred_at = -math.inf
        self._rows: deque[Row] = deque(maxlen=KEPT_ROWS)
        self._values: dict[str, float] = {}
        self._changed_at: dict[str, float] = {}
        self._row_starts: deque[float] = deque(maxlen=KEPT_ROWS)
        self._rows_against: dict[str, int] = defaultdict(int)

    def update(self, now: Row, tick: Tick) -> None:
        """Take this pass's readings, those of the meters under a verdict too."""
        for key, kw in now.kw.items():
            if kw != self._values.get(key):
                self._values[key], self._changed_at[key] = kw, tick.now
        for key, verdict in list(self.verdicts.items()):
            thawed = verdict.frozen_kw is not None and self._values.get(key) != verdict.frozen_kw
            if thawed or tick.now >= verdict.until:
                self._acquit(key)
        gap = tick.now - self._updated_at > 3 * tick.period + 10
        if gap or (self._passes and now.kw.keys() != self._passes[0].kw.keys()):
            self._passes.clear()
            self._rows.clear()
        if not self._passes:
            self._began = tick.now
        self._passes.append(now)
        self._latest, self._updated_at = now, tick.now
        if (seconds := tick.now - self._began + tick.period) >= ROW_SECONDS:
            self._rows.append(_mean(self._passes, seconds))
            self._row_starts.append(self._began)
            self._passes.clear()
            self._review(tick.now)
            self._judge(tick.now)

    def convict(self, key: str, verdict: Verdict) -> None:
        # Under the PLC, a healthy meter may well show no flow for hours.
        at_zero = verdict.frozen_kw is not None and abs(verdict.frozen_kw) <= self._meters.least_error_kw
        is_alone = self._meters.load not in self._latest.kw
        if verdict.is_tested or (is_alone and (at_zero or verdict.factor is not None)):
            ended_at, seconds = self._terms.get(key, (-math.inf, 0.0))
            again = self._updated_at - ended_at < RETRY_SECONDS
            seconds = min(2 * seconds, LONGEST_SECONDS) if again else RETRY_SECONDS
            verdict = replace(verdict, until=self._updated_at + seconds)
            self._terms[key] = verdict.until, seconds
        self.verdicts = {one: old for one, old in self.verdicts.items() if not _is_vague(old)}
        self.verdicts[key], self._rows_against[key], self.wants_test = verdict, 0, False
        self._rows.clear()

    def still_kw(self, key: str, since: float) -> float | None:
        """Return a meter's reading if that has not changed since a time."""
        return self._values[key] if self._changed_at[key] <= since else None

    def _acquit(self, key: str) -> None:
        del self.verdicts[key]
        self._rows.clear()

    def _review(self, now: float) -> None:
        """Acquit a meter once rows agree with it as it is, or have stopped bearing its verdict out."""
        latest, meters = self._rows[-1], self._meters
        for key, verdict in list(self.verdicts.items()):
            row = latest.without(self.verdicts.keys() - {key})
            is_tested = verdict.is_tested
            if (
                key not in row.kw
                or verdict.frozen_kw is not None
                or (is_tested and meters.load not in row.kw)
            ):
                continue
            agrees = meters.agree(row)
            if verdict.factor is None:
                self._rows_against[key] = self._rows_against[key] + 1 if agrees else 0
            elif not meters.fits([row], key, verdict.factor) and (agrees or not is_tested):
                self._rows_against[key] += 1
            elif not agrees:
                self._rows_against[key] = 0
            if self._rows_against[key] >= (VAGUE_ROWS if _is_vague(verdict) else CLEAR_ROWS):
                self._acquit(key)
                if not agrees:
                    self._erred_at = now

    def _judge(self, now: float) -> None:
        meters = self._meters
        sure = [key for key, verdict in self.verdicts.items() if not _is_vague(verdict)]
        rows = [row.without(sure) for row in self._rows]
        self.is_uneasy = any(not meters.agree(Row(row.kw, told_kw=row.told_kw)) for row in rows[-CLEAR_ROWS:])
        self.wants_test = False
        if not rows or meters.agree(rows[-1]):
            return
        wrong = [index for index, row in enumerate(rows) if not meters.agree(row)]
        if len(wrong) < CLEAR_ROWS:
            return
        lately = rows[wrong[-CLEAR_ROWS] :]
        gaps_kw = [meters.gap_kw(row) for row in rows[-VAGUE_ROWS:]]
        lasting = len(wrong) >= VAGUE_ROWS and wrong[-VAGUE_ROWS] == len(rows) - VAGUE_ROWS
        lasting = lasting and min(gaps_kw) * max(gaps_kw) >= 0
        found = self._scaled(lately) if len(lately) <= 2 * CLEAR_ROWS else []
        if len(lately) == CLEAR_ROWS:
            found += self._frozen(lately, lasting)
        if len(wrong) >= VAGUE_ROWS:
            found += self._oddly_scaled(rows[wrong[0] + 1 :])
        cleared = set()
        if self.proved_at > self._row_starts[wrong[0] - len(rows)] + ROW_SECONDS:
            cleared = {meters.grid, meters.tested}
        found = [(key, verdict) for key, verdict in found if key not in cleared]
        # Control holds the flow at zero, where anything explains the grid's meter.
        at_zero = abs(lately[-1].kw.get(meters.grid, math.inf)) <= meters.error_kw(lately[-1])
        if at_zero:
            found.sort(key=lambda one: one[0] == meters.grid)
        is_plain = len({key for key, _ in found}) == 1 and now - self._erred_at > KEPT_ROWS * ROW_SECONDS
        if found and found[0][0] == meters.grid and (at_zero or meters.load not in lately[-1].kw):
            is_plain = False
        if not (is_plain or cleared) and self.can_test and (found or len(lately) == CLEAR_ROWS):
            self.wants_test = True
        elif found:
            self.convict(*found[0])
        elif lasting and len(sure) == len(self.verdicts):
            self._blame_the_least_needed(rows[-VAGUE_ROWS:], fmean(gaps_kw), cleared)

    def _frozen(self, rows: Sequence[Row], lasting: bool) -> list[tuple[str, Verdict]]:
        """Find the meters that stood still while the others show another power, the likeliest first."""
        meters, since, found = self._meters, self._row_starts[-len(rows)], []
        for key in meters.could_be_wrong(rows):
            if self.still_kw(key, since) is None:
                continue
            # Most devices rest at zero, so there it takes their command or more time to tell.
            is_zero = abs(self._values[key]) <= meters.least_error_kw and key != meters.grid
            implied_kw = sum(meters.implied_kw(rows[-1], key)) / 2
            if not is_zero or lasting or meters.shows_command(rows[-1], key, implied_kw):
                found.append((is_zero, -self._changed_at[key], key))
        verdicts = []
        for is_zero, _, key in sorted(found, key=lambda one: one[:2]):
            evidence = "the other meters show another power"
            if is_zero and (others := [other for other in meters.could_be_wrong(rows) if other != key]):
                evidence += f"; or else {' or '.join(others)} is wrong"
            verdicts.append((key, frozen(self._values[key], evidence)))
        return verdicts

    def _scaled(self, rows: Sequence[Row]) -> list[tuple[str, Verdict]]:
        faults, found = self._meters.usual_faults(rows), []
        for key, factor in faults:
            problem = f"{factor_in_words(factor)}, by the other meters"
            if others := sorted({other for other, _ in faults if other != key}):
                problem += f"; or else {' or '.join(others)} is wrong"
            found.append((key, Verdict(problem, factor)))
        return found

    def _oddly_scaled(self, rows: Sequence[Row]) -> list[tuple[str, Verdict]]:
        """Any meter's factor explains steady powers, so it takes rows that leave only one."""
        faults = list(self._meters.fitted_faults(rows))
        if len(faults) != 1:
            return []
        key, factor = faults[0]
        return [(key, Verdict(f"{factor_in_words(factor)}, by the other meters", factor))]

    def _blame_the_least_needed(self, rows: Sequence[Row], gap_kw: float, cleared: set[str]) -> None:
        """With no way to tell, go on believing the grid's meter, on which the limits depend."""
        meters = self._meters
        keys = [key for key in meters.could_be_wrong(rows) if key not in cleared] or list(rows[-1].kw)
        key = next((key for key in keys if key != meters.grid), meters.grid)
        problem = f"the hub's meters miss each other by {abs(gap_kw):.2g} kW; check {' and '.join(keys)}"
        self.verdicts[key], self._rows_against[key] = Verdict(problem), 0


def _is_vague(verdict: Verdict) -> bool:
    return verdict.factor is None and verdict.frozen_kw is None


def _mean(passes: Sequence[Row], seconds: float) -> Row:
    def means(rows: list[Mapping[str, float]]) -> dict[str, float]:
        return {key: fmean(row[key] for row in rows) for key in rows[0] if all(key in row for row in rows)}

    late_kw = {}
    for key in passes[0].kw:
        values = [row.kw[key] for row in passes]
        late_kw[key] = (max(values) - min(values)) * READING_SECONDS / seconds
    return Row(means([row.kw for row in passes]), late_kw, means([row.told_kw for row in passes]))
