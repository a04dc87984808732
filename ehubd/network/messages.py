"""Every message between an owner and a coordinator: one JSON object, with its arrays in base64.

An array is little-endian 64-bit floats, with a row for each of the owner's links and a column a step.
"""

import json
from contextlib import suppress
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from ehubd.config.schema import Name
from ehubd.planning.protocol import Stage
from ehubd.statement import Flags, Floats, Side

VERSION = 1
MAX_BYTES = 8 * 2**20
"""The most that NATS recommends for one message."""
MAX_VALUE = 1e12
MAX_FLOW_KW = 1e7

M = TypeVar("M")


class BadMessage(ValueError):
    """A message that must be ignored."""


def _finite(data: bytes) -> bytes:
    if len(data) % 8 or not (np.abs(np.frombuffer(data, "<f8")) <= MAX_VALUE).all():
        raise ValueError("expected finite numbers")
    return data


Packed = Annotated[bytes, AfterValidator(_finite)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
Ticket = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]


def pack(values: Floats) -> bytes:
    """Return an array as a message holds it."""
    return values.astype("<f8", copy=False).tobytes()


def unpack(data: bytes, *shape: int) -> Floats:
    """Return a message's array, or raise BadMessage if it has another size."""
    try:
        return np.frombuffer(data, "<f8").reshape(shape).astype(float)
    except ValueError:
        raise BadMessage(f"holds {len(data) // 8} values where the shape is {shape}") from None


def flags(rows: tuple[int, ...], links: int) -> Flags:
    """Return a flag for each link from a list of rows, or raise BadMessage."""
    if any(row >= links for row in rows):
        raise BadMessage("names a link that the owner does not have")
    found = np.zeros(links, bool)
    found[list(rows)] = True
    return found


def rows_where(found: Flags) -> tuple[int, ...]:
    """Return the rows whose flag is set."""
    return tuple(np.flatnonzero(found).tolist())


class Record(BaseModel):
    """Anything that passes through the broker."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64"
    )

    version: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Message(Record):
    """Belongs to one round of one cycle."""

    cycle: Annotated[AwareDatetime, Field(gt=0, lt=2**34)]
    """The moment at which the plan applies. It is a name, and is never compared with a clock."""
    round: Count = 0
    """The number of the request, counted from 1; 0 before the first."""


class Call(Message):
    """A roll call. Nobody answers it, but the broker reports an owner that is not connected."""

    kind: Literal["call"] = "call"


class Ready(Message):
    """An owner wants a plan. It repeats this whenever the coordinator has been quiet for a while."""

    kind: Literal["ready"] = "ready"
    ticket: Ticket
    """Drawn anew for each cycle, so that nothing sent before can pass for a reply."""
    seconds: float = Field(gt=0, le=86400)
    """How long the owner can wait for an agreement."""
    step_minutes: Count
    horizon_steps: Count


class Ticketed(Message):
    """Belongs to one owner's ticket under one leader."""

    ticket: Ticket
    term: Count
    """Rises with each new leader. Owners obey only the highest that they have seen."""


class Wait(Ticketed):
    """The coordinator has the owner's ticket, and is busy with others."""

    kind: Literal["wait"] = "wait"


class Open(Ticketed):
    """The negotiation begins."""

    kind: Literal["open"] = "open"
    links: tuple[tuple[Name, Name], ...]
    """The hub and the building of each row."""


class Ask(Ticketed):
    """A Request, for one owner's links."""

    kind: Literal["ask"] = "ask"
    side: Side
    stage: Stage
    keep: Annotated[tuple[Count, ...], Field(max_length=2)]
    prices: Packed
    targets_kw: Packed
    penalties: Packed
    firm: tuple[Count, ...]


class Answer(Ticketed):
    """A Reply."""

    kind: Literal["answer"] = "answer"
    flows_kw: Packed
    cost: float = Field(ge=-1e18, le=1e18)


class Close(Ticketed):
    """An Agreement, without the others' costs."""

    kind: Literal["close"] = "close"
    keep: Annotated[tuple[Count, ...], Field(max_length=2)]
    prices: Packed
    flows_kw: Packed
    iterations: Count
    residual_kw: float = Field(ge=0)
    converged: bool
    absent: tuple[Count, ...]
    """The rows whose other end did not take part."""


class Dismiss(Ticketed):
    """There will be no agreement for this ticket."""

    kind: Literal["dismiss"] = "dismiss"
    reason: str = Field(max_length=300)


UP: TypeAdapter[Ready | Answer] = TypeAdapter(Annotated[Ready | Answer, Field(discriminator="kind")])
DOWN: TypeAdapter[Call | Wait | Open | Ask | Close | Dismiss] = TypeAdapter(
    Annotated[Call | Wait | Open | Ask | Close | Dismiss, Field(discriminator="kind")]
)


def decode(kinds: TypeAdapter[M], data: bytes) -> M:
    """Return a valid message of one of some kinds, or raise BadMessage."""
    try:
        message = kinds.validate_json(data, strict=True)
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        cause = f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}".lstrip(": ")
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            if (version := json.loads(data)["version"]) > VERSION:
                cause = f"this release of ehubd reads message versions up to {VERSION}, not {version}"
        raise BadMessage(cause[:200]) from None
    if isinstance(message, Record) and "version" not in message.model_fields_set:
        raise BadMessage("has no version")
    return message
