"""What a building's zones share: default keys, and node ids written once as patterns."""

import re
from collections.abc import Mapping
from typing import Any

from ehubd.config.schema import Invalid, suggest

DEFAULTS, IDS = "zone_defaults", "ids"
MAX_VALUES = 3_000_000
MAX_TEXT = 4096
"""OPC-UA's own limit on a node's id."""

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")

Ids = Mapping[str, str | list[str]]


def with_defaults(building: Mapping[str, Any]) -> dict[str, Any]:
    """Return a building's document with its zones written out, and without the keys that served for it."""
    plain = {key: value for key, value in building.items() if key not in (DEFAULTS, IDS)}
    defaults, zones = building.get(DEFAULTS), building.get("zones")
    if defaults is None and building.get(IDS) is not None:
        raise Invalid(f"is of use only to {DEFAULTS}, which is missing", IDS)
    if defaults is None or not isinstance(zones, dict):
        return plain
    if not isinstance(defaults, dict):
        raise Invalid("expected keys and values", DEFAULTS)
    if _size(defaults) * len(zones) > MAX_VALUES:
        raise Invalid(f"would give the zones more than the limit of {MAX_VALUES:,} values", DEFAULTS)
    shared, plain["zones"] = _ids(building.get(IDS)), {}
    for name, zone in zones.items():
        if isinstance(own := {} if zone is None else zone, dict):
            ids = {"zone": name, **shared, **_ids(own.get(IDS), "zones", name)}
            own = _merged(defaults, {key: value for key, value in own.items() if key != IDS}, ids, name)
        plain["zones"][name] = own
    return plain


def _size(value: Any) -> int:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + sum(map(_size, parts))


def _ids(ids: Any, *at: str) -> Ids:
    if not isinstance(ids, dict | None):
        raise Invalid("expected names, each with its text, such as {room: R12}", *at, IDS)
    for key, value in (ids or {}).items():
        if not all(isinstance(item, str) for item in (value if isinstance(value, list) else [value])):
            raise Invalid("expected a text, or a list of texts", *at, IDS, key)
    return ids or {}


def _merged(default: Any, own: Any, ids: Ids, zone: str) -> Any:
    """A zone's own value wins, key by key. A valve of another type shares nothing with the default one."""
    if not (isinstance(default, dict) and isinstance(own, dict)):
        return own
    if "type" in own and own["type"] != default.get("type", own["type"]):
        return own
    inherited = {
        key: _merged(value, own[key], ids, zone) if key in own else _filled(value, ids, zone)
        for key, value in default.items()
    }
    return own | inherited


def _filled(value: Any, ids: Ids, zone: str) -> Any:
    """Replace each {name} in a default. If the name stands for a list, so does the result."""
    if isinstance(value, dict):
        return {key: _filled(item, ids, zone) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, ids, zone) for item in value]
    if not isinstance(value, str):
        return value
    names = [match[1] for match in _PLACEHOLDER.finditer(value) if match[1] is not None]
    for name in (name for name in names if name not in ids):
        cause = f"{DEFAULTS} uses {{{name[:40]}}}, which is not among this zone's {IDS}"
        raise Invalid(f"{cause}; {suggest(name, list(ids))}", "zones", zone)
    lists = {name for name in names if isinstance(ids[name], list)}
    if len(lists) > 1:
        raise Invalid(
            f"a pattern may use only one list, not {' and '.join(sorted(lists))}", "zones", zone, IDS
        )
    if lists:
        listed = lists.pop()
        return [_filled(value, {**ids, listed: item}, zone) for item in ids[listed]]
    if names and len(value) + sum(len(ids[name]) for name in names) > MAX_TEXT:
        raise Invalid(f"a pattern gives more than the limit of {MAX_TEXT} characters", "zones", zone)
    return _PLACEHOLDER.sub(lambda match: match[0][0] if match[1] is None else str(ids[match[1]]), value)
