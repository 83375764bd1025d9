"""The array that a result goes into, and its type.

Measured data are restored in floats. They get the type that was asked for only at the end, when it is known that no
peak and no light is lost to it.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deblur_cli.image.channel import Channel, planes_of_channels
from deblur_cli.image.image import Image
from deblur_cli.image.plane import Plane, working_type
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.measure.evidence import Measured

LIGHT_LOST = 0.01  # share of the light, from which a type does not hold the result
BY_THE_TYPE = 0.005  # the least part of that which is due to the type, and not to the solver


class Room(NamedTuple):
    """What is done for a result that its type cannot hold. With neither, it is clipped."""

    may_widen: bool = False  # whether it may be written in floats
    limits: tuple[float, float] | None = None  # within which the result is mended to stay
    type_shows: bool = True  # false if the writer stores floats in the input's type, with a new slope

    @classmethod
    def within(cls, dtype: np.dtype) -> "Room":
        """The room in a format that has no wider type."""
        return cls() if dtype.kind == "f" else cls(limits=(float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)))


NO_ROOM = Room()


class Loss(NamedTuple):
    """What a channel loses to the type."""

    clipped: int = 0  # values, at either end
    peaks: int = 0  # those at the top
    light: float = 0.0  # the share that rounding and clipping add
    is_light_lost: bool = False

    @property
    def matters(self) -> bool:
        return bool(self.peaks or self.is_light_lost)


class Output:
    def __init__(
        self, image: Image, dtype: np.dtype, room: Room, workspace: Workspace, *, volume: bool, by_colour: bool
    ) -> None:
        self.image, self.room, self.workspace = image, room, workspace
        self._how = {"volume": volume, "by_colour": by_colour}
        self.narrow = workspace.allocate(image.pixels.shape, dtype)
        self.planes = planes_of_channels(image, self.narrow, **self._how)
        self._in_floats: dict[int, list[Plane]] = {}  # by channel: the planes with their targets in `narrow`

    def channel(self, index: int) -> Channel:
        planes, colours = self.planes[index]
        for plane in planes:
            plane.limits = self.room.limits
        return Channel.of(planes, self.workspace, colours)

    @cached_property
    def _wide(self) -> tuple[np.ndarray, list[list[Plane]]]:
        pixels = self.workspace.allocate(self.narrow.shape, working_type(self.image.pixels.dtype))
        return pixels, [planes for planes, _ in planes_of_channels(self.image, pixels, **self._how)]

    def to_floats(self, index: int) -> None:
        """Give a channel's planes targets in floats."""
        if self.narrow.dtype.kind == "f":
            return
        self._in_floats[index] = []
        for plane, wide in zip(self.planes[index][0], self._wide[1][index], strict=True):
            self._in_floats[index].append(Plane(wide.target, plane.target, plane.data_range, plane.scale, plane.nodata))
            plane.target, plane.scale = wide.target, 1.0

    def narrowed(self, index: int, measured: Measured | None) -> Loss:
        """What a channel loses, after its floats are written in the type that was asked for."""
        planes = self._in_floats.get(index, [])
        loss = _narrowed(planes, measured, Plane.copy)
        is_stuck = loss.is_light_lost and self.room.limits and not self.room.may_widen
        return _narrowed(planes, measured, _rounded_with_carry) if is_stuck else loss

    def result(self, *, widened: bool) -> Image:
        if not widened:
            return Image(self.narrow, self.image.layout.converted(self.image.pixels.dtype, self.narrow.dtype)[0])
        pixels, channels = self._wide
        for index in set(range(len(channels))) - self._in_floats.keys():
            for plane, wide in zip(self.planes[index][0], channels[index], strict=True):
                Plane(plane.target, wide.target, plane.data_range).copy()
        return Image(pixels, self.image.layout)


def _rounded_with_carry(plane: Plane) -> None:
    """Round each value with the remainder of those before it in its row, which keeps the sum of faint light."""
    for rows in slabs(plane.source.shape):
        values = plane.recorded(rows).astype(np.float64)
        sums = np.maximum.accumulate(np.rint(values.cumsum(-1)), -1)
        plane.put(rows, np.diff(sums, prepend=0))


def _narrowed(planes: list[Plane], measured: Measured | None, rounding: Callable[[Plane], None]) -> Loss:
    """What is lost when the results are rounded into the output's type, which this does."""
    dark, kept = (measured.dark, measured.light) if measured else (0.0, 1.0)
    peaks, light, added = 0, 0.0, 0.0
    for plane in planes:
        plane.clipped.clear()
        rounding(plane)
        for rows in slabs(plane.source.shape):
            exact = plane.recorded(rows)
            error = plane.stored(rows) / plane.scale - exact
            peaks += int(np.count_nonzero(error < -1))
            light += float(np.maximum(exact - dark, 0).sum(dtype=np.float64))
            added += float(error.sum())
    share = added / light if light and math.isfinite(added) else 0.0
    is_lost = abs(share) > BY_THE_TYPE and abs(kept + share - 1) > LIGHT_LOST
    return Loss(sum(sum(plane.clipped) for plane in planes), peaks, share, is_lost)
