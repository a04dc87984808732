"""The proximal penalty on each link, found from its prices and flows so that nobody has to tune it."""

from collections.abc import Sequence

import numpy as np

from ehubd.planning.protocol import Link
from ehubd.statement import Floats

STIFFNESS = 0.7
"""A mismatch of a building's whole flow moves the price by this share of itself."""
LEAST_FLOW_KW = 1.0
LEAST_PRICE = 1e-4
IMBALANCE = 3
"""One residual must be this many times the other before the penalty leans its way."""
WORTH_CHANGING = 2
"""A new penalty costs agents a factorisation, so it must differ from the old by this factor."""


class Penalties:
    """Penalties follow each link's price over its flow, leaning so as to balance its two residuals."""

    def __init__(self, links: Sequence[Link], draws_kw: Floats, prices: Floats) -> None:
        buildings, owner = np.unique([link.building for link in links], return_inverse=True)
        totals_kw = np.zeros((len(buildings), draws_kw.shape[1]))
        np.add.at(totals_kw, owner, draws_kw)
        peaks_kw = totals_kw.max(axis=1)
        self._flow_kw = np.maximum(peaks_kw, max(peaks_kw.sum() / (2 * len(peaks_kw) or 1), LEAST_FLOW_KW))[
            owner
        ]
        self._price, self._lean = _level(prices), np.ones(len(links))
        self.values = self.usual

    @property
    def usual(self) -> Floats:
        """The penalties without their lean."""
        return np.asarray(STIFFNESS * self._price / self._flow_kw)

    def residual(self, mismatch_kw: Floats, moved_kw: Floats) -> float:
        """Return the root mean square, over links, of each one's worst relative disagreement.

        A mean, because errors add up in the cost; the worst link alone would make large sites slow.
        """
        worst = np.abs(self._residuals(mismatch_kw, moved_kw)).max(axis=(0, 2))
        return float(np.sqrt(worst @ worst / max(len(worst), 1)))

    def adapt(self, prices: Floats, mismatch_kw: Floats, moved_kw: Floats, tolerance: float) -> bool:
        """Update the penalties, and tell whether any changed."""
        primal, dual = np.sqrt((self._residuals(mismatch_kw, moved_kw) ** 2).mean(axis=2)) + tolerance / 10
        ratio = primal / dual
        lean = np.where(np.maximum(ratio, 1 / ratio) > IMBALANCE, np.clip(np.sqrt(ratio), 1 / 4, 4), 1)
        self._price, self._lean = _level(prices), np.clip(self._lean * lean, 1e-2, 1e3)
        wanted = self._lean * self.usual
        changed = np.maximum(wanted / self.values, self.values / wanted) > WORTH_CHANGING
        self.values = np.where(changed, wanted, self.values)
        return bool(changed.any())

    def _residuals(self, mismatch_kw: Floats, moved_kw: Floats) -> Floats:
        return np.array(
            [mismatch_kw / self._flow_kw[:, None], moved_kw * (self.values / self._price)[:, None]]
        )


def _level(prices: Floats) -> Floats:
    return np.asarray(np.maximum(np.abs(prices).mean(axis=1), LEAST_PRICE))
