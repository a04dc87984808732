"""The meters of one electricity balance must add up. If they do not, find the one that is wrong."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ehubd.devices.channels import key_of
from ehubd.devices.electric.battery import Battery
from ehubd.devices.electric.load import LOAD, Load
from ehubd.devices.electric.pv import Pv
from ehubd.devices.hub import Hub

ERROR_SHARE = 0.04
"""Healthy meters miss each other by up to this share of all their readings together."""
LEAST_ERROR_KW, ERROR_OF_SIZE = 0.15, 0.01
"""And by the larger of these besides: standby consumers, and a share of the largest device."""
OVER_RATING = 1.5
"""No battery and no inverter passes its rating by this factor."""
OUTSIZE = 30
"""A power of so many times the largest device, or the typical load, is unlikely to be true."""
USUAL_FACTORS = (-1.0, 0.001, 1000.0, 0.01, 100.0, 0.1, 10.0)
"""What a reversed clamp, a wrong unit or a wrong decimal point makes of a reading."""


@dataclass(frozen=True)
class Term:
    """One power of the balance. Times their signs, all of them add up to zero."""

    sign: int
    low_kw: float
    high_kw: float
    """What it can be, metered or not."""


@dataclass(frozen=True)
class Row:
    """The readings of one moment, or their means over a short time. All are by key."""

    kw: Mapping[str, float]
    late_kw: Mapping[str, float] = field(default_factory=dict)
    """By how much a mean may be off because its meter is late."""
    told_kw: Mapping[str, float] = field(default_factory=dict)
    """The command of each device that follows one."""

    def without(self, keys: Collection[str]) -> "Row":
        return Row({key: kw for key, kw in self.kw.items() if key not in keys}, self.late_kw, self.told_kw)

    def corrected(self, key: str, factor: float) -> "Row":
        """Return the row as it would be if a meter read so many times the truth."""
        late_kw = {**self.late_kw, key: self.late_kw.get(key, 0.0) / abs(factor)}
        if abs(factor) < 1:  # or magnified noise would excuse anything
            late_kw[key] = min(late_kw[key], sum(self.late_kw.values()))
        return Row({**self.kw, key: self.kw[key] / factor}, late_kw, self.told_kw)


def factor_in_words(factor: float) -> str:
    """Say what is wrong with a meter that reads so many times the truth."""
    if abs(factor + 1) < 0.25:
        return "is reversed"
    if 0 < factor < 0.2:
        return f"reads {float(f'{1 / factor:.1g}'):g} times too little"
    return f"reads {float(f'{factor:.2g}'):g} times the true power"


class Meters:
    """The terms of one hub's balance. One with no reading may be anything within its range."""

    def __init__(self, name: str, hub: Hub) -> None:
        assert hub.connection
        self.grid = hub.connection.key(name)
        self.load_device = next(iter(hub.all_of(Load)), None)
        self.load = self.load_device.key(name) if self.load_device else key_of(name, LOAD.role, "unnamed")
        self.arrays = {panels.key(name): panels for panels in hub.all_of(Pv)}
        self.batteries = {battery.key(name): battery for battery in hub.all_of(Battery)}
        self.tested = max(self.batteries, key=lambda key: self.batteries[key].max_kw, default="")
        """The battery whose steps test the meters, if there is one."""
        self.machines = {machine.key(name): machine for machine in hub.machines if machine.channel.electric}
        self.terms = {self.grid: Term(-1, -math.inf, math.inf), self.load: Term(1, 0, math.inf)}
        ratings_kw = [self.load_device.typical_kw] if self.load_device else []
        for key, panels in self.arrays.items():
            self.terms[key] = Term(-1, 0, OVER_RATING * panels.peak_kw)
            ratings_kw.append(panels.peak_kw)
        for key, battery in self.batteries.items():
            self.terms[key] = Term(1, -OVER_RATING * battery.max_kw, OVER_RATING * battery.max_kw)
            ratings_kw.append(battery.max_kw)
        for key, machine in self.machines.items():
            self.terms[key] = Term(1, 0, math.inf)
            ratings_kw.append(machine.most_kw)
        self._ratings_kw = {output.key: output.most for output in hub.outputs(name)}
        self._outsize_kw = OUTSIZE * max(ratings_kw, default=0) or math.inf
        self.least_error_kw = max(LEAST_ERROR_KW, ERROR_OF_SIZE * max(ratings_kw, default=0))

    def error_kw(self, row: Row) -> float:
        """Return by how much healthy meters may miss each other."""
        late_kw = sum(row.late_kw.get(key, 0.0) for key in row.kw)
        return self.least_error_kw + ERROR_SHARE * sum(map(abs, row.kw.values())) + late_kw

    def implied_kw(self, row: Row, key: str) -> tuple[float, float]:
        """Return the least and the most that one term can be, going by all the others."""
        low_kw = high_kw = 0.0
        for other, term in self.terms.items():
            if other != key:
                ends_kw = [-term.sign * self.terms[key].sign * kw for kw in self._range_kw(row, other)]
                low_kw, high_kw = low_kw + min(ends_kw), high_kw + max(ends_kw)
        return low_kw, high_kw

    def gap_kw(self, row: Row) -> float:
        """Return by how much the grid's meter shows more import than the others allow, or less."""
        if self.grid not in row.kw:
            return 0.0
        low_kw, high_kw = self.implied_kw(row, self.grid)
        return row.kw[self.grid] - min(max(row.kw[self.grid], low_kw), high_kw)

    def agree(self, row: Row) -> bool:
        """Say whether every reading is possible, and all add up."""
        for key, kw in row.kw.items():
            term = self.terms[key]
            if not term.low_kw - self.least_error_kw <= kw <= term.high_kw + self.least_error_kw:
                return False
        return abs(self.gap_kw(row)) <= self.error_kw(row)

    def could_be_wrong(self, rows: Sequence[Row]) -> list[str]:
        """Return the meters without which all rows would agree. One that shows its command is right."""
        return [
            key
            for key in self.terms
            if all(key in row.kw and self.agree(row.without([key])) for row in rows)
            and not all(self.shows_command(row, key, row.kw[key]) for row in rows)
        ]

    def shows_command(self, row: Row, key: str, kw: float) -> bool:
        """Say whether a power is what a device was told."""
        if key not in row.told_kw:
            return False
        error_kw = self.least_error_kw + 2 * ERROR_SHARE * abs(kw) + row.late_kw.get(key, 0.0)
        return abs(kw - row.told_kw[key]) <= error_kw

    def fits(self, rows: Sequence[Row], key: str, factor: float) -> bool:
        """Say whether all rows agree if a meter reads so many times the truth."""
        return all(self.agree(row.corrected(key, factor)) for row in rows)

    def usual_faults(self, rows: Sequence[Row]) -> list[tuple[str, float]]:
        """Return each meter and usual factor that explain all rows, the likeliest first."""
        keys = self.could_be_wrong(rows)
        found = [(key, factor) for factor in USUAL_FACTORS for key in keys if self.fits(rows, key, factor)]
        return sorted(found, key=lambda one: abs(rows[-1].kw[one[0]] / one[1]) > self._outsize_kw)

    def fitted_faults(self, rows: Sequence[Row]) -> Iterator[tuple[str, float]]:
        """Yield each meter for which some one factor explains all rows, as a wrong transformer ratio does."""
        for key in self.could_be_wrong(rows):
            pairs = [(row.kw[key], sum(self.implied_kw(row, key)) / 2) for row in rows]
            squares = sum(true * true for _, true in pairs)
            if 0 < squares < math.inf:
                factor = sum(read * true for read, true in pairs) / squares
                if abs(factor) > 1e-6 and self.fits(rows, key, factor):
                    yield key, factor

    def _range_kw(self, row: Row, key: str) -> tuple[float, float]:
        if key in row.kw:
            return row.kw[key], row.kw[key]
        if key in row.told_kw:  # it may do less than it is told
            return min(row.told_kw[key], 0), max(row.told_kw[key], 0)
        term, most_kw = self.terms[key], OVER_RATING * self._ratings_kw.get(key, math.inf)
        return term.low_kw, min(term.high_kw, most_kw)
