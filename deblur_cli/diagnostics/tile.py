"""The part of a channel in which a restoration is judged, and quick linear restorations of it."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from deblur_cli.arrays.fourier import mirrored_index, smooth_step
from deblur_cli.arrays.grid import Frequencies, fourier_frequencies, local_maximum, outer_product
from deblur_cli.arrays.sections import Box, Section
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.spectrum.observation import Observation

SMALLEST_SIDE = 48
_SIDES = (160, 224, 288, 352)  # quick to transform, with the rim
_SIDE_IN_WIDTHS = 60
_RIM, _MARGIN = 16, 7  # mirrored outside, and left out inside
_LEAST_KNOWN = 0.2
_STRONGEST = 0.97  # quantile of the gradient


@dataclass(frozen=True)
class Tile:
    """Of a volume, its middle slice. Values are in float32, about zero, in units of their spread."""

    section: Section
    box: Box
    factor: int  # of binning
    spacing: tuple[float, ...]  # of the channel's grid
    _gains: dict[Filter, np.ndarray] = field(default_factory=dict)
    _previews: dict[Filter, np.ndarray] = field(default_factory=dict)

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, float, float]:
        values = self.section.binned(self.box, self.factor)
        level, unit = float(values.mean()), float(values.std()) or 1.0
        return ((values - level) / unit).astype(np.float32), level, unit

    @property
    def data(self) -> np.ndarray:
        return self._scaled[0]

    @property
    def grey_level(self) -> float:
        """The size of a noise of one grey level here."""
        return self.factor * len(self.section.planes) ** 0.5 / self._scaled[2]

    def result(self) -> np.ndarray:
        _, level, unit = self._scaled
        with np.errstate(over="ignore", invalid="ignore"):
            values = ((self.section.result(self.box, self.factor) - level) / unit).astype(np.float32)
        return np.where(self.hidden, self.data, values)

    @cached_property
    def hidden(self) -> np.ndarray:
        return self.section.hidden(self.box, self.factor)

    @cached_property
    def known(self) -> np.ndarray:
        """Where `steepness` can be believed."""
        return ~inner(local_maximum(self.hidden, 3) if self.hidden.any() else self.hidden)

    @cached_property
    def frequencies(self) -> Frequencies:
        """Of the padded tile. Those along any depth are zero."""
        steps = [self.factor * step for step in self.spacing[-2:]]
        return [np.zeros(1)] * (len(self.spacing) - 2) + fourier_frequencies(self.padded_shape, steps)

    @property
    def padded_shape(self) -> tuple[int, ...]:
        return tuple(n + 2 * _RIM for n in self.data.shape)

    def spectrum_of(self, values: np.ndarray) -> np.ndarray:
        (rows, columns), fade = _padding(values.shape)
        return np.fft.rfft2(values.take(rows, 0).take(columns, 1) * fade, norm="ortho")

    @cached_property
    def spectrum(self) -> np.ndarray:
        return self.spectrum_of(self.data)

    def filtered(self, spectrum: np.ndarray, gain: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(spectrum * gain.reshape(spectrum.shape), self.padded_shape, norm="ortho")[
            _RIM:-_RIM, _RIM:-_RIM
        ]

    def preview(self, kernel: Kernel, beta: float) -> np.ndarray:
        if (filter_ := Filter(kernel, beta)) not in self._previews:
            self._previews[filter_] = self.filtered(self.spectrum, self.gain(filter_))
        return self._previews[filter_]

    def gain(self, filter_: Filter) -> np.ndarray:
        if filter_ not in self._gains:
            self._gains[filter_] = filter_.gain(self.frequencies, np.float32).reshape(self.spectrum.shape)
        return self._gains[filter_]

    @cached_property
    def strongest(self) -> np.ndarray:
        """Where the data's strongest edges are, inside the margin."""
        steepness = local_maximum(self.steepness(self.data), 1)
        rank = int(_STRONGEST * steepness.size)
        return np.asarray((steepness > np.partition(steepness.ravel(), rank)[rank]) & self.known)

    @cached_property
    def finest(self) -> np.ndarray:
        """Inside the margin. White noise passes at its own strength, and a blurred scene hardly (Immerkaer, 1996)."""
        return np.asarray(np.diff(np.diff(inner(self.data, _MARGIN - 1), 2, 0), 2, 1) / 6)

    def steepness(self, values: np.ndarray) -> np.ndarray:
        """The squared gradient inside the margin, smoothed a little against noise."""
        return squared_gradient(smoothed(values), _MARGIN - 1) * self.known


@lru_cache(maxsize=8)
def _padding(shape: tuple[int, ...]) -> tuple[list[np.ndarray], np.ndarray]:
    """The index along each axis that mirrors the rim, and the window that fades it."""
    places = [np.arange(-_RIM, n + _RIM) for n in shape]
    ramps = [smooth_step(np.minimum(place, place[::-1]) / _RIM + 1) for place in places]
    return list(map(mirrored_index, places, shape)), outer_product(ramps, np.float32)


def tiles_of(observation: Observation, kernel: Kernel) -> list[Tile]:
    channel, grid = observation.channel, observation.grid
    if len(grid.shape) not in (2, 3) or min(grid.shape[-2:]) < SMALLEST_SIDE:
        return []
    section = Section(channel.middle_frame, (0, grid.shape[0] // 2) if len(grid.shape) == 3 else None)
    wanted = _SIDE_IN_WIDTHS * min(max(kernel.widths(grid)[-2:]), max(kernel.reach(grid)[-2:]) / 2)
    factor = max(1, min(math.ceil(wanted / _SIDES[-1]), min(section.shape) // _SIDES[0]))
    side = next((side for side in _SIDES if side * factor >= wanted), _SIDES[-1])
    side = max(side, _SIDES[1]) if max(section.shape) <= _SIDES[2] else side
    height, width = (min(side, n // factor) for n in section.shape)
    tiles = (Tile(section, box, factor, grid.spacing) for box in section.busiest((height, width), factor))
    return [tile for tile in tiles if tile.known.mean() > _LEAST_KNOWN and tile.data.any()]


def inner(values: np.ndarray, margin: int = _MARGIN) -> np.ndarray:
    return values[margin:-margin, margin:-margin]


def smoothed(values: np.ndarray) -> np.ndarray:
    """By [1, 2, 1] along each axis, which costs a pixel at each side."""
    rows = values[:-2] + values[2:] + 2 * values[1:-1]
    return np.asarray((rows[:, :-2] + rows[:, 2:] + 2 * rows[:, 1:-1]) / 16)


def squared_gradient(values: np.ndarray, margin: int = _MARGIN) -> np.ndarray:
    values = inner(values, margin - 1)
    return np.asarray(((values[2:, 1:-1] - values[:-2, 1:-1]) ** 2 + (values[1:-1, 2:] - values[1:-1, :-2]) ** 2) / 4)
