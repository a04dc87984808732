"""Logs: one line an event on standard error, written so that control never waits for them."""

import atexit
import json
import logging
import os
import select
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import structlog
from structlog.typing import EventDict, Processor

MAX_WAITING_LINES = 2000
REPEAT_SECONDS = 600.0
"""A library may log from one place in its code once in this time."""
FLUSH_SECONDS = 2.0


class _Writer:
    """Writes lines to a descriptor from its own thread, and counts those that it has to drop."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: deque[tuple[str, int]] = deque()
        self._changed = threading.Condition()  # re-entrant, since a signal handler may log
        self._lost = 0
        threading.Thread(target=self._drain, name="ehubd-logs", daemon=True).start()
        atexit.register(self.flush)

    def put(self, event: EventDict, render: Callable[[EventDict], str]) -> None:
        with self._changed:
            if len(self._lines) >= MAX_WAITING_LINES:
                self._lost += 1
                return
            lost, self._lost = self._lost, 0
            self._lines.append((render({**event, "lost_lines": lost} if lost else event), lost))
            self._changed.notify_all()

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, FLUSH_SECONDS)

    def _drain(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                line, lost_before = self._lines[0]
            written = self._write(f"{line}\n".encode(errors="backslashreplace"))
            with self._changed:
                self._lines.popleft()
                self._lost += 0 if written else 1 + lost_before
                self._changed.notify_all()

    def _write(self, data: bytes) -> bool:
        # Not through sys.stderr: a thread stuck there holds a lock that the interpreter needs to exit.
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:
                return False
        return True


_writer = cache(_Writer)


def _json(logger: object, method: str, event: EventDict) -> str:
    try:
        return json.dumps(event, default=str, allow_nan=False)
    except (TypeError, ValueError):  # JSON has no NaN, and only text as keys
        return json.dumps({key: str(value) for key, value in event.items()})


def _output(renderer: Processor) -> Processor:
    """Return the last processor of the chain, which hands an event over for writing."""

    def render(event: EventDict) -> str:
        return str(renderer(None, "", event))

    def output(logger: object, method: str, event: EventDict) -> EventDict:
        with suppress(Exception):
            if sys.stderr is sys.__stderr__:
                _writer(2).put(event, render)
            elif sys.stderr:  # a caller has redirected it, for instance around a progress bar
                print(render(event), file=sys.stderr)
        raise structlog.DropEvent

    return output


class _Libraries(logging.Handler):
    """Passes on what libraries log, and holds back repeats."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._places: dict[tuple[str, int], tuple[float, int]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        place, now = (record.pathname, record.lineno), time.monotonic()
        quiet_until, repeats = self._places.get(place, (now, 0))
        if now < quiet_until:
            self._places[place] = quiet_until, repeats + 1
            return
        self._places[place] = now + REPEAT_SECONDS, 0
        fields = {"library": record.name, "repeats": repeats, "exc_info": record.exc_info}
        with suppress(Exception):
            structlog.get_logger().log(
                min(record.levelno // 10 * 10, logging.CRITICAL),
                record.getMessage(),
                **{key: value for key, value in fields.items() if value},
            )


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: object = None,
    line: str | None = None,
) -> None:
    text = f"{category.__name__}: {message}"
    record = logging.LogRecord("warnings", logging.WARNING, filename, lineno, text, None, None)
    logging.getLogger().handle(record)


def configure_logging(level: str = "info") -> None:
    """Log to standard error, as JSON unless it is a terminal.

    Libraries stay at `warning` whatever the level: asyncua's debug lines hold the password.
    """
    renderer: Processor = _json
    if sys.stderr is not None and sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(
            colors=not os.environ.get("NO_COLOR"), exception_formatter=structlog.dev.plain_traceback
        )
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            _output(renderer),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level.lower()),
        logger_factory=structlog.ReturnLoggerFactory(),
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_Libraries()], force=True)
    warnings.showwarning = _show_warning
