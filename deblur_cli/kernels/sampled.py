"""A kernel held as weights on the image's grid: psi(w) = sum_x weights(x) exp(-i w . x)."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.errors import DeblurError
from deblur_cli.image.grid import Grid, outer_product
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.heat import fwhm_per_sigma
from deblur_cli.kernels.varying import PsfField
from deblur_cli.mollify import Frequencies
from deblur_cli.parameters import PerAxis
from deblur_cli.wording import option

_WIDEST = 1000  # pixels of radius
_EVEN = 1e-9
_LOPSIDED = 0.1  # relative change under a mirror that noise in a measured PSF does not explain


@dataclass(frozen=True, eq=False)
class SampledKernel(Kernel):
    """The weights sum to one. The sample at index `n // 2` of each axis is the origin."""

    weights: np.ndarray
    spacing: PerAxis
    field: PsfField | None = dataclasses.field(default=None, kw_only=True)

    def otf(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The Fourier sum, axis by axis, which serves any set of frequencies."""
        result = self.weights.astype(dtype if self.is_even else np.result_type(dtype, np.complex64))
        for w, offsets, step in zip(frequencies, self._offsets, self.spacing, strict=True):
            angles = np.outer(offsets * step, w)
            phases = (np.cos(angles) if self.is_even else np.exp(-1j * angles)).astype(result.dtype)
            result = np.tensordot(result, phases, (0, 0))
        return result

    def widths(self, grid: Grid) -> PerAxis:
        spreads = [float(np.sqrt((x - x @ mass) ** 2 @ mass)) for x, mass in self._marginals]
        return self._on(grid, spreads)

    def reach(self, grid: Grid) -> PerAxis:
        spans = zip(self.centroid, self.widths(Grid(grid.shape, self.spacing)), self.weights.shape, strict=True)
        return self._on(grid, [min(abs(centre) + 3 * width, n / 2) for centre, width, n in spans])

    def support(self, grid: Grid) -> PerAxis:
        return self._on(grid, [n // 2 for n in self.weights.shape])

    def scaled(self, factor: float) -> "SampledKernel":
        return replace(self, spacing=tuple(factor * step for step in self.spacing))

    @property
    def in_the_middle(self) -> "SampledKernel":
        return replace(self, field=None) if self.field else self

    def part(self, index: tuple[slice, ...], grid: Grid) -> "SampledKernel":
        if self.field is None:
            return self
        field = self.field.part(index, grid.shape)
        return replace(self, weights=field.middle, field=field)

    def terms(
        self, frame: tuple[int, ...], scene: tuple[int, ...]
    ) -> tuple[Kernel, Sequence[tuple[Kernel, np.ndarray]]]:
        if self.field is None:
            return self, []
        others = [(SampledKernel(psf, self.spacing), at) for psf, at in self.field.terms(frame, scene)]
        return SampledKernel(self.field.mean, self.spacing), others

    @cached_property
    def fits_mirrors(self) -> bool:
        """Whether mirrored borders suit it. They never do in depth, where a microscope's PSF reaches far."""
        if self.field or (self.weights.ndim > 2 and len(self.weights) > 1):
            return False
        return self._asymmetry <= _LOPSIDED

    @property
    def is_even(self) -> bool:
        return not self.field and self._asymmetry <= _EVEN

    def weights_on(self, grid: Grid) -> np.ndarray:
        return self._centred

    def describe(self) -> dict[str, Any]:
        return {"tau": None, "sigma": None}

    @property
    def _centred(self) -> np.ndarray:
        """The weights with odd sides, so that the origin is in the middle."""
        return np.pad(self.weights, [(0, 1 - n % 2) for n in self.weights.shape])

    @cached_property
    def _asymmetry(self) -> float:
        """The largest relative change under a mirror along an axis."""
        centred = self._centred
        changes = (np.linalg.norm(centred - np.flip(centred, axis)) for axis in range(centred.ndim))
        return float(max(changes) / np.linalg.norm(centred))

    @property
    def centroid(self) -> PerAxis:
        """The centre of mass, in pixels from the origin."""
        return tuple(float(x @ mass) for x, mass in self._marginals)

    def _on(self, grid: Grid, lengths: Sequence[float]) -> PerAxis:
        """The lengths in the pixels of this grid, which may be coarser, as in a mosaic."""
        return tuple(
            length * sampled_step / step
            for length, sampled_step, step in zip(lengths, self.spacing, grid.spacing, strict=True)
        )

    @property
    def _offsets(self) -> list[np.ndarray]:
        return [np.arange(n) - n // 2 for n in self.weights.shape]

    @cached_property
    def _marginals(self) -> list[tuple[np.ndarray, np.ndarray]]:
        mass = np.maximum(self.weights, 0)
        sums = (np.moveaxis(mass, axis, 0).reshape(n, -1).sum(1) / mass.sum() for axis, n in enumerate(mass.shape))
        return list(zip(self._offsets, sums, strict=True))

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return self.weights.shape, self.spacing, (self.field.nodes if self.field else self.weights).tobytes()

    def __eq__(self, other: object) -> bool:
        return self._key == getattr(other, "_key", None)

    def __hash__(self) -> int:
        return hash(self._key)


def check_plane_and_size(name: str, radius: float, grid: Grid) -> None:
    if len(grid.shape) != 2:
        raise DeblurError(f"{option(name)} describes the blur of a plane. Leave out {option('volume', True)}.")
    if (
        radius > max(n * step for n, step in zip(grid.shape, grid.spacing, strict=True))
        or radius > _WIDEST * grid.pixel
    ):
        raise DeblurError(
            f"{option(name)} makes the kernel far wider than the image can bear. Check it and {option('pixel_size')}."
        )


# Camera shake: the time that the camera spent at each offset. It has no numbers of its own, and is only estimated.


@dataclass(frozen=True, eq=False)
class ShakeKernel(SampledKernel):
    family = "shake"

    def describe(self) -> dict[str, Any]:
        extent = self.extent_on(Grid(self.weights.shape, self.spacing))
        return super().describe() | {"size": list(self.weights.shape), "extent_px": extent, "varies": bool(self.field)}


# The width that a point is to have in a result. Sampled data cannot hold a point itself.
#
# Magain, Courbin and Sohy, Astrophys. J. 494, 472 (1998).


WELL_SAMPLED = 2.0  # pixels, as a full width at half maximum
_RADIUS = 5  # standard deviations


def gaussian_target(fwhm: PerAxis, grid: Grid) -> SampledKernel:
    """A Gaussian's samples. Unlike the heat kernel, which is limited in frequency, they are nowhere negative."""
    profiles = []
    for width, step, length in zip(fwhm, grid.spacing, grid.shape, strict=True):
        if width / step > max(grid.shape):
            raise DeblurError(f"{option('target_fwhm')} is wider than the image. Check it and {option('pixel_size')}.")
        sigma = width / step / fwhm_per_sigma(1)
        radius = math.ceil(_RADIUS * sigma) * (length > 1)
        profiles.append(np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2))
    weights = outer_product(profiles)
    return SampledKernel(weights / weights.sum(), grid.spacing)
