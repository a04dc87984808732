"""Split one power among a hub's batteries."""

from collections.abc import Mapping


def split(
    total_kw: float, planned_kw: Mapping[str, float], ranges_kw: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """Return by key powers that add up to a total, and of which none works against another.

    Each keeps its share of the plan, and what is left goes by the room that each has. What none has room for
    is asked of all alike, so that one that has recovered shows it.
    """
    sign = -1.0 if total_kw < 0 else 1.0
    most_kw = {key: max(high if sign > 0 else -low, 0.0) for key, (low, high) in ranges_kw.items()}
    own_kw = {key: min(max(sign * planned_kw[key], 0.0), most_kw[key]) for key in most_kw}
    rest_kw = sign * total_kw - sum(own_kw.values())
    room_kw = {key: most_kw[key] - kw for key, kw in own_kw.items()}
    weights = own_kw if rest_kw < 0 else room_kw
    if (total := sum(weights.values())) < abs(rest_kw) or not total:
        beyond_kw = (sign * total_kw - sum(most_kw.values())) / len(most_kw)
        return {key: sign * (kw + beyond_kw) for key, kw in most_kw.items()}
    return {key: sign * (kw + rest_kw * weights[key] / total) for key, kw in own_kw.items()}
