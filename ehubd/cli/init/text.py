"""Word a first site file: short, commented, and with what was assumed marked."""

import json
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any
from urllib.parse import urlsplit

from ehubd.cli.init.rooms import NODES, Room
from ehubd.config.opcua import is_loopback

KWH_PER_LITRE_K = 0.00116
LEAST_POWER_SHARE = 0.3
SCHEMA_FILE = "site.schema.json"

_SUFFIXES = dict(
    zip(NODES, ("Temperature", "Setpoint", "Feedback", "Request", "Acknowledge", "Watchdog"), strict=True)
)
_HANDSHAKE = NODES[3:]
_BARE = re.compile(r"(?!(?:null|true|false|yes|no|on|off|[yn])$)[^\W\d][\w/.+-]*", re.IGNORECASE)


def _flow(value: Any) -> str:
    """Write a value on one line. Text is quoted wherever any reader of YAML might take it for more."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items() if v is not None) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if not isinstance(value, str):
        return f"{value:.10g}"
    if _BARE.fullmatch(value):
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(mark if mark.isprintable() else f"\\U{ord(mark):08x}" for mark in quoted)


def _line(depth: int, key: str, value: Any = None, comment: str = "") -> str:
    text = f"{'  ' * depth}{_flow(key)}:" + ("" if value is None else f" {_flow(value)}")
    return f"{text}  # {comment}" if comment else text


def _point(node: str, unit: str, least: float, most: float) -> dict[str, Any]:
    return {"node": node, "unit": unit, "min": least, "max": most}


def _assumed(answers: Namespace, name: str) -> str:
    return "ASSUMED" if name in answers.assumed else ""


def site_text(answers: Namespace, rooms: Sequence[Room]) -> str:
    lines = [
        f"# yaml-language-server: $schema={SCHEMA_FILE}",
        "# Check what is marked ASSUMED. Node ids that the spreadsheet did not give are made up:",
        "# find yours with `ehubd browse`, and test them with `ehubd check --connect`.",
        "version: 1",
        _line(0, "name", answers.name),
        _line(0, "timezone", answers.timezone, _assumed(answers, "timezone")),
        "mode: shadow  # reads, plans and records; `active` also writes",
        "control: {objective: cost}",
        _tariff(answers),
        *_server(answers),
        _line(0, "weather", {"ambient": _point(f"{answers.nodes}Weather.Ambient", "degC", -40, 50)}),
        "",
        *_hub(answers),
        "",
        *_building(answers, rooms),
    ]
    return "\n".join(lines) + "\n"


def _tariff(answers: Namespace) -> str:
    tariff = {"currency": answers.currency, "price_per_kwh": answers.price}
    if answers.night_price is not None:
        tariff["periods"] = [{"from": "22:00", "to": "06:00", "price_per_kwh": answers.night_price}]
    return _line(0, "tariff", tariff, _assumed(answers, "price"))


def _server(answers: Namespace) -> Iterator[str]:
    yield "opcua:"
    yield _line(1, "endpoint", answers.endpoint, "the emulator's" if "endpoint" in answers.assumed else "")
    if not is_loopback(urlsplit(answers.endpoint).hostname or ""):
        files = {
            "certificate": "client.der",
            "private_key": "client-key.pem",
            "server_certificate": "plc.der",
        }
        yield _line(1, "security", files, "make these with `ehubd certificate`")


def _hub(answers: Namespace) -> Iterator[str]:
    (min_c, max_c), kw = answers.tank_c, answers.heat_pump_kw
    yield from ("hubs:", "  plant:", "    tank:")
    capacity = float(f"{answers.tank_litres * KWH_PER_LITRE_K:.4g}")
    yield _line(3, "capacity_kwh_per_k", capacity, f"{answers.tank_litres:g} litres")
    yield _line(3, "min_c", min_c, _assumed(answers, "tank_c"))
    yield _line(3, "max_c", max_c, _assumed(answers, "tank_c"))
    yield _line(3, "sensor", _point(f"{answers.nodes}Tank.Temperature", "degC", 0, max(95, max_c + 15)))
    yield "    heat_pump:"
    yield _line(3, "cop", answers.cop, _assumed(answers, "cop"))
    if answers.source == "air":
        yield _line(3, "cop_curve", {"reference_c": 2, "per_k": 0.08}, "ASSUMED: how the COP follows the air")
    yield _line(3, "min_electric_kw", round(LEAST_POWER_SHARE * kw, 3), "ASSUMED, as are the run times")
    yield _line(3, "max_electric_kw", kw)
    yield from (_line(3, "min_on_minutes", 10), _line(3, "min_off_minutes", 10))
    yield from _machine(answers, "HeatPump", answers.heat_pump, kw)
    kind = "enable" if answers.heat_pump == "sg_ready" else answers.heat_pump
    if answers.boiler_kw:
        yield from ("    boiler:", _line(3, "max_electric_kw", answers.boiler_kw))
        yield from _machine(answers, "Boiler", kind, answers.boiler_kw)
    if answers.fuel_boiler_kw:
        yield from ("    fuel_boiler:", _line(3, "fuel", answers.fuel, _assumed(answers, "fuel")))
        yield _line(3, "max_heat_kw", answers.fuel_boiler_kw)
        yield _line(3, "price_per_kwh", answers.fuel_price, _assumed(answers, "fuel_price"))
        yield from _machine(answers, "FuelBoiler", kind, answers.fuel_boiler_kw)
    if answers.pv_kw or answers.peak_price:
        yield from _electricity(answers)


def _electricity(answers: Namespace) -> Iterator[str]:
    """The other load needs no meter, since it follows from those of the grid and the rest."""
    if kw := answers.pv_kw:
        meter = _point(f"{answers.nodes}Pv.Power", "kW", -1, round(1.5 * kw, 3))
        yield _line(2, "pv", {"peak_kw": kw, "meter": meter})
    yield _line(2, "load", {"typical_kw": answers.load_kw}, _assumed(answers, "load_kw"))
    sizes_kw = (answers.heat_pump_kw, answers.boiler_kw, answers.pv_kw, answers.load_kw)
    most_kw = round(100 + 10 * sum(filter(None, sizes_kw)))
    grid = {
        "feed_in_per_kwh": answers.feed_in_price if answers.pv_kw else None,
        "peak_price_per_kw": answers.peak_price,
        "meter": _point(f"{answers.nodes}Grid.Power", "kW", -most_kw, most_kw),
    }
    yield _line(2, "grid", grid, "the meter is positive for import")


def _machine(answers: Namespace, name: str, kind: str, kw: float) -> Iterator[str]:
    node = f"{answers.nodes}{name}."
    hint = "its heat; its modulation will do, with a `scale`" if name == "FuelBoiler" else ""
    yield _line(3, "meter", _point(f"{node}Power", "kW", 0, round(1.5 * kw, 3)), hint)
    yield from ("      actuator:", _line(4, "type", kind))
    if kind == "temperature":
        min_c, max_c = answers.tank_c
        yield _line(4, "setpoint", _point(f"{node}Setpoint", "degC", min_c - 5, max_c + 10))
        if name == "HeatPump":
            yield _line(4, "above_tank_k", 0, "for a flow setpoint: how far the flow lies above the tank")
        yield _line(4, "safe_value", (min_c + max_c) / 2, "what a release leaves in the setpoint")
    elif kind == "sg_ready":
        yield from (_line(4, "block", f"{node}Block"), _line(4, "boost", f"{node}Boost"))
    elif kind == "enable":
        yield _line(4, "enable", f"{node}Enable")
    else:
        yield _line(4, "setpoint", _point(f"{node}Setpoint", "kW", 0, kw))
    yield _line(4, "handshake", {key: node + _SUFFIXES[key] for key in _HANDSHAKE})


def _building(answers: Namespace, rooms: Sequence[Room]) -> Iterator[str]:
    patterns, ids = _node_patterns(answers.nodes, rooms)
    min_c, max_c = answers.band
    yield "buildings:"
    yield "  main:  # with no `model`, ehubd starts from a cautious guess; `ehubd identify --site` fits one"
    yield from ("    supplied_by: plant", "    zone_defaults:  # {zone} stands for each zone's name")
    yield from (_line(3, "min_c", min_c, _assumed(answers, "band")), _line(3, "max_c", max_c))
    if periods := _setbacks(answers):
        yield "      schedule:  # while the rooms are not in use"
        yield from (f"        - {_flow(period | {'min_c': answers.setback_c})}" for period in periods)
    yield _line(3, "sensor", _point(patterns["sensor"], "degC", 0, max(45, max_c + 10)))
    yield from _valve(answers, patterns)
    yield "    zones:"
    for room in rooms:
        keys: dict[str, Any] = {
            "max_heat_kw": room.max_heat_kw,
            "min_c": None if room.min_c == min_c else room.min_c,
            "max_c": None if room.max_c == max_c else room.max_c,
            "schedule": []
            if periods and room.min_c is not None and room.min_c <= answers.setback_c
            else None,
            "ids": ids[room.name] or None,
        }
        yield _line(3, room.name, keys)


def _setbacks(answers: Namespace) -> list[dict[str, Any]]:
    periods: list[dict[str, Any]] = [{"dates": answers.holidays}] if answers.holidays else []
    if used := answers.occupied:
        if days := sorted(set(range(7)) - used.days):
            periods.append({"days": [("mon", "tue", "wed", "thu", "fri", "sat", "sun")[day] for day in days]})
        if used.end_minute - used.start_minute < 24 * 60:
            times = used.model_dump(by_alias=True)
            periods.append({"from": times["to"].replace("24:00", "00:00"), "to": times["from"]})
    return periods


def _valve(answers: Namespace, patterns: Mapping[str, str]) -> Iterator[str]:
    yield from ("      valve:", _line(4, "type", answers.valves))
    if answers.valves == "percent":
        yield _line(4, "setpoint", _point(patterns["valve"], "percent", 0, 100))
        yield _line(4, "feedback", _point(patterns["feedback"], "percent", 0, 100))
    else:
        neutral_c = min(answers.band[0] + 1, 28)
        yield _line(4, "setpoint", _point(patterns["valve"], "degC", 5, 30))
        yield _line(4, "safe_value", neutral_c, "what a release leaves in the thermostat")
        yield _line(4, "feedback", patterns["feedback"], "true while the valve is open")
    yield _line(4, "handshake", {key: patterns[key] for key in _HANDSHAKE})


def _node_patterns(prefix: str, rooms: Sequence[Room]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return a pattern for each kind of node, and by room the ids that fill them."""
    names = [room.id or room.name for room in rooms]
    ids = {
        room.name: {"zone": name} if name != room.name else {}
        for room, name in zip(rooms, names, strict=True)
    }
    patterns: dict[str, str] = {}
    for key, suffix in _SUFFIXES.items():
        nodes = [
            room.nodes.get(key, f"{prefix}{name}.{suffix}") for room, name in zip(rooms, names, strict=True)
        ]
        start, end = _shared_ends(nodes, names)
        parts = [node[len(start) : len(node) - len(end)] for node in nodes]
        filled_by = ("zone", *(other for other in patterns if other in ids[rooms[0].name]))
        known = (one for one in filled_by if parts == [ids[room.name].get(one, room.name) for room in rooms])
        if (placeholder := next(known, key)) == key:
            for room, part in zip(rooms, parts, strict=True):
                ids[room.name][key] = part
        patterns[key] = f"{_escaped(start)}{{{placeholder}}}{_escaped(end)}"
    return patterns, ids


def _shared_ends(nodes: Sequence[str], names: Sequence[str]) -> tuple[str, str]:
    """Return what all nodes have before and after their zone's name, or else their common whole words."""
    for match in re.finditer(f"(?={re.escape(names[0])})", nodes[0]):
        start, end = nodes[0][: match.start()], nodes[0][match.start() + len(names[0]) :]
        if all(node == start + name + end for node, name in zip(nodes, names, strict=True)):
            return start, end
    start = re.sub(r"\w*$", "", _common_start(nodes))
    end = _common_start([node[len(start) :][::-1] for node in nodes])[::-1]
    return start, re.sub(r"^\w*", "", end)


def _common_start(texts: Sequence[str]) -> str:
    columns = takewhile(lambda marks: len(set(marks)) == 1, zip(*texts, strict=False))
    return "".join(marks[0] for marks in columns)


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
