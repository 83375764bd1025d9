"""A file for each plane, joined into one stack."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from deblur_cli.arrays.mapped import write
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError
from deblur_cli.formats.files import open_image
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Series, upright
from deblur_cli.formats.table import SLICES

_NUMBERED_AS_SLICES = re.compile(r"(?:(?<![a-z])z|slice|plane|section)[-_ ]?\d+", re.IGNORECASE)
_LEAST_FOR_A_HINT = 5


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """The paths sorted by their numbers, with z2 before z10."""
    return sorted(paths, key=lambda path: (_words(path), _numbers(path)))


def look_like_slices(paths: Sequence[Path]) -> bool:
    is_numbered = all(_NUMBERED_AS_SLICES.search(path.stem) for path in paths)
    return len(paths) >= _LEAST_FOR_A_HINT and is_numbered and len({tuple(_words(path)) for path in paths}) == 1


def check_numbers(paths: Sequence[Path]) -> None:
    """Refuse names that do not count up one number in even steps."""
    steps = []
    for before, after in pairwise(paths):
        if _words(before) != _words(after):
            raise DeblurError(f"{after} is not named like {before}. Give only the slices of one volume.")
        steps.append(np.subtract(_numbers(after), _numbers(before)).tolist())
    usual = min(steps, key=lambda step: sum(map(abs, step)), default=None)
    for (before, after), step in zip(pairwise(paths), steps, strict=True):
        if np.count_nonzero(step) != 1 or np.flatnonzero(step) != np.flatnonzero(usual or 0):
            raise DeblurError(f"{after} is of another channel, time or volume than {before}. Give one volume's slices.")
        if step != usual:
            raise DeblurError(f"a slice is missing between {before} and {after}. Find it, or give those on one side.")


def _words(path: Path) -> list[str]:
    return re.split(r"\d+", str(path))


def _numbers(path: Path) -> list[int]:
    return list(map(int, re.findall(r"\d+", str(path))))


@contextmanager
def open_slices(paths: Sequence[Path], limit: int) -> Iterator[ImageFile]:
    """The stack, with the first file's calibration and optics. Each file is open only while it is read."""
    with _opened(paths[0], limit) as (content, first):
        metadata = Metadata(native_only=["the slices' own tags and texts"], is_bottom_up=content.metadata.is_bottom_up)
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
