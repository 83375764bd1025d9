"""A file for each plane, joined into one stack."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.files import open_image
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Series, upright
from deblur_cli.formats.table import FORMATS, SLICES, sniff
from deblur_cli.image.mapped import write
from deblur_cli.image.workspace import Workspace

_NUMBERED_AS_SLICES = re.compile(r"(?:(?<![a-z])z|slice|plane|section)[-_ ]?\d+", re.IGNORECASE)
_LEAST_FOR_A_HINT = 5
_WHOLE_NUMBER = r"\d+"
_DECIMAL = r"\d+(?:\.\d+)?"
_ROUNDING = 0.2  # of a step, in names such as z0.33, z0.67 and z1.00


def look_like_slices(paths: Sequence[Path]) -> bool:
    is_numbered = all(_NUMBERED_AS_SLICES.search(path.stem) for path in paths)
    is_alike = len({tuple(re.split(_WHOLE_NUMBER, str(path))) for path in paths}) == 1
    return len(paths) >= _LEAST_FOR_A_HINT and is_numbered and is_alike


def in_order_of_names(paths: Sequence[Path]) -> list[Path]:
    """The paths sorted by the one number that counts up in even steps, with z2 before z10. A point may be decimal."""
    try:
        return _counted(paths, _WHOLE_NUMBER)
    except DeblurError:
        return _counted(paths, _DECIMAL)


def _counted(paths: Sequence[Path], number: str) -> list[Path]:
    """The paths in the order of the numbers in their names. A gap, or a slice of another volume, is refused."""
    words = {path: re.split(number, str(path)) for path in paths}
    numbers = {path: list(map(Fraction, re.findall(number, str(path)))) for path in paths}
    ordered, steps = sorted(paths, key=lambda path: (words[path], numbers[path])), []
    for before, after in pairwise(ordered):
        if words[before] != words[after]:
            raise DeblurError(f"{after} is not named like {before}. Give only the slices of one volume.")
        steps.append(np.subtract(numbers[after], numbers[before]).astype(float))  # type: ignore[arg-type]
    usual = min(steps, key=lambda step: np.abs(step).sum(), default=np.zeros(0))
    for (before, after), step in zip(pairwise(ordered), steps, strict=True):
        if np.count_nonzero(step) != 1 or np.flatnonzero(step).tolist() != np.flatnonzero(usual).tolist():
            raise DeblurError(f"{after} is of another channel, time or volume than {before}. Give one volume's slices.")
        if step.sum() > (1 + _ROUNDING) * usual.sum():
            raise DeblurError(f"a slice is missing between {before} and {after}. Find it, or give those on one side.")
    return ordered


@contextmanager
def open_slices(paths: Sequence[Path], limit: int) -> Iterator[ImageFile]:
    """The stack, with the first file's calibration and optics. Each file is open only while it is read."""
    if sniff(paths[0]) == "dicom" and not FORMATS["dicom"].missing:
        from deblur_cli.formats.dicom.read import read_series

        instances = []
        for path in paths:
            with _opened(path, limit) as (content, _):
                if content.format != "dicom":
                    raise DeblurError("it is no DICOM file, as the others are. Remove it.")
                instances.append(content.native[0].instance._replace(path=path))  # and not its unpacked copy
        yield read_series(instances)
        return
    with _opened(paths[0], limit) as (content, first):
        metadata = Metadata(
            native_only=["the slices' own tags and texts"],
            is_lossy=content.metadata.is_lossy,
            shows_patient=content.metadata.shows_patient,
            is_bottom_up=content.metadata.is_bottom_up,
            keeps_rows_in_arrays=content.metadata.keeps_rows_in_arrays,
        )
    for path in paths[1:]:
        with _opened(path, limit) as (_, plane):
            if (plane.shape, plane.dtype) != (first.shape, first.dtype):
                raise DeblurError(f"it is {_text(plane)}, but {paths[0].name} is {_text(first)}. Remove the odd one.")

    def read(workspace: Workspace) -> np.ndarray:
        pixels = workspace.allocate((len(paths), *first.shape), first.dtype)
        for at, path in enumerate(paths):
            with _opened(path, limit) as (_, plane):
                write(pixels, at, plane.read(Workspace()))
        return pixels

    layout = replace(first.layout, axes="Z" + first.layout.axes)
    held = first.decode_bytes + first.nbytes
    stack = replace(first, shape=(len(paths), *first.shape), layout=layout, read=read, decode_bytes=held, native=None)
    yield ImageFile(SLICES, [stack], metadata, Changes())


@contextmanager
def _opened(path: Path, limit: int) -> Iterator[tuple[ImageFile, Series]]:
    """The file and its one plane, upright. Errors name the file."""
    try:
        with open_image(path, limit) as content:
            series, turn = content.main_series[0], content.metadata.orientation
            if len(content.main_series) > 1 or set(series.layout.axes) - set("CYXS"):
                raise DeblurError("it holds more than one plane. Leave out --slices.")
            shape = upright(np.broadcast_to(0, series.shape), series.layout.axes, turn).shape
            yield (
                content,
                replace(series, shape=shape, read=lambda at: upright(series.read(at), series.layout.axes, turn)),
            )
    except DeblurError as error:
        raise DeblurError(f"the slice {path.name}: {error}") from error


def _text(plane: Series) -> str:
    return f"{' x '.join(map(str, plane.shape))} {plane.dtype.name}"
