"""Reading the files of a run under its options: images, references and the PSF."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur_cli.batch.options import InputSpec, OutputSpec
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats.atomic import HIDDEN, TakenError
from deblur_cli.formats.damage import disk_fault
from deblur_cli.formats.files import is_turned_over_in, open_image, turned_over
from deblur_cli.formats.ifd import has_exposure
from deblur_cli.formats.image_file import ImageFile, Series, upright
from deblur_cli.formats.table import LOSSY, holds_stacks
from deblur_cli.image.facts import STARS, FileFacts, PsfFacts
from deblur_cli.image.image import Image
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.measured import without_background
from deblur_cli.kernels.varying import is_field
from deblur_cli.measure.reference import matched_reference
from deblur_cli.options.settings import Settings
from deblur_cli.plots.window import Display

NOT_DRAWN = "Its pixels may show the patient's name, so the review page lacks them."


def explain(error: Exception) -> str:
    """The cause and remedy of a failure, in words."""
    if isinstance(error, DeblurError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out. Give a lower --max-memory, so that scratch files are used."
    error = disk_fault(error) or error
    if isinstance(error, FileNotFoundError) and not os.path.isdir(error.filename or ""):
        return "there is no such file. Check the name."
    if isinstance(error, OSError):
        name = str(error.filename or "")
        where = f" ({name})" if name and HIDDEN not in name and not name.startswith("/proc/self/") else ""
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Get more free space, or use another disk." if is_full else "Check the path and its permissions."
        return f"{error.strerror or error}{where}. {remedy}"
    return f"unexpected {type(error).__name__}: {error}. Please report this, with the file if you can."


@contextmanager
def blamed_on(what: str, kind: type[DeblurError] = DeblurError) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not (isinstance(error, DeblurError | OSError) or disk_fault(error)):
            raise
        raise (TakenError if isinstance(error, TakenError) else kind)(f"{what}: {explain(error)}") from error


def read_image(content: ImageFile, series: Series, workspace: Workspace, data_range: float | None = None) -> Image:
    """The image as it is displayed, so that axes, PSFs, masks and references mean what the user sees."""
    pixels = upright(series.read(workspace), series.layout.axes, content.metadata.orientation)
    return Image(pixels, replace(series.layout, data_range=data_range or series.layout.data_range))


def read_references(
    reference: ImageFile, path: Path, images: list[Image], content: ImageFile, inputs: InputSpec, workspace: Workspace
) -> list[Image]:
    """The references for the images of `content`, with their rows in the same order."""
    formats_differ = is_turned_over_in(content.format, reference) or is_turned_over_in(reference.format, content)
    if formats_differ and reference.metadata.is_bottom_up != content.metadata.is_bottom_up:
        reference = turned_over(reference)
    if len(reference.main_series) != len(images):
        raise DeblurError(f"the reference {path} holds another number of images. Give one with the same pages.")
    with blamed_on(f"the reference {path}"):
        truths = [read_image(reference, series, workspace) for series in reference.main_series]
    return [matched_reference(image, truth, inputs.data_range) for image, truth in zip(images, truths, strict=True)]


def read_psfs(inputs: InputSpec, volume: bool) -> list[dict[str, Any]]:
    """The options that each PSF stands for: one for each file, or for each of its channels."""
    found = []
    for path in inputs.psf_path:
        with blamed_on(f"--psf {path}", UsageError), open_image(path, inputs.max_decoded_size) as content:
            series, (grey, axes) = content.main_series[0], _grey(content, np.float64)
            for counts in np.moveaxis(grey, axes.index("C"), 0) if "C" in axes else [grey]:
                if counts.ndim != 2 + volume and (volume or not is_field(counts.shape)):
                    raise DeblurError(f"it has {counts.ndim} axes. Use a 3-D PSF with --volume, and a 2-D one without.")
                counts = counts.max() - counts if series.colour == "inverted" else counts
                without_background(counts[1, 1] if counts.ndim == 4 else counts)  # refuses a useless one at once
                found.append(
                    {"psf": counts, "psf_file": PsfFacts(voxel_of(content), is_turned_over_in("tiff", content))}
                )
    return found


def read_mask(inputs: InputSpec) -> np.ndarray | None:
    if inputs.mask_path is None:
        return None
    with (
        blamed_on(f"--mask {inputs.mask_path}", UsageError),
        open_image(inputs.mask_path, inputs.max_decoded_size) as content,
    ):
        return _grey(content, bool)[0]


def _grey(content: ImageFile, dtype: type) -> tuple[np.ndarray, str]:
    """The file's one image with its colours summed, and its axes."""
    if len(content.main_series) > 1:
        raise DeblurError("it holds several images of unlike size. Save the one that is meant by itself.")
    series = content.main_series[0]
    values: Any = read_image(content, series, Workspace()).pixels.astype(dtype)
    axes = series.layout.axes
    if "S" in axes:
        colours = np.moveaxis(values, axes.index("S"), 0)[: series.layout.colours]
        values = colours.any(0) if dtype is bool else colours.mean(0)
    return values, axes.replace("S", "")


def calibrated(settings: Settings, content: ImageFile, series: Series) -> Settings:
    """The settings with the file's own facts. `--pixel-size file` takes its unit of length from these."""
    if (
        settings.grid.volume
        and "Z" not in series.layout.axes
        and any("Z" in other.layout.axes for other in content.series)
    ):
        settings = settings.changed(lambda of_channel, _: of_channel.for_planes())  # such as a snapshot beside stacks
    grid, voxel = settings.grid, _displayed_size(content, series, physical=True)
    has_depth = "Z" in voxel and series.layout.count("Z", series.shape) > 1
    if has_depth and all(of_channel.leaves_depth_open for of_channel in settings.channels or [settings]):
        grid = replace(grid, volume=True)
    if grid.pixel_size == "file":
        axes, size = "ZYX" if grid.volume else "YX", _displayed_size(content, series)
        if missing := [axis for axis in axes if axis not in size]:
            raise DeblurError(f"it records no pixel size along {', '.join(missing)}. Give --pixel-size as a number.")
        grid = replace(grid, pixel_size=tuple(size[axis] for axis in axes))
    file = FileFacts(
        content.format,
        voxel,
        optics=series.optics,
        is_from_microscope=holds_stacks(content.format) or getattr(content.native, "is_lsm", False),
        is_for_viewing=content.format in LOSSY or has_exposure(content.metadata.exif or b""),
        stacked_along=series.stacked_along,
        is_mosaic=series.is_mosaic,
        is_bottom_up=content.metadata.is_bottom_up,
    )

    def for_this_file(of_channel: Settings, _: int) -> Settings:
        kernel, psf = of_channel.kernel, of_channel.file.psf
        if psf.is_bottom_up and not file.is_bottom_up:
            kernel = replace(kernel, values={**kernel.values, "psf": np.flip(kernel.values["psf"], -2)})
        return replace(of_channel, kernel=kernel, grid=grid, file=replace(file, psf=psf))

    return settings.changed(for_this_file)


def may_be_drawn(outputs: OutputSpec, *contents: ImageFile | None) -> bool:
    """Whether these files' pixels may go into a plot or a page. A plot is nothing without them, so it is refused."""
    shows_patient = any(content and content.metadata.shows_patient for content in contents)
    if shows_patient and outputs.plot:
        raise DeblurError("its pixels may show the patient's name, which must not reach a plot. Leave out --plot.")
    return not shows_patient


def display_of(content: ImageFile, scene: str | None = None) -> Display:
    is_sky = scene == STARS.name or content.format == "fits"
    return Display(content.main_series[0].colour == "inverted", is_sky, content.metadata.is_bottom_up)


def voxel_of(content: ImageFile) -> dict[str, float]:
    return _displayed_size(content, content.main_series[0], physical=True)


def _displayed_size(content: ImageFile, series: Series, *, physical: bool = False) -> dict[str, float]:
    """The size of a pixel, by axis. With `physical`, only a size in the specimen counts, in micrometres."""
    if series.calibration is None:
        return {}
    size = series.calibration.micrometres if physical else series.calibration.size
    swapped = {"X": "Y", "Y": "X"} if content.metadata.orientation > 4 else {}
    return {swapped.get(axis, axis): length for axis, length in size.items()}


def describe_input(path: Path, content: ImageFile, data_range: float) -> dict[str, Any]:
    """The report's `input`. Shape and axes are those of the first image that is not a preview."""
    series = content.main_series[0]
    return {
        "path": str(path),
        "format": content.format,
        "shape": list(series.shape),
        "axes": series.layout.axes,
        "dtype": series.dtype.name,
        "data_range": data_range,
        "images": len(content.main_series),
        "calibration": series.calibration and {"size": series.calibration.size, "unit": series.calibration.unit},
    }
