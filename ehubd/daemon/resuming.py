"""Take up, at a start, what the journal holds. Whatever part of that fails costs only itself."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import structlog

from ehubd.daemon.tally import COST_DAYS, Tally
from ehubd.loop.resume import Resume
from ehubd.site import Site
from ehubd.telemetry import journal

LEAST: dict[str, Any] = {"estimator": {}}
"""A valid `Resume` that holds nothing."""

log = structlog.get_logger()


class Resuming:
    """One start's reading of the journal."""

    def __init__(
        self, site: Site, path: Path, now: datetime, tally: Tally, restore: Callable[[Resume], None]
    ) -> None:
        self._site, self._path, self._now, self._tally, self._restore = site, path, now, tally, restore
        self._damage = tally.damage
        self._saved = Resume.model_validate(LEAST)

    def run(self) -> None:
        steps = {
            "state": self._take_state,
            "peaks": self._recover_peaks,
            "costs": self._take_costs,
            "last day": self._take_last_day,
        }
        for part, step in steps.items():
            try:
                step()
            except Exception as error:  # no journal may keep the daemon from starting
                log.warning("not resuming from the journal", part=part, problem=str(error))

    def _take_state(self) -> None:
        keys = [key for key in Resume.model_fields if key != "version"]
        document = journal.read_resume(self._path, self._damage, keys)
        if document is None or self._try(LEAST | document):
            return
        self._damage.note("resume", 1)
        # A newer release's document fails every try, by its version.
        kept = LEAST | {"version": document.get("version", 1)}
        for key, value in document.items():
            if self._try(kept | {key: value}):
                kept[key] = value
        self._restore(self._saved)

    def _try(self, document: dict[str, Any]) -> bool:
        try:
            self._restore(saved := Resume.model_validate(document))
        except Exception:  # a plan, say, can be valid and still be nonsense
            return False
        self._saved = saved
        return True

    def _recover_peaks(self) -> None:
        """Where the saved state lacks this month's peak, take it from the cycles and the usage."""
        first = self._now.astimezone(self._site.zone_info).replace(
            day=1, hour=0, minute=0, second=0, microsecond=0
        )
        month, peaks_kw = f"{first:%Y-%m}", dict(self._saved.peaks_kw)
        billed = {
            device.subject(name): (name, device)
            for name, hub in self._site.hubs.items()
            for device in hub.devices.values()
            if device.peak_price()
        }
        if not (lacking := [subject for subject in billed if month not in peaks_kw.get(subject, {})]):
            return
        cycles = journal.read_cycles(self._path, first, self._now, self._damage, last_first=True)
        hubs = next((cycle.snapshot.hubs for cycle in cycles if cycle.snapshot), {})
        for subject in lacking:
            name, device = billed[subject]
            peak_kw = hubs[name].of(device).month_peak_kw if name in hubs else 0.0
            if len(billed) == 1:  # its charges then show what was added after the last cycle too
                steps = journal.stream_usage(self._path, first, self._now, self._damage)
                charged = sum(usage.peak_cost for usage in steps if usage.middle >= first)
                peak_kw = max(peak_kw, charged / device.peak_price())
            if peak_kw > 0:
                peaks_kw[subject] = {**peaks_kw.get(subject, {}), month: peak_kw}
        if peaks_kw != self._saved.peaks_kw:
            self._restore(self._saved.model_copy(update={"peaks_kw": peaks_kw}))

    def _take_costs(self) -> None:
        since = self._now - timedelta(days=COST_DAYS)
        for usage in journal.stream_usage(self._path, since, self._now, self._damage):
            self._tally.add_usage(usage, self._site)

    def _take_last_day(self) -> None:
        for cycle in journal.read_cycles(self._path, self._now - timedelta(days=1), self._now, self._damage):
            self._tally.add(cycle, self._site)
