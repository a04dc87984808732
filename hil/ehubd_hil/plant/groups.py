"""The devices of one kind across a site, as the rows of that kind's arrays."""

from collections import Counter
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ehubd.devices.base import HubDevice
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats, generator

D = TypeVar("D", bound=HubDevice, covariant=True)


class Named(NamedTuple):
    """One device of a site."""

    hub: str
    name: str
    type: str
    key: str

    @property
    def label(self) -> str:
        return self.hub if self.name == self.type else f"{self.hub} {self.name}"


def heat_hubs(site: Site) -> tuple[str, ...]:
    return tuple(name for name, hub in site.hubs.items() if hub.makes_heat)


def balanced_hubs(site: Site) -> tuple[str, ...]:
    """Return the hubs that have an electricity balance."""
    return tuple(name for name, hub in site.hubs.items() if hub.connection)


class Group(Generic[D]):
    """Those of exactly one class in some hubs, in file order."""

    def __init__(self, site: Site, kind: type[D], hubs: Sequence[str]) -> None:
        found = [(hub, one) for hub in hubs for one in site.hubs[hub].all_of(kind) if type(one) is kind]
        self.kind, self.hub_count = kind, len(hubs)
        self.devices = [device for _, device in found]
        self.named = [Named(hub, device.name, device.type, device.key(hub)) for hub, device in found]
        self.keys = [one.key for one in self.named]
        index, seen, ranks = {hub: number for number, hub in enumerate(hubs)}, Counter[str](), []
        for hub, _ in found:
            ranks.append(seen[hub])
            seen[hub] += 1
        self.hub = np.array([index[hub] for hub, _ in found], int)
        self.rank = np.array(ranks, int)
        """How many of its kind come before each in its hub."""
        self.by_rank = [np.flatnonzero(self.rank == rank) for rank in range(max(seen.values(), default=0))]

    def __len__(self) -> int:
        return len(self.devices)

    def generators(self, seed: int, *subject: str) -> list[np.random.Generator]:
        """Return random numbers for each. They go by hub and rank, so its name changes nothing."""
        pairs = zip(self.named, self.rank.tolist(), strict=True)
        return [generator(seed, *subject, one.hub, *([rank] if rank else [])) for one, rank in pairs]

    def errors(self, seed: int, subject: str, count: int = 1) -> Floats:
        """Return as (count, devices), from −1 to 1, how each differs from its site file."""
        return (
            np.array([one.uniform(-1, 1, count) for one in self.generators(seed, subject)])
            .reshape(-1, count)
            .T
        )

    def stated(self, key: str) -> Floats:
        """Return a site key of each."""
        return floats(getattr(device, key) for device in self.devices)

    def per_hub(self, values: Floats) -> Floats:
        """Sum over each hub's."""
        return np.bincount(self.hub, values, self.hub_count).astype(float, copy=False)

    def places(self) -> dict[str, list[str]]:
        """Return by role the keys of their channels."""
        pairs = list(zip(self.named, self.devices, strict=True))
        return {c.role: [device.key(one.hub, c) for one, device in pairs] for c in self.kind.CHANNELS}
