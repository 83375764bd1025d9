"""Reading the files of a run under its options: images, references and the PSF."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur_cli.arrays.image import Image
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.batch.order import InputSpec
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats.files import open_image
from deblur_cli.formats.image_file import ImageFile, Series
from deblur_cli.kernels.psf_counts import without_background
from deblur_cli.settings import Settings
from deblur_cli.study.metrics import matched_reference


def explain(error: Exception) -> str:
    """The cause and remedy of a failure, in words."""
    if isinstance(error, DeblurError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out. Give a lower --max-memory, so that scratch files are used."
    if isinstance(error, FileNotFoundError):
        return "there is no such file. Check the name."
    if isinstance(error, OSError):
        where = f" ({error.filename})" if error.filename and not str(error.filename).endswith(".partial") else ""
        return f"{error.strerror or error}{where}. Check the path, its permissions and the free space."
    return f"unexpected {type(error).__name__}: {error}. Please report this, with the file if you can."


@contextmanager
def blamed_on(what: str, kind: type[DeblurError] = DeblurError) -> Iterator[None]:
    try:
        yield
    except (DeblurError, OSError) as error:
        raise kind(f"{what}: {explain(error)}") from error


def read_image(series: Series, inputs: InputSpec, workspace: Workspace) -> Image:
    return Image(
        series.read(workspace), replace(series.layout, data_range=inputs.data_range or series.layout.data_range)
    )


def read_references(
    reference: ImageFile, path: Path, images: list[Image], inputs: InputSpec, workspace: Workspace
) -> list[Image]:
    if len(reference.main_series) != len(images):
        raise DeblurError(f"the reference {path} holds another number of images. Give one with the same pages.")
    with blamed_on(f"the reference {path}"):
        truths = [Image(series.read(workspace), series.layout) for series in reference.main_series]
    return [matched_reference(one, truth, inputs.data_range) for one, truth in zip(images, truths, strict=True)]


def read_psf(inputs: InputSpec, volume: bool) -> np.ndarray | None:
    """As one grey array. Colours are averaged."""
    if inputs.psf_path is None:
        return None
    with (
        blamed_on(f"--psf {inputs.psf_path}", UsageError),
        open_image(inputs.psf_path, inputs.max_decoded_size) as content,
    ):
        series = content.main_series[0]
        counts, axes = series.read(Workspace()).astype(np.float64), series.layout.axes
        if "S" in axes:
            counts = np.moveaxis(counts, axes.index("S"), 0)[: series.layout.colours].mean(0)
        if "C" in axes or len(content.main_series) > 1:
            raise DeblurError("it holds several channels or images. Save the one PSF by itself.")
        if counts.ndim != 2 + volume:
            raise DeblurError(f"it has {counts.ndim} axes. Use a 3-D PSF with --volume, and a 2-D one without.")
        counts = counts.max() - counts if series.colour == "inverted" else counts
        without_background(counts)  # refuses a useless one now, not once for each file
        return counts


def calibrated(settings: Settings, series: Series) -> Settings:
    """With `--pixel-size file` replaced by this series' own pixel size."""
    if settings.grid.pixel_size != "file":
        return settings
    axes = "ZYX" if settings.grid.volume else "YX"
    size = series.calibration.size if series.calibration else {}
    if missing := [axis for axis in axes if axis not in size]:
        raise DeblurError(f"it records no pixel size along {', '.join(missing)}. Give --pixel-size as a number.")
    return replace(settings, grid=replace(settings.grid, pixel_size=tuple(size[axis] for axis in axes)))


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
