"""Splitting an image into channels: the planes that share their parameters."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.image.fourier import smooth_step
from deblur_cli.image.grid import Grid
from deblur_cli.image.image import Image, arrange
from deblur_cli.image.light import to_light
from deblur_cli.image.mapped import paged
from deblur_cli.image.plane import Plane, Statistics, saturate, working_type
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.wording import option


class Channel(NamedTuple):
    """Planes that share kernel, noise and beta. Consecutive runs of `colours` planes make one frame."""

    planes: list[Plane]
    statistics: Statistics
    colours: int = 1
    typical: int | None = None  # the frame that stands for all, if not the middle one

    @classmethod
    def of(cls, planes: list[Plane], workspace: Workspace, colours: int = 1) -> "Channel":
        """The channel of these planes, with their statistics measured."""
        found = [plane.statistics(workspace) for plane in planes]
        low, high = min(part.low for part in found), max(part.high for part in found)
        if max(high, -low) > 1e100:
            raise DeblurError("values beyond 1e100 are too large to transform. Rescale them, or set them to NaN.")
        missing, hidden = sum(part.missing for part in found), sum(part.hidden for part in found)
        if missing:
            _check_holes_survive(planes[0])
        for number, (plane, measured) in enumerate(zip(planes, found, strict=True)):
            plane.number = number
            plane.fill_hidden(measured, workspace)
        return cls(planes, Statistics(*((low, high) if low <= high else (0.0, 0.0)), missing, hidden), colours)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes[0].source.shape

    @property
    def frames(self) -> list[list[Plane]]:
        return [self.planes[at : at + self.colours] for at in range(0, len(self.planes), self.colours)]

    @property
    def middle_frame(self) -> list[Plane]:
        """The planes of a typical frame, for measurements that need only one."""
        first = self.colours * (len(self.planes) // self.colours // 2 if self.typical is None else self.typical)
        return self.planes[first : first + self.colours]

    @property
    def middle_plane(self) -> Plane:
        return self.middle_frame[self.colours // 2]

    @property
    def samples(self) -> int:
        return self.planes[0].source.size * len(self.planes)

    @property
    def known_share(self) -> float:
        """The share of the pixels that are picture."""
        return 1 - self.statistics.hidden / self.samples

    @property
    def data_range(self) -> float:
        return self.planes[0].data_range

    @property
    def peak(self) -> float:
        return max(self.statistics.high, -self.statistics.low)

    @property
    def is_constant(self) -> bool:
        return self.statistics.low == self.statistics.high

    @property
    def dtype(self) -> np.dtype:
        first = self.planes[0]
        wanted = np.float64 if first.target.dtype == np.float64 else np.float32
        return np.promote_types(working_type(first.source.dtype, self.peak), wanted)

    def part(self, planes: list[Plane], index: tuple[slice, ...]) -> "Channel":
        """A copy of a block of some of its frames."""
        parts = [plane.part(index, self.dtype) for plane in planes]
        hidden = sum(int(np.count_nonzero(part.flags)) for part in parts if part.flags is not None)
        return Channel(parts, self.statistics._replace(missing=0, hidden=hidden), self.colours)

    def of_frames(self, numbers: Sequence[int], typical: int) -> "Channel":
        """Some of its frames, of which the one with the number `typical` stands for all."""
        frames, share = self.frames, len(numbers) * self.colours / len(self.planes)
        statistics = self.statistics._replace(hidden=round(share * self.statistics.hidden))
        planes = [plane for number in numbers for plane in frames[number]]
        return Channel(planes, statistics, self.colours, list(numbers).index(typical))

    def view(self, box: tuple[slice, ...], workspace: Workspace) -> "Channel":
        """A part of each plane, which shares its pixels and its targets with the whole."""
        return Channel.of([plane.view(box) for plane in self.planes], workspace, self.colours)

    @property
    def is_in_light(self) -> bool:
        return self.planes[0].in_light

    def in_light(self) -> "Channel":
        """The same pixels, taken as sRGB and worked on as light."""
        low, high = to_light(np.array(self.statistics[:2]), self.data_range).tolist()
        planes = [replace(plane, in_light=True) for plane in self.planes]
        return self._replace(planes=planes, statistics=self.statistics._replace(low=low, high=high))

    def energy(self) -> float:
        """The sum of its squared values."""
        return math.fsum(
            np.square(plane.load(rows, float)).sum() for plane in self.planes for rows in slabs(self.shape)
        )

    def norm(self, energy: float, grid: Grid) -> float:
        """The paper's L2 norm, of values whose squares sum to `energy` grey levels."""
        return math.sqrt(energy * grid.cell_volume) / self.data_range

    def copy(self) -> None:
        for plane in self.planes:
            plane.copy()

    def forget_clipping(self) -> None:
        """Reset the count of clipped values, before the targets are written again."""
        for plane in self.planes:
            plane.clipped.clear()

    @property
    def clipped(self) -> int:
        return sum(sum(plane.clipped) for plane in self.planes)


def _check_holes_survive(plane: Plane) -> None:
    source, target = plane.source.dtype, plane.target.dtype
    if target.kind != "f" and target != source:
        raise DeblurError(
            f"its NaN or no-data pixels would be lost in this integer type. Use a float {option('dtype')}."
        )
    if plane.nodata is not None and not plane.keeps_nodata and source != target:
        raise DeblurError(
            f"{target.name} cannot hold its no-data value, {plane.nodata:g}. Use a wider {option('dtype')}."
        )


def split(image: Image, target: np.ndarray, volume: bool | None, workspace: Workspace) -> Iterator[Channel]:
    """Yield the image's channels."""
    return (Channel.of(planes, workspace, colours) for planes, colours in planes_of_channels(image, target, volume))


def planes_of_channels(
    image: Image, target: np.ndarray, volume: bool | None, by_colour: bool = False
) -> list[tuple[list[Plane], int]]:
    """Each channel's planes and its count of colours. `by_colour` makes a channel of each colour. Alpha is copied."""
    source, layout, channels = image.pixels, image.layout, list[tuple[list[Plane], int]]()
    _, scale = layout.converted(source.dtype, target.dtype)
    for frames_in, frames_out in zip(arrange(source, layout, volume), arrange(target, layout, volume), strict=True):
        planes = []
        for samples_in, samples_out in zip(frames_in, frames_out, strict=True):
            alpha = None if layout.alpha is None else samples_in[layout.alpha]
            for index, (one_in, one_out) in enumerate(zip(samples_in, samples_out, strict=True)):
                if index == layout.alpha:
                    Plane(one_in, one_out, layout.data_range, scale).copy()
                else:
                    planes.append(
                        Plane(one_in, one_out, layout.data_range, scale, layout.nodata, alpha, layout.premultiplied)
                    )
        samples = len(planes) // len(frames_in)
        if by_colour:
            channels += [(planes[first::samples], 1) for first in range(samples)]
        else:
            channels.append((planes, layout.colours if samples == layout.colours else 1))
    return channels


# Moving a result part of the way back to its input.


FEATHER = 12  # pixels
Share = Callable[[slice], np.ndarray | float]  # of the change that these rows keep


def mix(channel: Channel, share: Share | float) -> None:
    """Replace each target by its input plus this share of the change."""
    for plane in channel.planes:
        for rows in paged(slabs(channel.shape), plane.source, plane.target):
            before, after = plane.scale * plane.source[rows].astype(np.float64), plane.target[rows]
            is_changed = np.isfinite(before) & (before != after)
            mixed = np.where(is_changed, before + (share(rows) if callable(share) else share) * (after - before), 0)
            saturate(mixed, after.dtype)
            after[is_changed] = mixed[is_changed]


def feather(part: Channel, box: tuple[slice, ...], shape: tuple[int, ...]) -> None:
    """Fade the change in a part of a plane out toward those of its sides that lie inside the plane."""
    ramps = []
    for run, length in zip(box[-2:], shape[-2:], strict=True):
        places, width = np.arange(run.stop - run.start) + 0.5, min(FEATHER, (run.stop - run.start) / 8)
        rise, fall = smooth_step(places / width), smooth_step(places[::-1] / width)
        ramps.append((rise if run.start else 1) * (fall if run.stop < length else 1 + 0 * fall))
    is_plane = len(shape) == 2
    mix(part, lambda rows: np.outer(ramps[0][rows] if is_plane else ramps[0], ramps[1]))
