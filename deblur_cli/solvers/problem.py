"""The inverse problem that a solver is handed: g = psi * u + noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur_cli.analysis.model import PsdModel
from deblur_cli.analysis.observation import Observation
from deblur_cli.errors import DeblurError
from deblur_cli.image.facts import OTHER, PHOTOGRAPH, STARS, Scene
from deblur_cli.image.grid import Grid
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.kernels.base import Kernel
from deblur_cli.options.method import NoiseSpec
from deblur_cli.parameters import PerAxis
from deblur_cli.solvers.risk import Risk
from deblur_cli.wording import option

_DOUBTFUL = 0.004, 0.01
_BETA_BY_WIDTH = (5, 12), (0.9, 0.55)  # factors on beta where a floor does part of the smoothing; widths in pixels


@dataclass(frozen=True)
class Problem:
    observation: Observation
    kernel: Kernel
    boundary: str
    noise: NoiseSpec
    is_estimate: bool = False  # whether the kernel came from this image's own spectrum or edges
    max_gain: float = math.inf  # a bound on the filter
    kernel_error: float = 0.0  # relative
    remaining: Kernel | None = None  # a blur to leave in the result
    target_fwhm: PerAxis | None = None  # of that blur, if it is a target
    scene: Scene = OTHER
    is_paper_rule: bool = False  # its rules for beta need the whole image, and the same filter for each colour
    has_lamps: bool = False  # whether the light of clipped lamps is found first, if it `is_by_brightness`
    measured_with: Kernel | None = None  # the whole frame's kernel, where `kernel` is that of a block

    def __post_init__(self) -> None:
        grid = self.observation.grid
        widths = self.kernel.widths(grid)
        if min((w / n for w, n in zip(widths, grid.shape, strict=True) if n > 1), default=0) > 2:
            raise DeblurError(
                f"the kernel is far wider than the image ({max(widths):.3g} pixels against "
                f"{max(grid.shape)}), so nothing can be recovered. Check the width and {option('pixel_size')}."
            )

    @property
    def doubt(self) -> float:
        """From 0 to 1: how far the linear filter allows for the kernel's error. A small error changes nothing."""
        return float(np.interp(self.kernel_error, _DOUBTFUL, (0, 1)))

    @property
    def gain_floor(self) -> float:
        """The part of the kernel's error that the linear filter allows for."""
        return self.doubt * self.kernel_error

    @property
    def is_by_brightness(self) -> bool:
        """Whether brightness and colour are restored apart, as a photograph under a disc or a shake needs."""
        is_plane = len(self.observation.grid.shape) == 2
        is_free = self.boundary == "free" and not self.is_paper_rule
        return self.scene == PHOTOGRAPH and self.kernel.has_zeros and is_plane and is_free

    @property
    def is_sky(self) -> bool:
        return self.scene == STARS and len(self.observation.grid.shape) == 2

    @property
    def _measured(self) -> Observation:
        is_colour = self.observation.channel.colours == 3
        return self.observation.brightness if is_colour and self.is_by_brightness else self.observation

    @property
    def periodogram(self) -> Periodogram:
        kernel = self.measured_with or self.kernel
        if self._measured is self.observation:
            return self.observation.periodogram(kernel, self.boundary)
        return self.observation.as_a_whole(self._measured, kernel, self.boundary)

    @property
    def model(self) -> PsdModel:
        return self._measured.psd_model(self.measured_with or self.kernel, self.boundary)

    @cached_property
    def stated_std(self) -> float | None:
        """The noise in grey levels, if the user gave it."""
        if self.noise.noise is None:
            return self.noise.noise_std
        share = self.noise.noise / 100
        channel = self.observation.channel
        energy = channel.energy() if self.boundary == "fixed" else self.periodogram.energy.sum()  # which lacks the wall
        return share * math.sqrt(energy / (1 + share**2) / channel.samples)

    @cached_property
    def risk(self) -> Risk:
        # An estimated width came from this same spectrum, which has no second opinion to give.
        return Risk(self.model, self.stated_std, trust=self.is_estimate)

    @cached_property
    def trusting_risk(self) -> Risk:
        """The risk if the kernel were beyond doubt."""
        return Risk(self.model, self.stated_std, trust=True)

    @cached_property
    def auto_beta(self) -> float:
        beta = 0.0 if self.kernel.is_identity else self.risk.best_beta(self.max_gain)
        factor = np.interp(max(self.kernel.widths(self.observation.grid)), *_BETA_BY_WIDTH)
        return float(f"{factor**self.doubt * beta:.3g}")

    def smoothed_beta(self, factor: float) -> float:
        """The automatic beta times a factor, rounded as it is printed."""
        return float(f"{factor * self.auto_beta:.3g}")

    def within(self, index: tuple[slice, ...], frame: Grid | None = None) -> "Problem":
        """The problem for a block, with the spectrum of the whole. Give the `frame` if only a sample was measured."""
        if not self.kernel.field:
            return self
        return replace(self, kernel=self.kernel.part(index, frame or self.observation.grid), measured_with=self.kernel)

    def with_free_border(self) -> "Problem":
        return replace(self, boundary="free")

    def peak_gains(self, beta: float) -> tuple[float, float]:
        """The linear filter's at this beta, and the one that the noise would allow if the kernel were beyond doubt."""
        trusting = self.trusting_risk
        return max(trusting.peak_gain(beta), 1), max(trusting.peak_gain(trusting.best_beta()), 1)
