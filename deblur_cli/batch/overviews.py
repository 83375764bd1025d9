"""The two files that cover a whole run: its table and its review page."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from deblur_cli.basics.text import printable
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.batch.outputs import drafts_of, publish, writing
from deblur_cli.batch.summary import lists_any, summary_row
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats.report import csv_bytes


def recorded(outcomes: Iterable[Outcome], jobs: list[Job], order: Order) -> list[Outcome]:
    """The outcomes in the order of the jobs, after the table and the page are written. Their pictures stay there."""
    table, page, review, finished = order.outputs.summary, order.outputs.html, None, {}
    with drafts_of([table, page]) as drafts:
        renewed = _renewed(jobs, order) if order.outputs.skip_existing else set()

        def write(path: Path, data: bytes) -> None:
            publish(drafts, path, data, may_replace=order.outputs.overwrite or path in renewed)

        if page:
            from deblur_cli.batch.reviewing import Review

            review = Review(jobs, order, page)
        try:
            for outcome in outcomes:
                if review:
                    review.add(outcome)
                finished[outcome.job] = outcome._replace(pictures=())
        except KeyboardInterrupt:
            if page and review and finished:  # the run that resumes this one could not draw those pictures
                with suppress(DeblurError):
                    write(page, review.render())
            raise
        if table:
            write(table, csv_bytes([summary_row(finished[job]) for job in jobs]))
        if page and review:
            write(page, review.render())
    return [finished[job] for job in jobs]


def _renewed(jobs: list[Job], order: Order) -> set[Path]:
    """The table and the page that an earlier run wrote for these inputs. Any other file of such a name is refused."""
    is_own = {}
    if (table := order.outputs.summary) and table.exists():
        with writing(table):
            is_own[table] = lists_any(table, jobs)
    if (page := order.outputs.html) and page.exists():
        from deblur_cli.review.files import rows_in

        with writing(page):
            is_own[page] = bool(rows_in(page).keys() & {printable(str(job.source)) for job in jobs})
    if others := [path for path in is_own if not is_own[path]]:
        raise UsageError(
            f"{others[0]} already exists, and is not about these inputs. Remove it, or choose another name."
        )
    return set(is_own)
