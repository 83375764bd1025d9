"""Grey 2-D views of a channel, to measure in, and the places in them that show the most."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.workspace import slabs

_MOST_SECTIONS = 5
_PROBE_ROWS, _PROBE_STEP, _MOST_STARTS = 64, 4, 64
_MOST_CELLS = 1 << 18
_SHARPER = 4  # in the fourth power of the second difference

Box = tuple[int, int, int, int]  # top, left, height and width; the sides are in binned pixels


class Section(NamedTuple):
    """The sum of a frame's colours, or of one slice through them."""

    planes: Sequence[Plane]
    cut: tuple[int, int] | None = None  # the axis and index of the slice, in a volume

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.planes[0].source.shape) if not self.cut or axis != self.cut[0])

    def binned(self, box: Box, factor: int = 1) -> np.ndarray:
        """With stand-ins for what is hidden."""
        return self._binned(box, factor, lambda plane, index: plane.load(index, np.float64))

    def result(self, box: Box, factor: int = 1) -> np.ndarray:
        return self._binned(box, factor, Plane.result)

    def hidden(self, box: Box, factor: int = 1) -> np.ndarray:
        if not any(plane.has_hidden for plane in self.planes):
            return np.zeros(box[2:], bool)
        return self._binned(box, factor, lambda plane, index: plane.hidden(index)) > 0

    def busiest(self, sides: tuple[int, int], factor: int = 1, *, plain: bool = False) -> list[Box]:
        """The box with the strongest edges and, if another has far sharper ones, that one.

        With `plain`, many fair edges count for more than a few lights.
        """
        (height, width), spans = self.shape, [side * factor for side in sides]
        if spans[0] > 0.8 * height and spans[1] > 0.8 * width:
            return [((height - spans[0]) // 2, (width - spans[1]) // 2, *sides)]
        step = max(1, height // _PROBE_ROWS)
        index: list[int | slice] = [slice(step // 2, None, step), slice(None)]
        if self.cut:
            index.insert(*self.cut)
        rows = self.planes[len(self.planes) // 2].load(tuple(index), np.float64)
        rows = ((rows - rows.mean()) / (np.ptp(rows) or 1)).astype(np.float32)
        lag, boxes, sharpness = min(_PROBE_STEP * factor, width // 2), list[Box](), []
        edges, fine = np.square(rows[:, lag:] - rows[:, :-lag]), np.square(np.square(np.diff(rows, 2)))
        for detail in (np.sqrt(edges), fine) if plain else (edges, fine):
            window = min(max(spans[0] // step, 1), len(detail)), min(spans[1], detail.shape[1])
            row, left = _largest_window(detail, window)
            boxes.append((min(row * step, height - spans[0]), min(left, width - spans[1]), *sides))
            sharpness.append(fine[row : row + window[0], left : left + window[1]].sum())
        return boxes if sharpness[1] > _SHARPER * sharpness[0] else boxes[:1]

    def _binned(self, box: Box, factor: int, read: Callable[[Plane, Any], np.ndarray]) -> np.ndarray:
        (top, left, height, width), pieces = box, []
        for rows in slabs((height, max(width * factor**2, self.shape[1] * factor // 16))):
            index: list[int | slice] = [
                slice(top + rows.start * factor, top + rows.stop * factor),
                slice(left, left + width * factor),
            ]
            if self.cut:
                index.insert(*self.cut)
            values = reduce(np.add, (read(plane, tuple(index)) for plane in self.planes))
            if factor > 1:
                values = values.reshape(-1, factor, width * factor).sum(1).reshape(-1, width, factor).sum(2)
            pieces.append(values)
        return np.concatenate(pieces)


def sections_of(channel: Channel, cut_axis: int | None) -> list[Section]:
    """A few frames, or slices of the middle frame's volume."""
    frames = channel.frames
    count = len(frames) if cut_axis is None else channel.shape[cut_axis]
    picks = sorted({int((i + 0.5) * count / _MOST_SECTIONS) for i in range(_MOST_SECTIONS)})
    if cut_axis is None:
        return [Section(frames[i]) for i in picks]
    return [Section(channel.middle_frame, (cut_axis, i)) for i in picks]


def busiest_part(plane: Plane, sides: Sequence[int]) -> tuple[slice, ...]:
    """Of a plane or a volume, no larger than this."""
    shape = plane.source.shape
    sides = list(map(min, sides, shape))
    top, left, *_ = Section([plane], (0, shape[0] // 2) if len(shape) == 3 else None).busiest((sides[-2], sides[-1]))[0]
    starts = [(shape[0] - sides[0]) // 2] * (len(shape) - 2) + [top, left]
    return tuple(slice(at, at + side) for at, side in zip(starts, sides, strict=True))


def sample_of(channel: Channel, sides: Sequence[int]) -> Channel:
    """A copy of the middle frame's busiest part."""
    return channel.part(channel.middle_frame, busiest_part(channel.middle_frame[0], sides))


def cell_means(plane: Plane, least: Sequence[int]) -> tuple[np.ndarray, list[int]]:
    """The plane binned by at least these factors, and by more if it is large; and the factors."""
    shape = plane.source.shape
    extra = math.ceil((plane.source.size / math.prod(least) / _MOST_CELLS) ** (1 / len(shape)))
    cell = [max(1, min(side * extra, n // 4)) for side, n in zip(least, shape, strict=True)]
    means = np.empty([n // side for n, side in zip(shape, cell, strict=True)])
    split = [n for pair in zip(means.shape[1:], cell[1:], strict=True) for n in pair]
    inside = [slice(n * side) for n, side in zip(means.shape[1:], cell[1:], strict=True)]
    for rows in slabs((len(means), cell[0], *shape[1:])):
        values = plane.load((slice(rows.start * cell[0], rows.stop * cell[0]), *inside), np.float64)
        means[rows] = values.reshape(-1, cell[0], *split).mean(tuple(range(1, 2 * len(shape), 2)))
    return means, cell


def _largest_window(values: np.ndarray, window: tuple[int, int]) -> tuple[int, int]:
    """Under a tent, which favours the window that has the detail in its middle."""
    starts, tents = [], []
    for length, side in zip(values.shape, window, strict=True):
        starts.append(np.linspace(0, length - side, min(8 * length // side, _MOST_STARTS), dtype=int))
        offsets = np.arange(length, dtype=np.float32) - (starts[-1][:, None] + (side - 1) / 2).astype(np.float32)
        tents.append(np.clip(side / 2 - np.abs(offsets), 0, side / 4))
    row, column = np.unravel_index((tents[0] @ values @ tents[1].T).argmax(), (len(starts[0]), len(starts[1])))
    return int(starts[0][row]), int(starts[1][column])
