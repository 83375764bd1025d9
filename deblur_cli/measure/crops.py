"""The parts of a channel on which candidates are tried and results are scored."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.analysis.widths import SMALLEST_SIDE
from deblur_cli.image.plane import CLIPPED, Plane, type_range
from deblur_cli.image.sections import Section, Turn, busiest_part
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.lamps import LEAST_CLIPPED

SIDE = 224  # binned pixels
SIDE_FOR_ZEROS = 352  # larger, since a kernel with zeros leaves ghosts far away
HALO = 16  # pixels that are not scored
VOLUME = 40, 128, 128
WIDEST = 5.0  # pixels are binned until the kernel's standard deviation is no more than this
LEAST_BINNED_SIDE = 128  # pixels that the binned image must keep


@dataclass(frozen=True)
class Crop:
    """The mean of a frame's colours in a box, in stored values."""

    planes: tuple[Plane, ...]
    start: tuple[int, ...]
    shape: tuple[int, ...]  # in binned pixels
    factor: int = 1  # of binning

    @cached_property
    def data(self) -> np.ndarray:
        """The input, with stand-ins for what is not picture."""
        if len(self.shape) == 3:
            return np.mean([plane.load(self.index, np.float64) for plane in self._stored], 0)
        return self._section.binned(self._box, self.factor) / (len(self.planes) * self.factor**2)

    def result(self) -> np.ndarray:
        """What a solver has written to the targets."""
        with np.errstate(over="ignore", invalid="ignore"):
            if len(self.shape) == 3:
                return np.mean([plane.result(self.index) for plane in self._stored], 0)
            return self._section.result(self._box, self.factor) / (len(self.planes) * self.factor**2)

    @cached_property
    def hidden(self) -> np.ndarray:
        if len(self.shape) == 3:
            return np.any([plane.hidden(self.index) for plane in self.planes], 0)
        return self._section.hidden(self._box, self.factor)

    @property
    def shows_picture(self) -> bool:
        """Whether it is neither flat nor wholly hidden, so that a result can be scored on it."""
        return bool(np.ptp(self.data)) and not self.hidden.all()

    @cached_property
    def has_lamps(self) -> bool:
        """Whether it shows clipped lights."""
        return bool(np.sum(self.data >= CLIPPED * self.planes[0].data_range) >= LEAST_CLIPPED)

    def change(self, result: np.ndarray) -> np.ndarray:
        """The result less the input, as far as the input's type can hold it."""
        if (dtype := self.planes[0].source.dtype).kind != "f":
            result = result.clip(np.iinfo(dtype.name).min, type_range(dtype))
        return np.where(self.hidden, self.data, result) - self.data

    def views(self, values: np.ndarray) -> list[np.ndarray]:
        """The planes that are scored, of an array of this crop's shape. A volume gives one in XY and one in XZ."""
        return [turn.apply(values[index]) for index, turn in self._views]

    @cached_property
    def _views(self) -> list[tuple[tuple[int | slice, ...], Turn]]:
        spans = zip(self.shape, self.planes[0].source.shape, strict=True)
        inner = [slice(HALO, -HALO) if 4 * HALO < side < n // self.factor else slice(None) for side, n in spans]
        indices: list[tuple[int | slice, ...]] = [tuple(inner)]
        if len(inner) == 3:
            z, y = (int(self.data.var(others).argmax()) for others in ((1, 2), (0, 2)))
            indices = [(z, *inner[1:]), (inner[0], y, inner[2])][: 1 + (self.shape[0] >= SMALLEST_SIDE)]
        return [(index, Turn.to_standard(self.data[index])) for index in indices]

    @cached_property
    def _stored(self) -> list[Plane]:
        return [replace(plane, in_light=False) for plane in self.planes]

    @property
    def _section(self) -> Section:
        return Section(self._stored)

    @property
    def _box(self) -> tuple[int, int, int, int]:
        return self.start[0], self.start[1], self.shape[0], self.shape[1]

    @property
    def index(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + side * self.factor) for at, side in zip(self.start, self.shape, strict=True))


def scale_for(observation: Observation, kernel: Kernel) -> tuple[int, int]:
    """The side of a crop that suits this kernel, and the factor by which its pixels are binned."""
    wanted = math.ceil(max(kernel.widths(observation.grid)[-2:]) / WIDEST)
    factor = max(1, min(wanted, min(observation.grid.shape) // LEAST_BINNED_SIDE))
    return SIDE_FOR_ZEROS if kernel.has_zeros else SIDE, factor


def crops_of(observation: Observation, side: int, factor: int, *, plain: bool = False, most: int = 1) -> list[Crop]:
    """The busiest parts, as `Section.busiest` finds them. None unless it is a plane or a volume."""
    planes, shape = tuple(observation.channel.middle_frame), observation.grid.shape
    if len(shape) not in (2, 3) or min(shape[-2:]) < SMALLEST_SIDE:
        return []
    if len(shape) == 3:
        index = busiest_part(planes[0], VOLUME)
        crops = [Crop(planes, tuple(run.start for run in index), tuple(run.stop - run.start for run in index))]
    else:
        height, width = (min(side, n // factor) for n in shape)
        boxes = Section(planes).busiest((height, width), factor, plain=plain, most=most)
        crops = [Crop(planes, box[:2], box[2:], factor) for box in boxes]
    return [crop for crop in crops if crop.shows_picture]
