"""The part of a channel that a plot shows, at full resolution: by default its middle frame's most detailed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import robust_std
from deblur_cli.image.plane import Plane
from deblur_cli.image.sections import busiest_part

Region = tuple[int, ...]  # left and top, and perhaps width and height
_OVERVIEW_SIDE = 400


class Display(NamedTuple):
    """How an image is to be drawn."""

    is_inverted: bool = False  # whether its lowest value is white
    is_sky: bool = False  # whether it needs a stretch to show anything but its brightest points
    is_bottom_up: bool = False
    kernels: Sequence[np.ndarray] = ()  # of the exposures, if it was merged from several


@dataclass(frozen=True)
class Window:
    """Its values_of are rows by columns by colours, in the source's grey levels."""

    planes: list[Plane]
    index: tuple[slice, ...]

    @classmethod
    def of(cls, channel: Channel, side: int, region: Region | None = None) -> "Window":
        """The part of a channel to show: the region that the user gave, or else the busiest `side` x `side` pixels."""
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

    def overview(self, side: int = _OVERVIEW_SIDE, *, of_result: bool = False) -> np.ndarray:
        """The whole plane, thinned until it is no larger than `side`."""
        thinned = (slice(None, None, math.ceil(max(self.shape) / side)),) * len(self.index[-2:])
        values_of = Plane.stored if of_result else Plane.recorded
        return self._cut(values_of, (*(run.start for run in self.index[:-2]), *thinned)) / (
            self.planes[0].scale if of_result else 1
        )

    def side_views(self) -> tuple[np.ndarray, np.ndarray]:
        """XZ through the brightest row of a volume's window, before and after."""
        row = self.index[1].start + int(np.nan_to_num(self.source()).sum(2).max(1).argmax())
        index = (slice(None), row, self.index[2])
        before, after = Plane.recorded, Plane.stored
        return self._cut(before, index), self._cut(after, index) / self.planes[0].scale

    def source(self) -> np.ndarray:
        return self._cut(Plane.recorded, self.index)

    def target(self) -> np.ndarray:
        return self._cut(Plane.stored, self.index) / self.planes[0].scale

    def hidden(self) -> np.ndarray:
        """A mask of the pixels that are not picture."""
        return np.asarray(self.planes[0].hidden(self.index).reshape(self._sides))

    def _cut(self, values_of: Callable[[Plane, Any], np.ndarray], index: tuple[Any, ...]) -> np.ndarray:
        out = np.stack([values_of(plane, index) for plane in self.planes], -1).astype(float)
        if (nodata := self.planes[0].nodata) is not None:
            out[out == nodata] = np.nan
        return out.reshape((1, *out.shape)[-3:])

    @property
    def _sides(self) -> list[int]:
        return [1, *(run.stop - run.start for run in self.index)][-2:]


# From a picture's values to the tones that show them. A result is shown on the scale of its input.


Tones = Callable[[np.ndarray], np.ndarray]  # to values from 0 to 1


def tones_for(original: np.ndarray, data_range: float, display: Display) -> Tones:
    """The mapping to grey: black to white if the original fills that, a stretch for a sky, or else its own range."""
    known = original[np.isfinite(original)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, data_range)
    margin = 0.1 * (high - low) or 1.0
    low, high = (
        (0.0, data_range) if 0 <= low <= high <= data_range < 2 * (high - low) else (low - margin, high + margin)
    )
    stretch = _sky_stretch(known) if display.is_sky and known.size else lambda values: (values - low) / (high - low)

    def tones(picture: np.ndarray) -> np.ndarray:
        shown = np.clip(np.nan_to_num(stretch(picture)), 0, 1)
        return np.asarray(1 - shown if display.is_inverted else shown)

    return tones


def tones_for_result(before: np.ndarray, after: np.ndarray, display: Display) -> Tones | None:
    """A scale of its own, for light that was gathered into spots and would be one white blot. None if it needs none."""
    if display.is_sky or not np.nanmax(after, initial=0) > 2 * np.nanmax(before, initial=0) > 0:
        return None
    return tones_for(after.clip(None, np.nanquantile(after, 0.999)), np.inf, display)


def _sky_stretch(values: np.ndarray) -> Tones:
    """A map to [0, 1] that shows the sky's noise and the stars alike (Lupton et al., PASP 116, 133, 2004)."""
    darkest, sky, brightest = np.quantile(values, [0.01, 0.5, 1]).tolist()
    soft = (sky - darkest) or robust_std(values - values.mean()) or 1.0
    low, high = np.arcsinh([-1.5, max((brightest - sky) / soft, 1)]).tolist()
    return lambda picture: (np.arcsinh((picture - sky) / soft) - low) / (high - low)


def side_by_side(kernels: Sequence[np.ndarray]) -> np.ndarray:
    """Kernels of one size in rows of three, each from 0 to 1 by the square root, which shows what is faint."""
    shown = [np.pad(np.sqrt(kernel / kernel.max()), 1, constant_values=0.15) for kernel in kernels]
    shown += [0 * shown[0]] * (-len(shown) % 3)
    return np.block([shown[first : first + 3] for first in range(0, len(shown), 3)])
