"""What a hub offers when it cannot keep its tank in its band: people come before the tank.

The tank's penalty grows without limit with its predicted shortfall, and so would the price of heat,
until no room could afford any. A real tank does not fall that far, because all its consumers get less.
So a hub holds its price down, and offers whatever is wanted at it. Its own plan still bears the whole
penalty, which keeps its machines at full power.
"""

import numpy as np

from ehubd.planning.protocol import Request
from ehubd.statement import Floats

RISE_A_DECADE = 0.2
"""A tenfold marginal cost adds this share of the scarce price to the price asked. That is too little to
cool a room, but enough for a building on two overloaded hubs to prefer the one that is better off."""


def offers_kw(request: Request, chosen_kw: Floats, marginal_costs: Floats, scarce_price: float) -> Floats:
    """Return the flows that hubs offer, given those that they would choose. Arrays are (links, steps).

    Up to `scarce_price` the price asked is the marginal cost. Above it, it follows only the logarithm.
    """
    scarce = (marginal_costs > scarce_price) & ~request.firm[:, None]
    if not scarce.any():
        return chosen_kw
    asked = scarce_price * (1 + RISE_A_DECADE * np.log10(np.maximum(marginal_costs / scarce_price, 1)))
    wanted_kw = request.targets_kw + (request.prices - asked) / request.penalties[:, None]
    return np.where(scarce, np.maximum(wanted_kw, chosen_kw), chosen_kw)
