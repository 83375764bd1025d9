"""What a run is to do: the order that all its files share, one job for each file, and how each ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from deblur_cli.batch.options import CheckSpec, InputSpec, OutputSpec, ResourceSpec, metric_of
from deblur_cli.measure.reasons import Reason
from deblur_cli.options.settings import Settings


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
    slices: tuple[Path, ...] = ()  # the files that `source` stands for: planes, or exposures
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
        return metric_of(metrics, "gain") if metrics else None

    @property
    def missed(self) -> list[dict[str, Any]]:
        return [check for check in (self.report or {}).get("checks", []) if not check["passed"]]
