"""An image: an array, and what its axes and values mean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.image.mapped import read
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import slabs
from deblur_cli.wording import option


@dataclass(frozen=True)
class Layout:
    """What an array's axes and values mean.

    Axes are tifffile's letters: Y and X, S for colour samples, C for channels, and any other for a stack.
    """

    axes: str
    data_range: float
    alpha: int | None = None  # index along S
    premultiplied: bool = False
    nodata: float | None = None
    signed: tuple[int, ...] = ()  # samples that are signed inside an unsigned type, as in CIELAB
    colours: int = 1  # how many of the first samples make one colour

    def spatial_axes(self, shape: tuple[int, ...], volume: bool | None) -> list[int]:
        """The axes along which the blur acts: Y and X, and the depth too in a volume."""
        plane = [self.axes.index(letter) for letter in "YX" if letter in self.axes]
        if not volume:
            return plane
        stacked = [i for i, letter in enumerate(self.axes) if letter not in "YXSC" and shape[i] > 1]
        is_one_stack = len(stacked) == 1 or all(self.axes[i] == "Q" for i in stacked)
        depth = [i for i in stacked if self.axes[i] == "Z"] or (stacked if is_one_stack else [])
        if not depth:
            raise DeblurError(
                f"{option('volume', True)} needs a stack with one depth axis, but the axes are {self.axes}. "
                "Leave it out."
            )
        return depth + plane

    def count(self, letter: str, shape: tuple[int, ...]) -> int:
        """The length of an axis, or 1 if there is none. Alpha does not count as a sample (S)."""
        length = shape[self.axes.index(letter)] if letter in self.axes else 1
        return length - (letter == "S" and self.alpha is not None)

    def converted(self, source: np.dtype, target: np.dtype) -> tuple["Layout", float]:
        """The layout after a change of type, and the factor on the values: only a new integer type moves white."""
        if target.kind == "f" or target == source:
            return self, 1.0
        return replace(self, data_range=type_range(target)), type_range(target) / self.data_range


def plain_axes(ndim: int) -> str:
    """The axes of an array with no colours: the last two make the plane."""
    return ("Q" * ndim + "YX")[-ndim:]


def arrange(array: np.ndarray, layout: Layout, volume: bool | None) -> Iterator[list[list[np.ndarray]]]:
    """Yield each channel's planes as views, by frame and then by colour."""
    spatial = layout.spatial_axes(array.shape, volume)
    named = [[i for i, letter in enumerate(layout.axes) if letter == wanted] for wanted in "CS"]
    frames = [i for i in range(array.ndim) if i not in spatial + named[0] + named[1]]
    ordered = array.transpose(named[0] + frames + named[1] + spatial)
    for channel in np.ndindex(ordered.shape[: len(named[0])]):
        frames_of_channel = (ordered[channel + frame] for frame in np.ndindex(*(array.shape[i] for i in frames)))
        yield [
            [
                _signed(sample) if i in layout.signed else sample
                for i, sample in enumerate(frame_samples if named[1] else [frame_samples])
            ]
            for frame_samples in frames_of_channel
        ]


def _signed(sample: np.ndarray) -> np.ndarray:
    return sample.view(sample.dtype.str.replace("u", "i"))


class Image(NamedTuple):
    pixels: np.ndarray
    layout: Layout

    @classmethod
    def of_plane(cls, plane: np.ndarray, data_range: float, nodata: float | None) -> "Image":
        return cls(plane, Layout(plain_axes(plane.ndim), data_range, nodata=nodata))

    def planes(self, volume: bool | None = False) -> list[np.ndarray]:
        """Every plane but alpha."""
        frames = (samples for channel in arrange(self.pixels, self.layout, volume) for samples in channel)
        return [np.atleast_2d(plane) for samples in frames for i, plane in enumerate(samples) if i != self.layout.alpha]

    def normalised(self, block: np.ndarray) -> np.ndarray:
        """The block with white at 1, and NaN where there is no data."""
        values = read(block).astype(np.float64)
        if self.layout.nodata is not None:
            values[values == self.layout.nodata] = np.nan
        return values / self.layout.data_range

    def brightness(self) -> float:
        """The mean size of its values, over white."""
        sums = np.sum([(np.abs(values).sum(), values.size) for values in self._known_values()], 0)
        return float(sums[0] / max(sums[1], 1))

    def peak(self) -> float:
        """The highest value, over white."""
        return max(float(values.max(initial=0)) for values in self._known_values())

    def _known_values(self) -> Iterator[np.ndarray]:
        for plane in self.planes():
            for rows in slabs(plane.shape):
                values = self.normalised(plane[rows])
                yield values[np.isfinite(values)]
