"""What a report is made of. Every string is shown as plain text; NaN and None leave a gap in a curve."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, tzinfo
from typing import Any, Literal

from numpy.typing import NDArray

Values = Sequence[float | None] | NDArray[Any]
Positions = Sequence[float] | Sequence[datetime] | NDArray[Any]
"""In rising order. On a time axis, aware datetimes or POSIX seconds."""


@dataclass(frozen=True)
class Line:
    """A curve. Lines with the same label share a colour and a legend entry."""

    label: str
    x: Positions
    y: Values
    _: KW_ONLY
    steps: bool = False
    """Hold each value until the next x. One more x than y closes the last step."""
    dashed: bool = False
    points: bool = False
    filled: bool = False
    """Shade the area down to zero."""
    group: str = ""
    """Stands in for the label when a chart has too many lines to tell apart: a room's building."""
    color: int | None = None
    """A place in the palette, to keep one colour across lines or charts."""


@dataclass(frozen=True)
class Band:
    """A shaded range, such as a comfort band."""

    label: str
    x: Positions
    low: Values | float
    high: Values | float
    _: KW_ONLY
    steps: bool = False


@dataclass(frozen=True)
class Limit:
    """A horizontal rule."""

    label: str
    y: float


@dataclass(frozen=True)
class Marker:
    """A vertical rule, such as the present moment."""

    label: str
    x: float | datetime


@dataclass(frozen=True)
class Span:
    """A shaded stretch of the x axis, such as the time a fault lasted."""

    label: str
    start: float | datetime
    end: float | datetime


Layer = Line | Band | Limit | Marker | Span


@dataclass(frozen=True)
class Chart:
    """One pair of axes. With a time zone x is time; without, plain numbers."""

    title: str
    unit: str
    layers: Sequence[Layer]
    _: KW_ONLY
    timezone: tzinfo | None = None
    x_label: str = ""
    log_x: bool = False
    log_y: bool = False
    from_zero: bool = False
    wide: bool = False
    """Take the page's whole width. Other charts stand in pairs."""
    note: str = ""


@dataclass(frozen=True)
class Verdict:
    """A table cell with a pass or fail mark."""

    passed: bool
    text: str = ""


@dataclass(frozen=True)
class Table:
    """Rows under a header. Columns of numbers are aligned right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Verdict]]
    _: KW_ONLY
    note: str = ""
    unfolded: int | None = None
    """Show so many rows, and the rest on a click."""


@dataclass(frozen=True)
class Strips:
    """A coloured strip of time for each of many rooms, where curves would hide each other."""

    title: str
    edges: Positions
    """The start of each value's interval, and the end of the last."""
    rows: Sequence[tuple[str, Values]]
    """A label, and by how many kelvins the room is above its band, or below it if negative."""
    _: KW_ONLY
    timezone: tzinfo
    note: str = ""
    unfolded: int | None = None
    """Show so many rows, and the rest on a click."""


@dataclass(frozen=True)
class Figure:
    """A headline figure."""

    label: str
    value: str
    unit: str = ""
    _: KW_ONLY
    detail: str = ""
    good: bool | None = None
    """Show it as good or as bad news."""


@dataclass(frozen=True)
class Figures:
    """A row of headline figures."""

    items: Sequence[Figure]


@dataclass(frozen=True)
class Heading:
    """The start of a section."""

    text: str


@dataclass(frozen=True)
class Note:
    """A paragraph, or a warning that stands out."""

    text: str
    kind: Literal["plain", "warning"] = "plain"


Block = Chart | Table | Strips | Figures | Heading | Note


@dataclass(frozen=True)
class Report:
    """A page."""

    title: str
    subtitle: str
    blocks: Sequence[Block]
    _: KW_ONLY
    refresh_seconds: int | None = None
