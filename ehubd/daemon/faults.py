"""The current faults. Each is logged and recorded once when it begins and once when it clears."""

from collections.abc import Callable, Mapping

import structlog

from ehubd.clock import Clock
from ehubd.model.status import Event

MAX_CAUSES = 4
"""A lasting fault is logged again for a new cause, as when a server is back but refuses the login."""

log = structlog.get_logger()


class Faults:
    """Faults by kind and subject."""

    def __init__(self, clock: Clock, record: Callable[[Event], None]) -> None:
        self._clock = clock
        self._record = record
        self._active: dict[str, dict[str, Event]] = {}
        self._causes: dict[tuple[str, str], set[str]] = {}

    @property
    def active(self) -> tuple[Event, ...]:
        return tuple(event for events in self._active.values() for event in events.values())

    def set(self, kind: str, problem: str) -> None:
        """Raise the one fault of a kind, or clear it if `problem` is empty."""
        self.set_all(kind, {"": problem})

    def set_all(self, kind: str, problems: Mapping[str, str]) -> None:
        """Make these, by subject, the only faults of a kind. An empty problem is none."""
        active = self._active.setdefault(kind, {})
        for subject in [subject for subject in active if not problems.get(subject)]:
            message = active.pop(subject).message
            log.info("fault cleared", kind=kind, subject=subject, problem=message)
            self._record(
                Event(time=self._clock.now(), kind=kind, subject=subject, message=message, cleared=True)
            )
        for subject, problem in problems.items():
            if problem and subject not in active:
                log.warning("fault", kind=kind, subject=subject, problem=problem)
                active[subject] = Event(time=self._clock.now(), kind=kind, subject=subject, message=problem)
                self._record(active[subject])
                self._causes[kind, subject] = {problem}
            elif problem and problem != active[subject].message:
                active[subject] = active[subject].model_copy(update={"message": problem})
                if self._is_new_cause(kind, subject, problem):
                    log.warning("fault has another cause", kind=kind, subject=subject, problem=problem)
                    self._record(Event(time=self._clock.now(), kind=kind, subject=subject, message=problem))

    def note(self, kind: str, message: str, *, subject: str = "", warn: bool = False) -> None:
        """Log and record something that happened and is over."""
        (log.warning if warn else log.info)(message, kind=kind, **({"subject": subject} if subject else {}))
        self._record(Event(time=self._clock.now(), kind=kind, subject=subject, message=message))

    def _is_new_cause(self, kind: str, subject: str, problem: str) -> bool:
        causes = self._causes[kind, subject]
        if problem in causes or len(causes) >= MAX_CAUSES:
            return False
        causes.add(problem)
        return True
