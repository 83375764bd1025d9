"""Gathering a run's outcomes into its review page."""

import os
from collections.abc import Iterable, Iterator

from deblur_cli.batch.inputs import blamed_on
from deblur_cli.batch.order import Order, Outcome
from deblur_cli.batch.repeat import repeating_command
from deblur_cli.formats import atomic
from deblur_cli.review.files import Entry, FilesPage


def reviewed(outcomes: Iterable[Outcome], order: Order) -> Iterator[Outcome]:
    """Yield the outcomes without their pictures, which go to the page. That is written after the last one."""
    page = FilesPage()
    for outcome in outcomes:
        command = (
            repeating_command(outcome.job, outcome.report, order)
            if outcome.status == "done" and outcome.report
            else None
        )
        page.add(
            Entry(
                os.fspath(outcome.job.source),
                outcome.word,
                outcome.report or {},
                outcome.message,
                command,
                list(outcome.pictures),
                outcome.reasons,
            )
        )
        yield outcome._replace(pictures=())
    assert order.outputs.html
    with blamed_on(f"cannot write {order.outputs.html}"):
        atomic.write_bytes(order.outputs.html, page.render())
