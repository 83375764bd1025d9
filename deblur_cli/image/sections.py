"""Grey 2-D views of a channel, to measure in, and the places in them that show the most."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import slabs

_MOST_SECTIONS = 5
_PROBES = 96  # along each axis, at which the detail is measured
_PROBE_LAG = 2  # binned pixels, over which a probe takes its difference
_STARTS = 33  # places along each axis at which a box may start
_MOST_CELLS = 1 << 18
_APART = 0.9  # of their side, between boxes
_FAIR_SHARE = 0.25  # of the strongest box's edges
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
        """The binned values in the box, with stand-ins for hidden pixels."""
        return self._binned(box, factor, lambda plane, index: plane.load(index, np.float64))

    def result(self, box: Box, factor: int = 1) -> np.ndarray:
        return self._binned(box, factor, Plane.result)

    def hidden(self, box: Box, factor: int = 1) -> np.ndarray:
        if not any(plane.has_hidden for plane in self.planes):
            return np.zeros(box[2:], bool)
        return self._binned(box, factor, lambda plane, index: plane.hidden(index)) > 0

    def at_white(self, box: Box) -> np.ndarray:
        """A mask of the pixels at which any colour was recorded as white."""
        return self._binned(box, 1, Plane.at_white)

    def busiest(self, sides: tuple[int, int], factor: int = 1, *, plain: bool = False, most: int = 1) -> list[Box]:
        """The box with the strongest edges and, if another has far sharper ones, that one.

        Up to `most` in all, the next strongest follow, if they lie apart from those and have a fair share of edges.
        With `plain`, many fair edges count for more than a few lights.
        They are sought on a lattice that looks the same when the picture is turned or flipped.
        """
        shape, spans = self.shape, [side * factor for side in sides]
        if all(span > 0.8 * n for span, n in zip(spans, shape, strict=True)):
            return [((shape[0] - spans[0]) // 2, (shape[1] - spans[1]) // 2, *sides)]
        lag = min(_PROBE_LAG * factor, (min(shape) - 1) // 2)
        places = [lag + _symmetric(n - 1 - 2 * lag, _PROBES) for n in shape]
        offsets = np.array([-lag, -min(lag, 1), 0, min(lag, 1), lag])[:, None, None]
        y, x = places[0][:, None], places[1]
        arms = np.array([self._probed(y + offsets, x), self._probed(y, x + offsets)])
        arms = ((arms - arms.mean()) / (np.ptp(arms) or 1)).astype(np.float32)
        edges = np.square(arms[:, 4] - arms[:, 0]).sum(0) ** (0.5 if plain else 1)
        fine = np.square(np.square(arms[:, 1] + arms[:, 3] - 2 * arms[:, 2]).sum(0))
        # Under a tent, which favours the box that has the detail in its middle.
        starts = [_symmetric(n - span, _STARTS) for n, span in zip(shape, spans, strict=True)]
        down, across = (
            np.clip(span / 2 - np.abs(at - first[:, None] - (span - 1) / 2), 0, span / 4).astype(np.float32)
            for at, first, span in zip(places, starts, spans, strict=True)
        )
        strength, sharpness = (down @ detail @ across.T for detail in (edges, fine))
        best = [strength.argmax(), sharpness.argmax()]
        best = best if sharpness.max() > _SHARPER * sharpness.flat[best[0]] else best[:1]
        corners = [divmod(int(at), len(starts[1])) for at in best]
        left = strength * (strength > _FAIR_SHARE * strength.max())
        while len(corners) < most:
            for corner in corners:
                near = (
                    abs(first - first[at]) < _APART * span
                    for first, at, span in zip(starts, corner, spans, strict=True)
                )
                left[np.ix_(*near)] = 0
            if not left.any():
                break
            corners.append(divmod(int(left.argmax()), len(starts[1])))
        return [(int(starts[0][row]), int(starts[1][column]), *sides) for row, column in corners]

    def busiest_box(self, side: int, factor: int = 1) -> Box:
        """The box with the strongest edges: a square of so many binned pixels, or less if the section is smaller."""
        height, width = (min(length // factor, side) for length in self.shape)
        return self.busiest((height, width), factor)[0]

    def lattice(self, side: int, factor: int, count: int) -> list[list[Box]]:
        """Rows of about `count` squares in all, spread evenly. Each has `side` binned pixels."""
        span, starts = side * factor, []
        for n, other in (self.shape, self.shape[::-1]):
            number = max(2, round(math.sqrt(count * n / other)))
            margin = max(n // number - span, 0) // 2
            starts.append(np.linspace(margin, n - span - margin, number).round().astype(int).tolist())
        return [[(top, left, side, side) for left in starts[1]] for top in starts[0]]

    def _probed(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        index: list[int | np.ndarray] = [y, x]
        if self.cut:
            index.insert(*self.cut)
        return self.planes[len(self.planes) // 2].load(tuple(index), np.float64)

    def _binned(self, box: Box, factor: int, read: Callable[[Plane, Any], np.ndarray]) -> np.ndarray:
        """The part in `box`, with `factor` x `factor` pixels averaged into one."""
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
    """The index of the most detailed part of a plane or a volume, with at most these sides."""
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


def _symmetric(last: int, count: int) -> np.ndarray:
    """Up to `count` places from 0 to `last`, which are the same when counted from the other end."""
    half = np.linspace(0, last, min(count, last + 1))[: (min(count, last + 1) + 1) // 2].astype(np.intp)
    return np.concatenate([half, last - half[half < last - half][::-1]])


# Turning a picture to a standard orientation, so that what is measured in it does not depend on how it was held.


class Turn(NamedTuple):
    """One of the eight turns and flips of a plane."""

    flipped: tuple[int, ...]  # axes
    is_transposed: bool

    @classmethod
    def to_standard(cls, picture: np.ndarray) -> "Turn":
        """The turn that puts the centre of brightness below and to the right of the middle, and nearer the Y axis."""
        profiles = (picture.mean(1 - axis, dtype=np.float64) for axis in (0, 1))
        down, across = (
            float((profile - profile.mean()) @ np.linspace(-1, 1, len(profile))) / len(profile) for profile in profiles
        )
        return cls(tuple(axis for axis, moment in enumerate((down, across)) if moment < 0), abs(across) > abs(down))

    def apply(self, picture: np.ndarray) -> np.ndarray:
        flipped = np.flip(picture, self.flipped)
        return np.ascontiguousarray(flipped.T if self.is_transposed else flipped)

    def undo(self, picture: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.flip(picture.T if self.is_transposed else picture, self.flipped))
