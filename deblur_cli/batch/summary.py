"""One row for each file of a run."""

from typing import Any

from deblur_cli.basics.per_axis import per_axis_text
from deblur_cli.batch.order import Outcome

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
    }
