"""What `ehubd init` wants to know. Each option is a flag, and some are questions too."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from ehubd.config.opcua import OpcUa
from ehubd.config.points import NodeId
from ehubd.config.schema import Celsius, Name, NonNegative, Number, Positive
from ehubd.config.windows import Window
from ehubd.errors import InputError
from ehubd.site import TimeZone

REQUIRED = None


def _as(kind: Any) -> Callable[[str], Any]:
    return lambda text: TypeAdapter(kind).validate_python(text)


def _one_of(*choices: str) -> Callable[[str], str]:
    def choice(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}, not {text[:40]!r}")
        return text.lower()

    return choice


def _band(text: str) -> tuple[float, float]:
    ends = [_as(Celsius)(end) for end in re.split(r"-|–|\.\.|\bto\b", text, maxsplit=1)]
    if len(ends) != 2 or not 5 <= ends[0] < ends[1] <= 95:
        raise ValueError("expected a lower and a higher temperature from 5 to 95 °C, such as 20-24")
    return ends[0], ends[1]


def _hours(text: str) -> Window | None:
    if text.lower() == "always":
        return None
    if not (match := re.fullmatch(r"(\D*?)\s*([\d:.]+)\s*[-–]\s*([\d:.]+)", text)):
        raise ValueError("expected days and hours such as mon-fri 07:00-17:00, or always")
    window = Window.model_validate({"days": match[1] or None, "from": match[2], "to": match[3]})
    if window.start_minute > window.end_minute:
        raise ValueError("must end by midnight; write other hours into the site file's schedule")
    return window


def _dates(text: str) -> tuple[str, ...]:
    return () if text.lower() == "none" else Window.model_validate({"dates": text}).dates


def _endpoint(text: str) -> str:
    return OpcUa(endpoint=text, allow_unencrypted=True).endpoint


def _prefix(text: str) -> str:
    _as(Name)(text)
    if "s=" not in text.rpartition("ns=")[2]:
        raise ValueError("expected the start of a node id in text, such as ns=2;s=School.")
    _as(NodeId)(f"{text}Tank")
    return text


def _local_zone() -> str:
    _, found, name = os.path.realpath("/etc/localtime").partition("zoneinfo/")
    return name if found else "UTC"


@dataclass(frozen=True)
class Option:
    name: str
    meaning: str
    parse: Callable[[str], Any]
    default: str | None
    """As a user would type it. Empty: the site has no such thing."""
    asked: bool = True

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def read(self, text: str) -> Any:
        """Return the value, or raise InputError."""
        try:
            return self.parse(text.strip()) if text.strip() or self.default != "" else None
        except ValidationError as error:
            problem = error.errors()[0]
            cause = problem.get("ctx", {}).get("error") or problem["msg"].replace(
                "Input should be", "expected"
            )
            raise InputError(str(cause), file=self.flag) from None
        except ValueError as error:
            raise InputError(str(error), file=self.flag) from None


_SIZE = _as(Annotated[Positive, Field(ge=0.1, le=1e6)])
_MACHINES = ("temperature", "power", "limit", "enable", "sg_ready")
_VALVES = ("percent", "thermostat", "setpoint")
OPTIONS = (
    Option("rooms", "the spreadsheet with a row a room, as CSV or .xlsx", Path, REQUIRED),
    Option("name", "the site's name", _as(Name), "site"),
    Option("timezone", "its time zone, such as Europe/Zurich", _as(TimeZone), _local_zone()),
    Option("band", "the rooms' comfort band in °C", _band, "20-24"),
    Option("occupied", "when the rooms are in use, such as mon-fri 07:00-17:00", _hours, "always"),
    Option("holidays", "dates when they are not, such as 12-24..01-02,easter+1", _dates, "none"),
    Option("setback_c", "the least temperature while they are not in use", _as(Celsius), "17", False),
    Option("valves", f"what a room takes: {', '.join(_VALVES)}", _one_of(*_VALVES), "percent"),
    Option("tank_litres", "the tank's volume in litres", _SIZE, REQUIRED),
    Option("tank_c", "the tank's band in °C", _band, "35-50"),
    Option("heat_pump_kw", "the heat pump's greatest electric power in kW", _SIZE, REQUIRED),
    Option(
        "heat_pump", f"what the heat pump takes: {', '.join(_MACHINES)}", _one_of(*_MACHINES), "temperature"
    ),
    Option("source", "the heat pump's source: air, ground", _one_of("air", "ground"), "air"),
    Option(
        "cop", "its COP in mid-band, for air at 2 °C", _as(Annotated[Number, Field(ge=1, le=10)]), "3", False
    ),
    Option("boiler_kw", "the power of an electric boiler in kW", _SIZE, "", False),
    Option("fuel_boiler_kw", "the heat of a gas, oil or pellet boiler in kW, if there is one", _SIZE, ""),
    Option("fuel", "what that burns: gas, oil, pellets", _one_of("gas", "oil", "pellets"), "gas", False),
    Option("fuel_price", "the price of a kWh of that fuel", _as(NonNegative), "0.13", False),
    Option("price", "the price of a kWh of electricity", _as(Number), "0.30"),
    Option("night_price", "its price from 22:00 to 06:00", _as(Number), "", False),
    Option("pv_kw", "the peak power of photovoltaics in kW, if there are any", _SIZE, ""),
    Option("feed_in_price", "what a kWh of their surplus earns", _as(Number), "0", False),
    Option("peak_price", "the monthly charge for a kW of peak import, if there is one", _as(NonNegative), ""),
    Option(
        "load_kw",
        "with either of these, the mean of all other electric load in kW",
        _as(NonNegative),
        "0",
        False,
    ),
    Option("currency", "the currency", _as(Name), "CHF"),
    Option(
        "endpoint", "the PLC's address; the default is the emulator's", _endpoint, "opc.tcp://127.0.0.1:4840"
    ),
    Option("nodes", "how the node ids begin that the spreadsheet does not give", _prefix, "ns=2;s=", False),
)


def add_options(parser: argparse.ArgumentParser) -> None:
    for option in OPTIONS:
        default = f" (default: {option.default})" if option.default else ""
        parser.add_argument(option.flag, help=option.meaning + default)


def answers_of(args: argparse.Namespace) -> argparse.Namespace:
    """Return every option's value, and under `assumed` the names of those that were left at their default.

    If a required flag is missing and a person is there, ask.
    """
    texts = {one.name: text for one in OPTIONS if (text := getattr(args, one.name)) is not None}
    values = {one.name: one.read(texts[one.name]) for one in OPTIONS if one.name in texts}
    left = [option for option in OPTIONS if option.name not in values]
    missing = [option.flag for option in left if option.default is REQUIRED]
    if missing and not sys.stdin.isatty():
        raise InputError(f"give {', '.join(missing)}, or run this in a terminal to be asked")
    assumed = set()
    for option in left:
        if not (text := _ask(option) if missing and option.asked else ""):
            assumed.add(option.name)
        values[option.name] = option.read(text or option.default or "")
    return argparse.Namespace(**values, assumed=assumed)


def _ask(option: Option) -> str:
    """Return a valid answer, or none for the default."""
    while True:
        default = f" [{option.default}]" if option.default else ""
        print(
            f"{option.meaning[0].upper()}{option.meaning[1:]}{default}: ", end="", file=sys.stderr, flush=True
        )
        if not (line := sys.stdin.readline()):
            raise InputError("no answer was given, and nothing was written", file=option.flag)
        try:
            if line.strip():
                option.read(line)
            elif option.default is REQUIRED:
                continue
            return line.strip()
        except InputError as error:
            print(f"  {error.cause}", file=sys.stderr)
