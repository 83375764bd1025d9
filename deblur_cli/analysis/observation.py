"""A blurred channel on its grid, with its transforms and PSDs. Each is computed once, however many settings ask."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from deblur_cli.analysis.camera import Camera, NoiseCurve, camera_of
from deblur_cli.analysis.lattice import shows_a_lattice
from deblur_cli.analysis.levels import SMALLEST_SIDE, Levels
from deblur_cli.analysis.model import PsdModel
from deblur_cli.image.channel import Channel
from deblur_cli.image.fourier import FourierSpectrum, frame_of, smooth_step
from deblur_cli.image.grid import Grid, outer_product
from deblur_cli.image.light import luma
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.image.plane import Plane
from deblur_cli.image.sections import Section, sample_of
from deblur_cli.image.spectra import Spectra
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import diagonalising, free_gaps, is_separable, padded_shape

SAMPLE = {2: (768, 768), 3: (40, 144, 144)}  # pixels of a large plane, and of a volume, that stand for all of it
BYTES_PER_SAMPLE = 40  # that measuring all of it would take
CLIPPED = 0.01  # the share of saturated samples from which their error shows in the spectrum
THIN = 1.5  # a stack's depth, over the kernel's reach


class Observation:
    """With `reused`, as in a sweep, solving leaves the spectra intact for the next setting."""

    def __init__(
        self,
        channel: Channel,
        grid: Grid,
        workspace: Workspace,
        *,
        full_grid: Grid | None = None,
        reused: bool = False,
        defects: Mapping[str, int] | None = None,
    ) -> None:
        self.channel, self.grid, self.workspace, self.reused = channel, grid, workspace, reused
        self.full_grid = full_grid or grid  # the image's own, on which kernels are given; a mosaic's phases are coarser
        self.defects = defects or {}  # the count of samples that are not picture, by kind
        self.saturated_share = self.defects.get("saturated", 0) / max(channel.samples, 1)
        self.survey: Any = None  # what a look at its focus has restored, for a solver to go on from
        self._spectra: dict[object, Spectra] = {}
        self._models: dict[object, PsdModel] = {}

    @classmethod
    def of_array(cls, image: np.ndarray, spacing: tuple[float, ...] | None = None, white: float = 1.0) -> "Observation":
        """A grey plane or volume of floats, with a target of its own."""
        channel = Channel.of([Plane(image, np.empty_like(image), white)], Workspace())
        return cls(channel, Grid(image.shape, spacing or (1.0,) * image.ndim), Workspace())

    @property
    def is_one_picture(self) -> bool:
        """Whether it is a single plane, and neither a series nor a mosaic."""
        return len(self.grid.shape) == 2 and len(self.channel.frames) == 1 and self.grid == self.full_grid

    def in_light(self) -> "Observation":
        return self.of_channel(self.channel.in_light())

    def of_channel(self, channel: Channel) -> "Observation":
        """The observation of other planes, or of other values, on the same grid."""
        narrowed = Observation(
            channel, self.grid, self.workspace, full_grid=self.full_grid, reused=self.reused, defects=self.defects
        )
        narrowed.saturated_share = self.saturated_share  # the counts are of all frames
        return narrowed

    def without_pixels(self) -> "Observation":
        """A copy that has the models, levels and statistics found so far, and empty planes."""
        empty = np.empty((0,) * len(self.grid.shape), self.channel.dtype)
        channel = self.channel._replace(planes=[Plane(empty, empty, self.channel.data_range)])
        emptied = Observation(channel, self.grid, Workspace(), full_grid=self.full_grid)
        emptied._models, emptied.levels = self._models, self.levels
        return emptied

    def spectra(self, kernel: Kernel, boundary: str) -> Spectra:
        """The planes' transforms. With a free border, they serve only to measure the PSD."""
        channel, grid = self.channel, self.grid
        if boundary == "free":
            spectra = Spectra(
                channel,
                lambda plane, workspace: _tapered_spectrum(plane, kernel, grid, channel.dtype, workspace),
                replace(self.workspace, keep_spectra=False),
            )
        else:
            spectra = Spectra(channel, diagonalising(kernel, grid, boundary, channel.dtype), self.workspace)
        key = (
            boundary,
            is_separable(kernel, boundary),
            _is_thin(kernel, grid) and boundary == "free",
            padded_shape(kernel, grid, boundary),
            *(free_gaps(kernel, grid) if boundary == "free" else ()),  # which set the taper
        )
        return self._spectra.setdefault(key, spectra)

    def periodogram(self, kernel: Kernel, boundary: str) -> Periodogram:
        """The periodogram. It is taken from a part if padding the whole would cost too much time or memory."""
        budget = self.workspace.solver_bytes
        is_costly = len(self.grid.shape) == 3 or (budget is not None and self.grid.size * BYTES_PER_SAMPLE > budget)
        if is_separable(kernel, boundary) or not is_costly or (sample := self.sample) is self:
            return self.spectra(kernel, boundary).periodogram
        return self.as_a_whole(sample, kernel, boundary)

    def as_a_whole(self, part: "Observation", kernel: Kernel, boundary: str) -> Periodogram:
        """The part's, scaled to this many samples."""
        found, factor = part.spectra(kernel, boundary).periodogram, self.channel.samples / part.channel.samples
        return replace(found, count=factor * found.count, energy=factor * found.energy)

    @property
    def sample(self) -> "Observation":
        """Its busiest part if it is large, and else all of it."""
        sides = SAMPLE.get(len(self.grid.shape))
        return self._busiest_part if sides and self.grid.size >= 2 * math.prod(sides) else self

    @cached_property
    def _busiest_part(self) -> "Observation":
        return self._standing_for_it(sample_of(self.channel, SAMPLE[len(self.grid.shape)]))

    @cached_property
    def brightness(self) -> "Observation":
        """The brightness of a colour picture's `sample`."""
        channel = self.sample.channel
        values = luma([plane.load(slice(None), channel.dtype) for plane in channel.frames[0]])
        grey = Channel([Plane(values, values, channel.data_range)], channel.statistics._replace(hidden=0))
        return self._standing_for_it(grey)

    def _standing_for_it(self, part: Channel) -> "Observation":
        workspace = Workspace(self.workspace.threads, keep_spectra=False)
        stand_in = Observation(part, Grid(part.shape, self.grid.spacing), workspace)
        stand_in.saturated_share = self.saturated_share
        return stand_in

    @cached_property
    def levels(self) -> Levels | None:
        return Levels.of(self.channel)

    @cached_property
    def noise_curve(self) -> NoiseCurve:
        return NoiseCurve.of(self.channel)

    def camera(self, gain: float | None = None, *, is_sky: bool = False) -> Camera:
        """The camera that its noise shows, with this gain if it was stated."""
        return camera_of(self.channel, self.noise_curve, gain, is_sky=is_sky)

    @cached_property
    def is_lattice(self) -> bool:
        """Whether it shows a crystal, or another pattern that repeats all over a plane."""
        is_plane = len(self.grid.shape) == 2 and min(self.grid.shape) >= SMALLEST_SIDE
        return is_plane and shows_a_lattice(Section([self.channel.middle_plane]))

    def psd_model(self, kernel: Kernel, boundary: str) -> PsdModel:
        if (kernel, boundary) not in self._models:
            periodogram = self.periodogram(kernel, boundary)
            if boundary == "free" and _is_thin(kernel, self.grid):
                periodogram = periodogram.at_zero_depth()
            is_clipped = self.saturated_share > CLIPPED
            self._models[kernel, boundary] = PsdModel(
                periodogram, kernel, self.grid, self.floor, is_clipped=is_clipped, is_lattice=self.is_lattice
            )
        return self._models[kernel, boundary]

    def take_survey(self) -> Any:
        survey, self.survey = self.survey, None
        return survey

    def release_spectra(self) -> None:
        """Make room for a solver that does not use them."""
        for spectra in () if self.reused else self._spectra.values():
            spectra.kept.clear()

    def norm(self, energy: float) -> float:
        return self.channel.norm(energy, self.grid)

    @cached_property
    def floor(self) -> float:
        """The power of the transform's own rounding errors."""
        return float(np.finfo(self.channel.dtype).eps * self.channel.peak) ** 2 + 1e-200


def _is_thin(kernel: Kernel, grid: Grid) -> bool:
    """A few slices under a deep PSF say nothing of the spectrum in depth, so only their mean is measured."""
    return len(grid.shape) == 3 and 1 < grid.shape[0] < THIN * kernel.reach(grid)[0]


def _tapered_spectrum(
    plane: Plane, kernel: Kernel, grid: Grid, dtype: np.dtype, workspace: Workspace
) -> FourierSpectrum:
    """The spectrum with the edges faded out, so that no border error holds beta up."""
    shape, gaps = padded_shape(kernel, grid, "free"), free_gaps(kernel, grid)
    if _is_thin(kernel, grid):
        shape, gaps = (grid.shape[0], *shape[1:]), [0, *gaps[1:]]
    padded = np.zeros(shape, dtype)
    frame = plane.load(slice(None), dtype, padded[frame_of(grid.shape)])
    mean = frame.mean(dtype=np.float64)
    frame -= mean
    ramps = []
    for n, gap in zip(grid.shape, gaps, strict=True):
        ramp = smooth_step(np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / max(min(1.5 * gap, n / 3), 0.5))
        ramps.append(ramp / np.sqrt(np.mean(ramp**2)))
    workspace.map_slabs(
        lambda rows: np.multiply(frame[rows], outer_product([ramps[0][rows], *ramps[1:]], dtype), out=frame[rows]),
        grid.shape,
    )
    frame *= math.sqrt(padded.size / frame.size)
    padded += mean
    return FourierSpectrum(padded, grid, workspace)
