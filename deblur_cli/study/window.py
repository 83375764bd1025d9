"""The part of a channel that a plot shows, at full resolution: by default its middle frame's most detailed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.mapped import read
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.sections import busiest_part
from deblur_cli.errors import DeblurError

Region = tuple[int, ...]  # left and top, and perhaps width and height
_OVERVIEW_SIDE = 400


class Display(NamedTuple):
    """How an image is to be drawn."""

    is_inverted: bool = False  # whether its lowest value is white
    is_sky: bool = False  # whether it needs a stretch to show anything but its brightest points
    is_bottom_up: bool = False


@dataclass(frozen=True)
class Window:
    """Its arrays are rows by columns by colours, in the source's grey levels."""

    planes: list[Plane]
    index: tuple[slice, ...]

    @classmethod
    def of(cls, channel: Channel, side: int, region: Region | None = None) -> "Window":
        planes, shape = channel.middle_frame, channel.shape
        index = [slice(n // 2, n // 2 + 1) for n in shape[:-2]] + [slice(0, min(n, side)) for n in shape[-2:]]
        if region:
            left, top, width, height = (*region, side, side)[:4]
            if top >= shape[-2] or left >= shape[-1]:
                raise DeblurError(
                    f"--plot-region starts outside its {shape[-1]} x {shape[-2]} pixels. Give X,Y inside."
                )
            index[-2:] = slice(top, min(top + height, shape[-2])), slice(left, min(left + width, shape[-1]))
        elif len(shape) in (2, 3) and min(shape[-2:]) > 8:
            index[-2:] = busiest_part(planes[0], [1, side, side][-len(shape) :])[-2:]
        return cls(planes, tuple(index))

    @classmethod
    def at(cls, channel: Channel, index: tuple[slice, ...]) -> "Window":
        return cls(channel.middle_frame, index)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole plane."""
        return (1, *self.planes[0].source.shape)[-2:]

    @property
    def is_cropped(self) -> bool:
        return self._sides != list(self.shape)

    def overview(self, *, of_result: bool = False) -> np.ndarray:
        """The whole plane, thinned."""
        thinned = (slice(None, None, 1 + max(self.shape) // _OVERVIEW_SIDE),) * len(self.index[-2:])
        arrays = [plane.target if of_result else plane.source for plane in self.planes]
        return self._cut(arrays, (*(run.start for run in self.index[:-2]), *thinned)) / (
            self.planes[0].scale if of_result else 1
        )

    def side_views(self) -> tuple[np.ndarray, np.ndarray]:
        """XZ through the brightest row of a volume's window, before and after."""
        row = self.index[1].start + int(np.nan_to_num(self.source()).sum(2).max(1).argmax())
        index = (slice(None), row, self.index[2])
        before, after = zip(*((plane.source, plane.target) for plane in self.planes), strict=True)
        return self._cut(before, index), self._cut(after, index) / self.planes[0].scale

    def source(self) -> np.ndarray:
        return self._cut([plane.source for plane in self.planes], self.index)

    def target(self) -> np.ndarray:
        return self._cut([plane.target for plane in self.planes], self.index) / self.planes[0].scale

    def hidden(self) -> np.ndarray:
        """A mask of the pixels that are not picture."""
        return np.asarray(self.planes[0].hidden(self.index).reshape(self._sides))

    def _cut(self, arrays: Any, index: tuple[Any, ...]) -> np.ndarray:
        out = np.stack([read(array, index) for array in arrays], -1).astype(float)
        if (nodata := self.planes[0].nodata) is not None:
            out[out == nodata] = np.nan
        return out.reshape((1, *out.shape)[-3:])

    @property
    def _sides(self) -> list[int]:
        return [1, *(run.stop - run.start for run in self.index)][-2:]
