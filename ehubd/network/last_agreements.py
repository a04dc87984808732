"""What a coordinator remembers of each link: where to start from, and what to assume for an absent end."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from pydantic import AwareDatetime, BaseModel, TypeAdapter

from ehubd.network.messages import Count, Packed, Record, decode, pack, rows_where, unpack
from ehubd.planning.coordination.warm_start import shifted
from ehubd.planning.protocol import Agreement, Link, Start
from ehubd.statement import Flags, Floats

OFFER_STEPS = 4
"""An absent hub's last offer stands for this many steps, which is how long it holds a plan by default."""


class Entry(BaseModel):
    """One link's series from `time` on."""

    model_config = Record.model_config

    hub: str
    building: str
    time: AwareDatetime
    flows_kw: Packed
    prices: Packed = b""


class Stored(Record):
    """The last agreements in the key-value store, for the next leader."""

    step_minutes: Count
    agreed: tuple[Entry, ...]
    planned: tuple[Entry, ...]


_STORED = TypeAdapter(Stored)


class LastAgreements:
    """The last agreement on each link, and any later plan that its building made without the hub."""

    def __init__(self, step_minutes: int, steps: int) -> None:
        self._minutes, self._step, self._steps = step_minutes, timedelta(minutes=step_minutes), steps
        self._agreed: dict[Link, Entry] = {}
        self._planned: dict[Link, Entry] = {}

    def note(
        self, cycle: datetime, links: Sequence[Link], agreement: Agreement, buildings: Flags, hubs: Flags
    ) -> None:
        """Remember an agreement. The flags say which ends of each link took part."""
        for row in rows_where(buildings):
            link, prices = links[row], pack(agreement.prices[row]) if hubs[row] else b""
            entry = Entry(**link._asdict(), time=cycle, flows_kw=pack(agreement.flows_kw[row]), prices=prices)
            self._planned.pop(link, None)
            (self._agreed if hubs[row] else self._planned)[link] = entry

    def start(self, cycle: datetime, links: Sequence[Link], needed: Flags) -> Start | None:
        """Return the last prices and flows, or None unless all the needed links have some."""
        found = np.zeros((2, len(links), self._steps))
        for row, link in enumerate(links):
            series = None
            if entry := self._agreed.get(link):
                old = unpack(entry.prices + entry.flows_kw, 2, self._steps)
                series = shifted(old, cycle - entry.time, self._step, self._steps)
            if series is not None:
                found[:, row] = series
            elif needed[row]:
                return None
        return Start(found[0], found[1])

    def demand_kw(self, cycle: datetime, link: Link) -> Floats | None:
        """Return what an absent building is taken to draw, however old its last plan is."""
        entry = self._planned.get(link) or self._agreed.get(link)
        return self._rest_kw(entry, cycle) if entry else None

    def offer_kw(self, cycle: datetime, link: Link) -> Floats | None:
        """Return what an absent hub last agreed to supply, if that still stands."""
        entry = self._agreed.get(link)
        stands = entry and timedelta() <= cycle - entry.time <= OFFER_STEPS * self._step
        return self._rest_kw(entry, cycle) if entry and stands else None

    def encode(self, links: Sequence[Link]) -> bytes:
        """Return what is known of these links."""
        agreed, planned = (
            tuple(table[link] for link in links if link in table) for table in (self._agreed, self._planned)
        )
        return Stored(step_minutes=self._minutes, agreed=agreed, planned=planned).encode()

    def restore(self, data: bytes) -> None:
        """Take from `encode` what is no older than ours, with our step and horizon. Raise BadMessage."""
        stored, size = decode(_STORED, data), 8 * self._steps
        if stored.step_minutes != self._minutes:
            return
        for entry in stored.agreed:
            if len(entry.flows_kw) == len(entry.prices) == size and self._is_news(entry):
                self._agreed[Link(entry.hub, entry.building)] = entry
                self._planned.pop(Link(entry.hub, entry.building), None)
        for entry in stored.planned:
            if len(entry.flows_kw) == size and self._is_news(entry):
                self._planned[Link(entry.hub, entry.building)] = entry

    def _is_news(self, entry: Entry) -> bool:
        link = Link(entry.hub, entry.building)
        own = self._planned.get(link) or self._agreed.get(link)
        return own is None or own.time <= entry.time

    def _rest_kw(self, entry: Entry, cycle: datetime) -> Floats:
        """Return the rest of a plan, and then its mean: its last steps let the rooms run down."""
        flows_kw = unpack(entry.flows_kw, self._steps)
        index = np.arange(self._steps) + round((cycle - entry.time) / self._step)
        inside = (index >= 0) & (index < self._steps)
        return np.where(inside, flows_kw[index % self._steps], flows_kw.mean())
