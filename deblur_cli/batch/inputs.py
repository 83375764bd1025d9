"""Reading the files of a run under its options: images, references and the PSF."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur_cli.arrays.workspace import Workspace
from deblur_cli.batch.order import InputSpec
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.formats.files import open_image
from deblur_cli.formats.image_file import Image, Stack
from deblur_cli.kernels.psf_counts import without_background
from deblur_cli.settings import Settings
from deblur_cli.study.metrics import Picture, matched_reference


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


def read_picture(stack: Stack, inputs: InputSpec, workspace: Workspace) -> Picture:
    return Picture(stack.read(workspace), replace(stack.layout, white=inputs.data_range or stack.layout.white))


def read_references(
    reference: Image, path: Path, pictures: list[Picture], inputs: InputSpec, workspace: Workspace
) -> list[Picture]:
    if len(reference.pictures) != len(pictures):
        raise DeblurError(f"the reference {path} holds another number of images. Give one with the same pages.")
    with blamed_on(f"the reference {path}"):
        truths = [Picture(stack.read(workspace), stack.layout) for stack in reference.pictures]
    return [matched_reference(one, truth, inputs.data_range) for one, truth in zip(pictures, truths, strict=True)]


def read_psf(inputs: InputSpec, volume: bool) -> np.ndarray | None:
    """As one grey array. Colours are averaged."""
    if inputs.psf_path is None:
        return None
    with (
        blamed_on(f"--psf {inputs.psf_path}", UsageError),
        open_image(inputs.psf_path, inputs.max_decoded_size) as image,
    ):
        stack = image.pictures[0]
        counts, axes = stack.read(Workspace()).astype(np.float64), stack.layout.axes
        if "S" in axes:
            counts = np.moveaxis(counts, axes.index("S"), 0)[: stack.layout.colours].mean(0)
        if "C" in axes or len(image.pictures) > 1:
            raise DeblurError("it holds several channels or images. Save the one PSF by itself.")
        if counts.ndim != 2 + volume:
            raise DeblurError(f"it has {counts.ndim} axes. Use a 3-D PSF with --volume, and a 2-D one without.")
        counts = counts.max() - counts if stack.colour == "inverted" else counts
        without_background(counts)  # refuses a useless one now, not once for each file
        return counts


def calibrated(settings: Settings, stack: Stack) -> Settings:
    """With `--pixel-size file` replaced by this stack's own pixel size."""
    if settings.grid.pixel_size != "file":
        return settings
    axes = "ZYX" if settings.grid.volume else "YX"
    size = stack.calibration.size if stack.calibration else {}
    if missing := [axis for axis in axes if axis not in size]:
        raise DeblurError(f"it records no pixel size along {', '.join(missing)}. Give --pixel-size as a number.")
    return replace(settings, grid=replace(settings.grid, pixel_size=tuple(size[axis] for axis in axes)))


def describe_input(path: Path, image: Image, white: float) -> dict[str, Any]:
    """The report's `input`. Shape and axes are those of the first image that is not a preview."""
    stack = image.pictures[0]
    return {
        "path": str(path),
        "format": image.format,
        "shape": list(stack.shape),
        "axes": stack.layout.axes,
        "dtype": stack.dtype.name,
        "data_range": white,
        "images": len(image.pictures),
        "calibration": stack.calibration and {"size": stack.calibration.size, "unit": stack.calibration.unit},
    }
