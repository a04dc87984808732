"""Keep the last good data of a file or a web service, and know their age and what went wrong."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ehubd.errors import InputError
from ehubd.forecast.cache_file import CacheFile, from_list, to_list
from ehubd.forecast.download import FetchError
from ehubd.forecast.steps import NOTHING, Stepped, Steps, filled
from ehubd.model.status import ForecastStatus
from ehubd.timeseries.series import Floats

MAX_FILE_BYTES = 128 * 2**20
RETRY_SECONDS = 600
UNFINISHED_SECONDS = 60
"""The wait after a request that the process did not live to see answered."""
QUICK_RETRIES = 12
LONGEST_BACKOFF_SECONDS = 6 * 3600
LONGEST_WAIT_SECONDS = 24 * 3600
FILE_GRACE_SECONDS = 3600
"""How long a file may be missing or broken, as while it is rewritten, before its forecast is dropped."""
_KEPT_DAYS = 16


@dataclass(frozen=True)
class Issue:
    """A source's data, and when it made them, in POSIX seconds."""

    stepped: Stepped
    time: float


class Feed(ABC):
    """One source. `refresh` swaps whole values, so other threads may read at any time."""

    def __init__(self, source: str, max_age_hours: float | None) -> None:
        self.source = source
        self.issue: Issue | None = None
        self._max_age_hours = max_age_hours
        self._problem = ""

    def restore(self) -> None:  # noqa: B027
        """Take up what an earlier run left on disk."""

    @abstractmethod
    def refresh(self, now: datetime) -> None:
        """Read the source if that is due. Its faults show in `status`."""

    @abstractmethod
    def check(self) -> Sequence[str]:
        """Say how a local file is read, or raise InputError if one that the source needs cannot be."""

    def usable(self, now: datetime) -> Stepped:
        """Return the data, unless they are too old."""
        issue = self.issue
        return NOTHING if issue is None or self._too_old(now) else issue.stepped

    def status(self, now: datetime, *, gap: str = "", fallback: str | None = None) -> ForecastStatus:
        """Describe the source; `gap` says what its data lack, and `fallback` what replaced them."""
        issue = self.issue
        if issue is None:
            gap = "" if self._problem else "it has not been read yet"
        elif self._too_old(now):
            gap = f"the forecast is older than {self._max_age_hours:g} h"
        return ForecastStatus(
            source=fallback or self.source,
            stale=fallback is not None,
            age_seconds=issue and max(0.0, now.timestamp() - issue.time),
            problem="; ".join(filter(None, (*self._problems(), gap))),
        )

    def _problems(self) -> Sequence[str]:
        return (self._problem,)

    def _too_old(self, now: datetime) -> bool:
        issue, hours = self.issue, self._max_age_hours
        return bool(issue and hours and now.timestamp() - issue.time > 3600 * hours)


class FileFeed(Feed):
    """A file that is read again whenever it changes."""

    def __init__(
        self,
        path: Path,
        read: Callable[[], Stepped],
        max_age_hours: float | None = None,
        *,
        lasting: bool = False,
    ) -> None:
        """With `lasting`, what the file once said stays true without it, as prices do."""
        super().__init__("file", max_age_hours)
        self._path, self._read, self._lasting = path, read, lasting
        self._seen: tuple[int, ...] | None = None
        self._good_at = 0.0

    def check(self) -> Sequence[str]:
        self._stat()
        return self._read().notes

    def refresh(self, now: datetime) -> None:
        try:
            self._read_if_changed(now)
            self._problem, self._good_at = "", now.timestamp()
        except InputError as error:
            self._problem, self._seen = str(error), None
            if not self._lasting and abs(now.timestamp() - self._good_at) > FILE_GRACE_SECONDS:
                self.issue = None

    def _stat(self) -> os.stat_result:
        try:
            stat = self._path.stat()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", file=self._path) from None
        if not self._path.is_file():  # a pipe could block for ever
            raise InputError("is not a regular file", file=self._path)
        return stat

    def _read_if_changed(self, now: datetime) -> None:
        stat = self._stat()
        if (mark := (stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size)) != self._seen:
            # The file system keeps the machine's time, which an emulated run does not follow.
            age_seconds = max(0.0, time.time() - stat.st_mtime)
            self.issue, self._seen = Issue(self._read(), now.timestamp() - age_seconds), mark


@dataclass(frozen=True)
class Service:
    """How to get data over the network."""

    name: str
    fetch: Callable[[datetime, Issue | None], Issue]
    """Takes the time and the issue at hand, which it may return if there is no newer one."""
    refresh_minutes: float
    identity: str
    """Changes with any setting that changes the data."""
    check: Callable[[], object] = lambda: None


class WebFeed(Feed):
    """A service that is asked at intervals, with its data and its back-off on disk."""

    def __init__(
        self, service: Service, steps: Steps, store: CacheFile, max_age_hours: float | None = None
    ) -> None:
        super().__init__(service.name, max_age_hours)
        self._service, self._steps, self._store = service, steps, store
        self._back_off_store = store.beside("back-off")
        self._identity = f"{service.identity}/{steps.seconds}"
        self._asked_at: float | None = None
        self._wait_seconds = 60 * service.refresh_minutes
        self._passing_failures = self._lasting_failures = 0

    def check(self) -> Sequence[str]:
        self._service.check()
        return ()

    def restore(self) -> None:
        self._store.load(self._take_up)
        self._back_off_store.load(self._take_up_back_off)

    def refresh(self, now: datetime) -> None:
        # Calls come once a step with some jitter, which must not put a fetch off by a whole step.
        if self._asked_at is not None and 0 <= now.timestamp() - self._asked_at < 0.95 * self._wait_seconds:
            return
        self._asked_at = now.timestamp()
        self._keep_back_off(UNFINISHED_SECONDS)
        try:
            issue = self._service.fetch(now, self.issue)
            kept = Issue(self._merged(issue.stepped, now), issue.time)
        except InputError as error:
            self._wait_seconds = self._back_off(error)
            later = self._wait_seconds > 60 * self._service.refresh_minutes
            self._problem = str(error) + (
                f" (next try after {self._wait_seconds / 3600:.2g} h)" if later else ""
            )
            self._keep_back_off(self._wait_seconds)
            return
        self.issue, self._problem = kept, ""
        self._wait_seconds = 60 * self._service.refresh_minutes
        self._passing_failures = self._lasting_failures = 0
        self._store.save(lambda: self._document(kept))
        self._back_off_store.remove()

    def _back_off(self, error: InputError) -> float:
        """Return the wait after a failure: short if a retry may mend it, and else twice as long each time."""
        usual = 60 * self._service.refresh_minutes
        if isinstance(error, FetchError) and error.passing:
            self._passing_failures += 1
            wait = min(usual, RETRY_SECONDS) if self._passing_failures <= QUICK_RETRIES else usual
        else:
            wait = max(usual, min(usual * 2 ** min(self._lasting_failures, 10), LONGEST_BACKOFF_SECONDS))
            self._lasting_failures += 1
        asked = error.wait_seconds if isinstance(error, FetchError) else 0
        return float(max(wait, min(asked, LONGEST_WAIT_SECONDS)))

    def _keep_back_off(self, wait_seconds: float) -> None:
        document = {
            "identity": self._identity,
            "asked": self._asked_at,
            "wait_seconds": wait_seconds,
            "passing_failures": self._passing_failures,
            "lasting_failures": self._lasting_failures,
            "problem": self._problem,
        }
        self._back_off_store.save(lambda: document)

    def _take_up_back_off(self, document: dict[str, Any]) -> None:
        if document["identity"] == self._identity:
            keys = ("asked", "wait_seconds", "passing_failures", "lasting_failures")
            asked, wait_seconds, passing, lasting = (int(document[key]) for key in keys)
            self._problem = str(document["problem"])
            self._asked_at, self._wait_seconds = asked, min(wait_seconds, LONGEST_WAIT_SECONDS)
            self._passing_failures, self._lasting_failures = passing, lasting

    def _problems(self) -> Sequence[str]:
        return self._problem, self._store.problem

    def _merged(self, new: Stepped, now: datetime) -> Stepped:
        """Keep earlier values where a reply has none: those of the past, and all that never age."""
        past = _KEPT_DAYS * self._steps.per_day
        first, old = self._steps.slot(now) - past, self.usable(now)
        values: dict[str, Floats] = {}
        for name in new.values:
            fresh, earlier = new.window(name, first, 2 * past), old.window(name, first, 2 * past)
            if self._max_age_hours:
                earlier[past:] = np.nan
            values[name] = filled(fresh, earlier)
        return Stepped(first, values, new.notes)

    def _document(self, issue: Issue) -> dict[str, Any]:
        return {
            "identity": self._identity,
            "issued": issue.time,
            "fetched": self._asked_at,
            "first_step": issue.stepped.first,
            "values": {name: to_list(values) for name, values in issue.stepped.values.items()},
        }

    def _take_up(self, document: dict[str, Any]) -> None:
        if document["identity"] == self._identity:
            values = {name: from_list(values) for name, values in document["values"].items()}
            issued, fetched = int(document["issued"]), int(document["fetched"])
            self.issue, self._asked_at = Issue(Stepped(int(document["first_step"]), values), issued), fetched


def coverage_gap(values: Floats, what: str) -> tuple[str, bool]:
    """Say what a forecast lacks, and whether that makes it stale: the first step, or most steps."""
    missing = np.isnan(values)
    if not missing.any():
        return "", False
    stale = bool(missing[0] or missing.mean() > 0.5)
    return f"no {what} for {np.count_nonzero(missing)} of the next {len(values)} steps", stale
