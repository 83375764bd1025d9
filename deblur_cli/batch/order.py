"""What a run is to do: the order that all its files share, one job for each file, and how each ended."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from deblur_cli.basics.sizes import DECODED_LIMIT
from deblur_cli.basics.spelling import flag
from deblur_cli.basics.validation import at_most_one, check_count, check_number, given
from deblur_cli.decision.reasons import Reason
from deblur_cli.errors import UsageError
from deblur_cli.formats.streams import STANDARD
from deblur_cli.formats.table import PACKINGS, format_named
from deblur_cli.request.settings import Settings

_CHECKS = ("max_rel_err", "min_psnr", "min_ssim", "min_gain")
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


@dataclass(frozen=True)
class InputSpec:
    recursive: bool = False
    slices: bool = False
    data_range: float | None = None
    max_decoded_size: int = DECODED_LIMIT
    psf_path: tuple[Path, ...] = ()
    mask_path: Path | None = None

    def __post_init__(self) -> None:
        check_number("data_range", self.data_range)

    @property
    def files(self) -> list[Path]:
        """The files that are read beside the images."""
        return [*self.psf_path, *filter(None, [self.mask_path])]

    def describe(self) -> dict[str, Any]:
        """Its keys in the report's `options`."""
        psfs = [str(path) for path in self.psf_path]
        named: dict[str, Any] = {
            "psf": psfs[0] if len(psfs) == 1 else psfs,
            "mask": self.mask_path and str(self.mask_path),
        }
        named["slices"] = self.slices
        return {name: value for name, value in named.items() if value}


@dataclass(frozen=True)
class OutputSpec:
    output: Path | None = None
    output_dir: Path | None = None
    format: str | None = None
    dtype: str | None = None
    quality: int | None = None
    report: Path | None = None
    summary: Path | None = None
    plot: Path | None = None
    html: Path | None = None
    plot_region: tuple[int, ...] | None = None
    save_psf: Path | None = None
    overwrite: bool = False
    skip_existing: bool = False

    def __post_init__(self) -> None:
        at_most_one(self, "output", "output_dir")
        for name in ("output_dir", "report", "summary", "plot", "html", "save_psf"):
            if getattr(self, name) == STANDARD:
                raise UsageError(f"{flag(name)} cannot be standard output, which is for -o - or --json. Name a file.")
        if self.overwrite and self.skip_existing:
            raise UsageError("--overwrite and --skip-existing cannot be combined. Give one of them.")
        check_number("quality", self.quality, most=100)
        if self.quality and "jpeg" not in (self.format, self.output and format_named(self.output)):
            raise UsageError("--quality has no effect without JPEG output. Add --format jpeg, or leave it out.")
        if self.save_psf and (
            format_named(self.save_psf) not in ("tiff", "fits", "png") or self.save_psf.suffix.lower() in PACKINGS
        ):
            raise UsageError(f"--save-psf {self.save_psf} must end in .tif, .fits or .png.")
        if self.plot_region and not self.plot:
            raise UsageError("--plot-region has no effect without --plot. Add it, or leave --plot-region out.")
        if self.plot and self.plot.suffix.lower() not in PLOT_SUFFIXES:
            raise UsageError(f"--plot {self.plot} must end in one of {', '.join(PLOT_SUFFIXES)}.")

    @property
    def extras(self) -> list[Path]:
        """The files that the one job of a run writes beside its image and its report."""
        return [path for path in (self.plot, self.save_psf) if path]


@dataclass(frozen=True)
class CheckSpec:
    reference: Path | None = None
    max_rel_err: float | None = None
    min_psnr: float | None = None
    min_ssim: float | None = None
    min_gain: float | None = None

    def __post_init__(self) -> None:
        check_number("max_rel_err", self.max_rel_err, zero=True)
        check_number("min_psnr", self.min_psnr, zero=True)
        check_number("min_gain", self.min_gain, zero=True)
        check_number("min_ssim", self.min_ssim, zero=True, most=1)
        if self.reference is None and (flags := given(self, *_CHECKS)):
            raise UsageError(f"{flags[0]} needs something to compare with. Add --reference.")

    def results(self, metrics: Mapping[str, float | None] | None) -> list[dict[str, Any]]:
        """The report's `checks`. A metric that could not be measured misses its check."""
        results = []
        for name in _CHECKS:
            if (limit := getattr(self, name)) is not None:
                value = _measured(metrics, name[4:]) if metrics else None
                passed = value is not None and (value <= limit if name.startswith("max") else value >= limit)
                results.append({"option": flag(name), "limit": limit, "value": value, "passed": passed})
        return results


def _measured(metrics: Mapping[str, float | None], key: str) -> float | None:
    """A stored report holds an infinite PSNR as null."""
    before, after = (math.inf if metrics[f"{of}rel_err"] == 0 else metrics[f"{of}psnr"] for of in ("input_", ""))
    if key == "gain":
        return None if before is None or after is None else 0.0 if after == before else after - before
    return after if key == "psnr" else metrics[key]


@dataclass(frozen=True)
class ResourceSpec:
    jobs: int | None = None
    max_memory: int | None = None
    scratch_dir: Path | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_count("jobs", self.jobs)


@dataclass(frozen=True)
class Order:
    settings: Settings
    inputs: InputSpec
    outputs: OutputSpec
    checks: CheckSpec
    resources: ResourceSpec
    seed: int = 0
    folder: Path = field(default_factory=Path.cwd)  # what relative paths start from, on any worker

    def without_folders(self) -> Order:
        """The order as it may be told inside a result. That travels, and a folder's name can be private."""
        psfs, mask, saved = self.inputs.psf_path, self.inputs.mask_path, self.outputs.save_psf
        inputs = replace(
            self.inputs, psf_path=tuple(Path(path.name) for path in psfs), mask_path=mask and Path(mask.name)
        )
        return replace(self, inputs=inputs, outputs=replace(self.outputs, save_psf=saved and Path(saved.name)))

    def source_of(self, job: Job) -> Path:
        return job.stored_source or self.folder / job.source

    def target_of(self, job: Job) -> Path:
        return job.stored_target or self.folder / job.target


class Job(NamedTuple):
    source: Path
    target: Path
    report: Path | None  # None if the result goes to standard output, and no report was asked for
    format: str
    reference: Path | None = None
    stream: tuple[int, ...] = ()  # tells this file's noise from the others'
    slices: tuple[Path, ...] = ()  # if `source` stands for a file for each plane
    is_folder: bool = False  # whether `target` is one
    stored_source: Path | None = None  # a temporary copy, if `source` is a pipe
    stored_target: Path | None = None  # a temporary file, if `target` is standard output

    @property
    def files(self) -> list[Path]:
        """The files and folders that it writes."""
        return [path for path in (None if self.stored_target else self.target, self.report) if path]


class Outcome(NamedTuple):
    job: Job
    status: Literal["done", "skipped", "failed"]
    report: dict[str, Any] | None = None
    message: str | None = None
    pictures: Sequence[Any] = ()  # for the review page

    @property
    def word(self) -> str:
        """The status for people, who must not take a copy or a doubtful result for a restoration."""
        if self.missed:
            return "missed"
        if self.doubt and self.status == "done":
            return "doubted"
        reasons = self.reasons if self.status == "done" else []
        return "copied" if reasons and all(reason.is_copy for reason in reasons) else self.status

    @property
    def doubt(self) -> str:
        """Why the result may be worse than the input. It is empty if nothing says so."""
        return "; ".join(dict.fromkeys(reason.words for reason in self.reasons if reason.is_doubt))

    @property
    def reasons(self) -> list[Reason]:
        """One for each channel. There are none after `blur`, or in the report of an early release."""
        channels = (self.report or {}).get("channels", [])
        return [Reason(channel["decision"]["reason"]) for channel in channels if "decision" in channel]

    @property
    def gain(self) -> float | None:
        """The PSNR's rise against the reference, in dB."""
        metrics = (self.report or {}).get("metrics")
        return _measured(metrics, "gain") if metrics else None

    @property
    def missed(self) -> list[dict[str, Any]]:
        return [check for check in (self.report or {}).get("checks", []) if not check["passed"]]
