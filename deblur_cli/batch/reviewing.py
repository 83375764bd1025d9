"""Gathering a run's outcomes into its review page."""

import os
from contextlib import suppress
from pathlib import Path

from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.batch.repeat import repeating_command
from deblur_cli.plots.page import Entry, FilesPage, Shown, rows_in, shown_of
from deblur_cli.wording import printable


class Review:
    """The page of a run. A file that an earlier run did keeps the pictures that it has on that run's page."""

    def __init__(self, jobs: list[Job], order: Order, path: Path) -> None:
        self._order, self._page = order, FilesPage()
        self._earlier = _still_true(path, jobs) if order.outputs.skip_existing and path.exists() else {}

    def add(self, outcome: Outcome) -> None:
        name, report = os.fspath(outcome.job.source), outcome.report or {}
        earlier, pictures = self._earlier.pop(name, Shown()), list(outcome.pictures)
        command = repeating_command(outcome.job, report, self._order) if outcome.status == "done" else None
        shown = earlier if outcome.status == "skipped" else shown_of(report, pictures, command)
        self._page.add(Entry(name, outcome.word, report, outcome.message, shown, outcome.reasons))

    def render(self) -> bytes:
        """The page so far, with the earlier rows of the files that this run has not reached."""
        while self._earlier:
            name, shown = self._earlier.popitem()
            self._page.add(Entry(name, "skipped", {}, shown=shown))
        return self._page.render()


def _still_true(page: Path, jobs: list[Job]) -> dict[str, Shown]:
    """The page's rows of those jobs whose results are no newer than it is."""
    rows, written, kept = rows_in(page), page.stat().st_mtime_ns, {}
    for job in jobs:
        with suppress(KeyError, OSError):
            if job.target.stat().st_mtime_ns <= written:
                kept[os.fspath(job.source)] = rows[printable(os.fspath(job.source))]
    return kept
