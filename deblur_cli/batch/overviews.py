"""The two files that cover a whole run: its table and its review page."""

import csv
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.batch.outputs import drafts_of, publish, writing
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats.report import cell_of, csv_bytes
from deblur_cli.parameters import per_axis_text
from deblur_cli.wording import printable

# One row for each file of a run.


_PARAMETERS = ("tau", "sigma", "noise_std", "beta")
_METRICS = ("rel_err", "psnr", "ssim", "input_rel_err", "input_psnr", "input_ssim")


def summary_row(outcome: Outcome, digits: int = 6) -> dict[str, Any]:
    """The file's row of the CSV. Values for several channels are parted by spaces."""
    report = outcome.report or {}

    def joined(key: str) -> str:
        values = (channel[key] for channel in report.get("channels", []) if channel.get(key) is not None)
        return " ".join(per_axis_text(value if isinstance(value, list) else [value], digits) for value in values)

    return {
        "input": str(outcome.job.source),
        "output": None if outcome.status == "failed" else str(outcome.job.target),
        "status": "missed" if outcome.missed else outcome.status,
        "rule": report.get("rule"),
        **{key: joined(key) for key in _PARAMETERS},
        **{key: (report.get("metrics") or {}).get(key) for key in _METRICS},
        "clipped_fraction": report.get("output", {}).get("clipped_fraction"),
        "seconds": report.get("seconds"),
        "warnings": " ".join(report.get("warnings", [])),
        "error": outcome.message,
        "scene": report.get("scene"),
        "confidence": joined("confidence"),
        "reason": " ".join(outcome.reasons),
        "gain": outcome.gain,
        "doubt": outcome.doubt,
    }


def lists_any(table: Path, jobs: Sequence[Job]) -> bool:
    """Whether this file is a summary of ours, with a row for one of these jobs."""
    with table.open(encoding="utf-8", errors="replace", newline="") as file, suppress(csv.Error):
        rows, names = csv.DictReader(file), {printable(cell_of(str(job.source))) for job in jobs}
        is_ours = {"input", "output", "status", *_PARAMETERS} <= set(rows.fieldnames or ())
        return is_ours and any(printable(row["input"]) in names for row in rows)
    return False


# The two files that cover a whole run: its table and its review page.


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
        from deblur_cli.plots.page import rows_in

        with writing(page):
            is_own[page] = bool(rows_in(page).keys() & {printable(str(job.source)) for job in jobs})
    if others := [path for path in is_own if not is_own[path]]:
        raise UsageError(
            f"{others[0]} already exists, and is not about these inputs. Remove it, or choose another name."
        )
    return set(is_own)
