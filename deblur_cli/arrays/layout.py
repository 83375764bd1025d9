"""Splitting an array, by its axes, into groups of planes that share their parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from deblur_cli.arrays.plane import Plane, Survey, type_white, working_type
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError


@dataclass(frozen=True)
class Layout:
    """What an array's axes and values mean.

    Axes are tifffile's letters: Y and X, S for colour samples, C for channels, and any other for a stack.
    """

    axes: str
    white: float
    alpha: int | None = None  # index along S
    premultiplied: bool = False
    nodata: float | None = None
    signed: tuple[int, ...] = ()  # samples that are signed inside an unsigned type, as in CIELAB
    colours: int = 1  # how many of the first samples make one colour

    def spatial_axes(self, shape: tuple[int, ...], volume: bool) -> list[int]:
        plane = [self.axes.index(letter) for letter in "YX" if letter in self.axes]
        if not volume:
            return plane
        stacked = [i for i, letter in enumerate(self.axes) if letter not in "YXSC" and shape[i] > 1]
        is_one_stack = len(stacked) == 1 or all(self.axes[i] == "Q" for i in stacked)
        depth = [i for i in stacked if self.axes[i] == "Z"] or (stacked if is_one_stack else [])
        if not depth:
            raise DeblurError(
                f"--volume needs a stack with one depth axis, but the axes are {self.axes}. Leave it out."
            )
        return depth + plane

    def converted(self, source: np.dtype, target: np.dtype) -> tuple["Layout", float]:
        """The layout after a change of type, and the factor on the values: only a new integer type moves white."""
        if target.kind == "f" or target == source:
            return self, 1.0
        return replace(self, white=type_white(target)), type_white(target) / self.white


@dataclass(frozen=True)
class Group:
    """Planes that share kernel, noise and beta. Consecutive runs of `colours` planes make one picture."""

    planes: list[Plane]
    survey: Survey
    colours: int = 1

    @classmethod
    def of(cls, planes: list[Plane], workspace: Workspace, colours: int = 1) -> "Group":
        found = [plane.survey(workspace) for plane in planes]
        counts = (sum(getattr(one, name) for one in found) for name in ("missing", "hidden", "saturated"))
        low, high = min(one.low for one in found), max(one.high for one in found)
        if max(high, -low) > 1e100:
            raise DeblurError("values beyond 1e100 are too large to transform. Rescale them, or set them to NaN.")
        if not any(one.missing for one in found) or planes[0].target.dtype.kind == "f" or _keeps_type(planes[0]):
            return cls(planes, Survey(*((low, high) if low <= high else (0.0, 0.0)), *counts), colours)
        raise DeblurError("its NaN or no-data pixels would be lost in this integer type. Use a float --dtype.")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes[0].source.shape

    @property
    def samples(self) -> int:
        return self.planes[0].source.size * len(self.planes)

    @property
    def white(self) -> float:
        return self.planes[0].white

    @property
    def peak(self) -> float:
        return max(self.survey.high, -self.survey.low)

    @property
    def is_constant(self) -> bool:
        return self.survey.low == self.survey.high

    @property
    def dtype(self) -> np.dtype:
        first = self.planes[0]
        wanted = np.float64 if first.target.dtype == np.float64 else np.float32
        return np.promote_types(working_type(first.source.dtype, self.peak), wanted)

    @property
    def clipped(self) -> int:
        return sum(sum(plane.clipped) for plane in self.planes)


def plain_axes(ndim: int) -> str:
    """The axes of an array with no colours: the last two make the plane."""
    return ("Q" * ndim + "YX")[-ndim:]


def _keeps_type(plane: Plane) -> bool:
    return plane.source.dtype == plane.target.dtype


def arrange(array: np.ndarray, layout: Layout, volume: bool) -> Iterator[list[list[np.ndarray]]]:
    """Views of the planes: for each channel, for each frame, for each sample."""
    spatial = layout.spatial_axes(array.shape, volume)
    named = [[i for i, letter in enumerate(layout.axes) if letter == wanted] for wanted in "CS"]
    frames = [i for i in range(array.ndim) if i not in spatial + named[0] + named[1]]
    ordered = array.transpose(named[0] + frames + named[1] + spatial)
    for channel in np.ndindex(ordered.shape[: len(named[0])]):
        pictures = (ordered[channel + frame] for frame in np.ndindex(*(array.shape[i] for i in frames)))
        yield [
            [
                _signed(sample) if i in layout.signed else sample
                for i, sample in enumerate(picture if named[1] else [picture])
            ]
            for picture in pictures
        ]


def _signed(sample: np.ndarray) -> np.ndarray:
    return sample.view(sample.dtype.str.replace("u", "i"))


def split(
    source: np.ndarray, target: np.ndarray, layout: Layout, volume: bool, workspace: Workspace
) -> Iterator[Group]:
    """One group for each channel. Alpha is not restored: it is copied on the way."""
    _, scale = layout.converted(source.dtype, target.dtype)
    for frames_in, frames_out in zip(arrange(source, layout, volume), arrange(target, layout, volume), strict=True):
        planes = []
        for samples_in, samples_out in zip(frames_in, frames_out, strict=True):
            alpha = None if layout.alpha is None else samples_in[layout.alpha]
            for index, (one_in, one_out) in enumerate(zip(samples_in, samples_out, strict=True)):
                if index == layout.alpha:
                    Plane(one_in, one_out, layout.white, scale).copy()
                else:
                    planes.append(
                        Plane(one_in, one_out, layout.white, scale, layout.nodata, alpha, layout.premultiplied)
                    )
        whole_colours = len(planes) == layout.colours * len(frames_in)
        yield Group.of(planes, workspace, layout.colours if whole_colours else 1)
