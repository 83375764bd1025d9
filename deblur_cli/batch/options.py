"""The options for files, checks and resources, each declared once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deblur_cli.errors import UsageError
from deblur_cli.formats.streams import STANDARD
from deblur_cli.formats.table import JPEG_QUALITY, PACKINGS, WRITTEN, format_named
from deblur_cli.parameters import (
    FILES,
    RESTORING,
    Option,
    at_most_one,
    check_declared,
    check_number,
    declared,
    given,
)
from deblur_cli.wording import DECODED_LIMIT, flag, format_size

DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")
_CHECKS = ("max_rel_err", "min_psnr", "min_ssim", "min_gain")
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


# fmt: off
@dataclass(frozen=True)
class InputSpec:
    """How the inputs are found and read."""

    slices: bool = declared("Grid", Option("", "flag",
        "The inputs are the planes of one volume: in natural order, or DICOM by position.", FILES), False)
    merge: bool = declared("Files", Option("", "flag",
        "The inputs, or the frames of a stack or a video, are exposures of one scene. They give one result.",
        "deblur"), False)
    recursive: bool = declared("Files", Option("", "flag", "Look in subfolders too.", FILES, short="-r"), False)
    data_range: float | None = declared("Files", Option("R", "number",
        "The input's value of white. Default: what the file records, else the integer type's maximum, or 1."))
    max_decoded_size: int = declared("Resources", Option("SIZE", "size",
        f"Refuse a file that unpacks to more. Default: {format_size(DECODED_LIMIT)}."), DECODED_LIMIT)
    psf_path: tuple[Path, ...] = ()  # the files of --psf and --mask, whose pixels are among the settings
    mask_path: Path | None = None

    def __post_init__(self) -> None:
        check_declared(self)
        if self.slices and self.merge:
            raise UsageError("--slices and --merge cannot be combined. Give one of them.")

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
        named |= {"slices": self.slices, "merge": self.merge}
        return {name: value for name, value in named.items() if value}


@dataclass(frozen=True)
class OutputSpec:
    """What is written, and where."""

    output: Path | None = declared("Files", Option("FILE", "path",
        "The output, for one input, or - for standard output. "
        "Default: beside the input, with _blurred or _deblurred in its name.", FILES, short="-o"))
    output_dir: Path | None = declared("Files", Option("DIR", "folder",
        "Write here, with the same names and subfolders.", FILES))
    format: str | None = declared("Files", Option("|".join(WRITTEN), "choice",
        "Default: as a TIFF, FITS, DICOM or Zarr input. Otherwise PNG, "
        "but TIFF for a microscope's file or a --dtype that needs it.", FILES, choices=tuple(WRITTEN)))
    quality: int | None = declared("Files", Option("Q", "count",
        f"Of JPEG output, from 1 to 100. Default: {JPEG_QUALITY}.", FILES))
    dtype: str | None = declared("Files", Option("TYPE", "choice",
        f"{', '.join(DTYPES)}. Floats keep the values; integers map white to white. "
        "Default: as the input, or floats if measured data would lose a peak or light.", FILES, choices=DTYPES))
    overwrite: bool = declared("Files", Option("", "flag", "Replace existing files."), False)
    skip_existing: bool = declared("Files", Option("", "flag",
        "Resume: leave files that are already done.", FILES), False)
    report: Path | None = declared("Report", Option("FILE", "path", {
        FILES: "The JSON report, for one input. Default: OUTPUT.json.", "sweep": "Write the JSON report."}))
    summary: Path | None = declared("Report", Option("FILE", "path", {
        FILES: "Write a CSV with a row for each file.", "sweep": "Write a CSV with a row for each combination."}))
    html: Path | None = declared("Report", Option("FILE", "path", {
        "deblur": "Write a review page: before and after for each file, doubtful first.",
        "sweep": "Write one page that flips between the settings."}))
    plot: Path | None = declared("Report", Option("FILE", "path", {
        "deblur": "Draw before, after, residual, kernel and spectrum, for one input.",
        "sweep": "Draw a contact sheet and the error or residual curve."}))
    plot_region: tuple[int, ...] | None = declared("Report", Option("X,Y[,W,H]", "region",
        "The part to draw, in pixels from the top left. Default: the most detailed.", RESTORING))
    save_psf: Path | None = declared("Kernel", Option("FILE", "path",
        "Write the kernel that was used, as --psf reads it.", FILES))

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
    """The sharp image, and the scores that a result must reach against it."""

    reference: Path | None = declared("Checks", Option("PATH", "reference", {
        "deblur": "The sharp image to score against, or a folder of them matched by name.",
        "sweep": "The sharp image to score against."}))
    max_rel_err: float | None = declared("Checks", Option("E", "number",
        "Exit with 3 if the relative error is higher.", "deblur", zero=True))
    min_psnr: float | None = declared("Checks", Option("DB", "number",
        "Exit with 3 if the PSNR is lower.", "deblur", zero=True))
    min_ssim: float | None = declared("Checks", Option("S", "number",
        "Exit with 3 if the SSIM is lower.", "deblur", zero=True, most=1))
    min_gain: float | None = declared("Checks", Option("DB", "number",
        "Exit with 3 unless the PSNR beats the input's by this much.", "deblur", zero=True))

    def __post_init__(self) -> None:
        check_declared(self)
        if self.reference is None and (flags := given(self, *_CHECKS)):
            raise UsageError(f"{flags[0]} needs something to compare with. Add --reference.")

    def results(self, metrics: Mapping[str, float | None] | None) -> list[dict[str, Any]]:
        """The report's `checks`. A metric that could not be measured misses its check."""
        results = []
        for name in _CHECKS:
            if (limit := getattr(self, name)) is not None:
                value = metric_of(metrics, name[4:]) if metrics else None
                passed = value is not None and (value <= limit if name.startswith("max") else value >= limit)
                results.append({"option": flag(name), "limit": limit, "value": value, "passed": passed})
        return results


def metric_of(metrics: Mapping[str, float | None], key: str) -> float | None:
    """A stored report holds an infinite PSNR as null."""
    before, after = (math.inf if metrics[f"{of}rel_err"] == 0 else metrics[f"{of}psnr"] for of in ("input_", ""))
    if key == "gain":
        return None if before is None or after is None else 0.0 if after == before else after - before
    return after if key == "psnr" else metrics[key]


@dataclass(frozen=True)
class ResourceSpec:
    """What a run may use."""

    jobs: int | None = declared("Resources", Option("N", "count",
        "Threads in all. Results do not depend on it. Default: all cores.", short="-j"))
    max_memory: int | None = declared("Resources", Option("SIZE", "size",
        "Bound on the process, as in 2G. Larger work goes through scratch files. Default: what is available.", FILES))
    scratch_dir: Path | None = declared("Resources", Option("DIR", "folder",
        "Where scratch files go. Default: beside the output.", FILES))
    scheduler: str | None = declared("Resources", Option("ADDRESS", "text",
        "Run on this Dask cluster, which must share the file system.", FILES))

    def __post_init__(self) -> None:
        check_declared(self)
# fmt: on
