"""Putting outcomes and sweeps into words and tables."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from deblur_cli.batch.order import Outcome
from deblur_cli.cli.terminal import print_fields, print_table
from deblur_cli.kernels.families import kernel_text
from deblur_cli.measure.reasons import Reason
from deblur_cli.parameters import per_axis_text
from deblur_cli.report.figures import length_unit, measured_text

_MOST_ROWS = 40  # a longer closing table lists only the files that need attention
_BAD = "failed", "missed"
_PHOTONS = ": background {background:.4g}, gain {camera_gain:.3g}, mollifier {mollifier:g} px, {rounds} iterations"
_LEARNED = {
    "weights": ": a network weighs linear filters",
    "pixels": ": a network weighs filters and cleans the result",
}
_CANDIDATE = "{expected_gain:+.1f} dB, confidence {confidence:.2f}: {description}, beta {beta:g}, error {kernel_error}%"
_METRICS = {"rel_err": ("rel. error", ".4g"), "psnr": ("PSNR", ".2f"), "ssim": ("SSIM", ".4f")}


def _text(value: Any, form: str = ".3g") -> str:
    if isinstance(value, list | tuple):
        return per_axis_text(value, 3)
    return "" if value is None else format(value, form) if isinstance(value, float) else str(value)


def print_outcome(outcome: Outcome, *, verbose: bool) -> None:
    """Print the summary of one file."""
    job, report = outcome.job, outcome.report
    if outcome.status == "skipped":
        print_fields(f"{job.source}: skipped, since {job.target} exists", [])
    elif report:
        fields = [field for index, _ in enumerate(report["channels"]) for field in _channel(report, index, verbose)]
        if exposures := report.get("exposures"):
            (sharpest,) = (one["name"] or f"frame {one['index'] + 1}" for one in exposures if one["sharpest"])
            used = sum(one["used"] for one in exposures)
            fields.insert(0, ("merged", f"{used} of {len(exposures)} exposures, on the sharpest: {sharpest}"))
        fields += _repeat(report)
        if metrics := report["metrics"]:
            fields += [
                (name, f"{_text(metrics[f'input_{key}'], form)} -> {_text(metrics[key], form)}")
                for key, (name, form) in _METRICS.items()
            ]
            fields.append(("gain", f"{_text(outcome.gain, '+.2f')} dB"))
        if verbose:
            fields += [("border", report["boundary"]), ("clipped", f"{report['output']['clipped_fraction']:.3%}")]
        print_fields(
            f"{job.source} -> {job.target} ({'copied, ' * (outcome.word == 'copied')}{report['seconds']:.2f} s)",
            fields + ([("report", str(job.report))] if job.report else []),
        )


def _channel(report: Mapping[str, Any], index: int, verbose: bool) -> Iterator[tuple[str, str]]:
    """Yield the summary's names and texts for one channel."""
    channel = report["channels"][index]
    if len(report["channels"]) > 1:
        yield "channel", str(index + 1)
    source = channel["kernel_source"].replace("psf", "given")
    if decision := channel.get("decision"):
        yield "decision", Reason(decision["reason"]).summary
        source = "from the file" if decision["kernel_from"] == "file" else source
    if channel.get("scene"):
        yield "scene", channel["scene"]
    yield "kernel", f"{kernel_text(channel, length_unit(report))} ({source})"
    if any(channel.get("target_fwhm") or ()):
        yield "target", f"FWHM {_text(channel['target_fwhm'])} {length_unit(report)}".rstrip()
    if channel["beta"] or channel["noise_std"]:
        yield (
            "noise",
            f"{channel['noise_std']:.3g} grey levels ({channel['noise_source'] if report['rule'] else 'added'})",
        )
    if gain := channel.get("camera_gain"):
        yield "photons", f"{gain:.3g} ADU each"
    if channel["beta"] and channel.get("learned", "nothing") == "nothing" and (verbose or "photons" not in channel):
        yield "beta", f"{channel['beta']:.3g} {length_unit(report)} ({report['rule']})".replace("  ", " ")
    if channel.get("solver") not in (None, "linear"):
        found = channel.get("photons")
        yield (
            "solver",
            channel["solver"] + (_PHOTONS.format(**found) if found else _LEARNED.get(channel.get("learned"), "")),
        )
    if measured := channel.get("measured"):
        yield "measured", measured_text(measured, length_unit(report))
    is_measured = report["metrics"] or (decision and decision["reason"] in ("explained", "partly_explained"))
    if channel["beta"] and channel.get("confidence") is not None and not is_measured:  # which says more
        yield "confidence", f"{channel['confidence']:.2f} that it is better than the input"
    if verbose:
        yield from ((key, _text(channel[key])) for key in ("delta", "residual") if channel[key] is not None)
        yield "pixel", _text(channel["pixel_size"])
        if estimate := channel.get("estimate"):
            yield "estimate", ", ".join(f"{key} {_text(value)}" for key, value in estimate.items() if value is not None)
        for tried in sorted(channel.get("candidates", []), key=lambda entry: -entry["expected_gain"]):
            yield (
                "chosen" if tried["chosen"] else "tried",
                _CANDIDATE.format(**tried) + (", linear RGB" if tried["linear_light"] else ""),
            )


def _repeat(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if report["repeat"]:
        yield "to repeat", report["repeat"]
    elif any(
        channel.get("estimate") and channel["beta"] and not channel["repeat"] and channel["kernel"] != "heat"
        for channel in report["channels"]
    ):
        yield "to repeat", "add --save-psf FILE, which keeps the kernel"


def print_closing_table(outcomes: Sequence[Outcome], seconds: float) -> None:
    counts = Counter(
        "skipped and doubted" if outcome.word == "skipped" and outcome.doubt else outcome.word for outcome in outcomes
    )
    listed = [outcome for outcome in outcomes if len(outcomes) <= _MOST_ROWS or outcome.doubt or outcome.word in _BAD]
    folder = os.path.commonpath([os.path.abspath(outcome.job.source.parent) for outcome in outcomes])
    if listed:
        headings = ["file", "status", "blur", "warnings", "gain", *(name for name, _ in _METRICS.values()), "doubt"]
        print_table(headings, [_closing_row(outcome, folder) for outcome in listed])
    print(f"{len(outcomes)} files in {seconds:.1f} s: " + ", ".join(f"{n} {status}" for status, n in counts.items()))


def _closing_row(outcome: Outcome, folder: str) -> list[str]:
    """A file's row in the table that closes a run over many."""
    report = outcome.report or {}
    restored = [channel for channel in report.get("channels", []) if channel["beta"] != 0 and "kernel" in channel]
    metrics = report.get("metrics") or {}
    return [
        os.path.relpath(outcome.job.source, folder),
        outcome.word,
        "; ".join(dict.fromkeys(kernel_text(channel, length_unit(report)) for channel in restored)),
        str(len(report.get("warnings", [])) or ""),
        _text(outcome.gain, "+.2f"),
        *(_text(metrics.get(key), form) for key, (_, form) in _METRICS.items()),
        outcome.doubt,
    ]


def print_sweep(report: Mapping[str, Any], *, verbose: bool) -> None:
    """Print the table of a sweep."""
    columns = {name: name.replace("_", " ") for name in ("rule", *report["varied"], "sigma", "tau")}
    rows = report["rows"]
    if any(row.get("kernel_source") == "estimated" and row["kernel"] != "heat" for row in rows):
        # Its sigma is only that of the nearest Gaussian.
        rows = [
            {**row, "sigma": None, "tau": None, "blur": row.get("kernel") and kernel_text(row, "px")} for row in rows
        ]
        columns["blur"] = "kernel"
    if any(row["channel"] for row in rows):
        columns = {"channel": "channel"} | columns
    if report["simulate"]:
        measured = {
            "noise": "noise %",
            "beta_mean": "mean beta",
            "rel_err_mean": "mean rel. error",
            "rel_err_var": "variance",
        }
    else:
        measured = {"beta": "beta", "auto_beta": "auto beta", "residual": "residual"} | {
            k: v[0] for k, v in _METRICS.items()
        }
    _print_rows(rows, columns | measured | ({"noise_std": "noise std", "delta": "delta"} if verbose else {}))
    if report["rates"]:
        print("\nSlopes of ln(error):")
        slopes = {"power_slope": "on ln(delta)", "power_r2": "R2", "log_slope": "on ln(-ln delta)", "log_r2": "R2"}
        _print_rows(report["rates"], columns | {"beta": "beta"} | slopes)


def _print_rows(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, str]) -> None:
    forms = {key: form for key, (_, form) in _METRICS.items()} | {"rel_err_mean": ".4g"}
    rows = [{**row, "channel": row["channel"] + 1} for row in rows]
    print_table(
        list(columns.values()), [[_text(row.get(key), forms.get(key, ".3g")) for key in columns] for row in rows]
    )
