"""The exposures that `--merge` takes, from any files, as one array in a scratch file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.files import open_image
from deblur_cli.formats.image_file import ImageFile, Series, upright
from deblur_cli.formats.table import FRAMES, holds_stacks, is_video
from deblur_cli.formats.video import read_video
from deblur_cli.image.image import Layout
from deblur_cli.image.mapped import read, write
from deblur_cli.image.workspace import Workspace


class Exposures(NamedTuple):
    frames: np.ndarray  # as they are displayed
    layout: Layout  # of one frame
    paths: list[Path]  # for each frame, the file that holds it
    shows_patient: bool
    only_file: ImageFile | None  # if there is just one, which is still open


def read_exposures(paths: Sequence[Path], limit: int, workspace: Workspace, files: ExitStack) -> Exposures:
    """The frames of all these files in turn. They stay readable until `files` closes."""
    workspace, stacks = replace(workspace, pixels_on_disk=True), []
    for path in paths:
        with ExitStack() as own, _blamed_on(path, paths):
            content = _opened(path, limit, workspace.scratch, files if len(paths) == 1 else own)
            stacks.append((path, _turned(content, np.broadcast_to(0, content.main_series[0].shape)).shape, content))
            if _text(*stacks[-1][1:]) != _text(*stacks[0][1:]):
                mine, usual = _text(*stacks[-1][1:]), _text(*stacks[0][1:])
                raise DeblurError(f"it is {mine}, but {paths[0].name} is {usual}. Leave out the odd one.")
    _, shape, first = stacks[0]
    holders = [path for path, (count, *_), _ in stacks for _ in range(count)]
    if len(paths) == 1:
        frames = _turned(first, first.main_series[0].read(workspace))
    else:
        frames = workspace.allocate((len(holders), *shape[1:]), first.main_series[0].dtype)
        numbers = iter(range(len(holders)))
        for path in paths:
            with ExitStack() as own, _blamed_on(path, paths):
                content = _opened(path, limit, workspace.scratch, own)
                stack = _turned(content, content.main_series[0].read(workspace))
                for at in range(len(stack)):
                    write(frames, next(numbers), read(stack, at))
    shows_patient = any(content.metadata.shows_patient for *_, content in stacks)
    return Exposures(
        frames, _one_frame(first.main_series[0]).layout, holders, shows_patient, first if len(paths) == 1 else None
    )


def file_of(exposures: Exposures, number: int, limit: int, scratch: Path | None, files: ExitStack) -> ImageFile:
    """A file that holds only this frame, with the metadata of the one that it came from."""
    content = exposures.only_file or _opened(exposures.paths[number], limit, scratch, files)
    stack, series = content.main_series[0], _one_frame(content.main_series[0])
    pixels = upright(read(exposures.frames, number), series.layout.axes, content.metadata.orientation, undo=True)
    series = replace(series, read=lambda _: pixels.astype(series.dtype))
    content.metadata.shows_patient = exposures.shows_patient
    if series.shape == stack.shape:
        return content
    if content.format == "fits":
        return replace(content, series=[replace(series, native=series.native._replace(shape=series.shape))])
    if content.metadata.text.pop("Description", None):
        content.changes.dropped.append("the description of the whole stack")
    return replace(content, series=[series], format=content.format if holds_stacks(content.format) else FRAMES)


def _opened(path: Path, limit: int, scratch: Path | None, files: ExitStack) -> ImageFile:
    content = (
        read_video(path, limit, scratch, files)
        if is_video(path)
        else files.enter_context(open_image(path, limit, scratch))
    )
    if len(content.main_series) > 1 or len(_stacked(content.main_series[0])) > 1:
        raise DeblurError("it holds several kinds of image, or a stack of stacks. Save the exposures by themselves.")
    return content


@contextmanager
def _blamed_on(path: Path, paths: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except DeblurError as error:
        raise DeblurError(f"the exposure {path.name}: {error}" if len(paths) > 1 else str(error)) from error


def _stacked(series: Series) -> list[int]:
    return [at for at, letter in enumerate(series.layout.axes) if letter not in "YXSC"]


def _turned(content: ImageFile, pixels: np.ndarray) -> np.ndarray:
    """The pixels upright, with the frames along the first axis."""
    series = content.main_series[0]
    pixels, stacked = upright(pixels, series.layout.axes, content.metadata.orientation), _stacked(series)
    return np.moveaxis(pixels, stacked[0], 0) if stacked else pixels[None]


def _one_frame(series: Series) -> Series:
    kept = [at for at in range(len(series.shape)) if at not in _stacked(series)]
    layout = replace(series.layout, axes="".join(series.layout.axes[at] for at in kept))
    return replace(series, shape=tuple(series.shape[at] for at in kept), layout=layout, stacked_along="")


def _text(shape: tuple[int, ...], content: ImageFile) -> str:
    return f"{' x '.join(map(str, shape[1:]))} {content.main_series[0].dtype.name}"
