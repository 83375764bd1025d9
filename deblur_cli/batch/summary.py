"""One row for each file of a run."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from deblur_cli.basics.per_axis import per_axis_text
from deblur_cli.basics.text import printable
from deblur_cli.batch.order import Job, Outcome
from deblur_cli.formats.report import cell_of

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
