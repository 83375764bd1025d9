"""What every kernel offers. The defaults are the safe ones: a new family gets the general Fourier route."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.image.grid import Grid, fourier_frequencies, full_widths
from deblur_cli.kernels.varying import PsfField
from deblur_cli.mollify import Frequencies
from deblur_cli.parameters import PerAxis

Values = Mapping[str, Any]  # a family's options that were given, by keyword

_SAVED_SUPPORTS = 1.7
_VISIBLE = 0.004  # of a kernel's peak
_BRIGHT = 0.1  # the same


def _visible(weights: np.ndarray, share: float = _VISIBLE) -> tuple[slice, ...]:
    return tuple(slice(int(at.min()), int(at.max()) + 1) for at in np.nonzero(weights > share * weights.max()))


class Kernel(ABC):
    """A blur that keeps the light. Kernels are hashable, and equal if they blur alike.

    If it varies over the frame, its OTF and its widths are those in the middle.
    """

    family: ClassVar[str]  # in the table
    field: PsfField | None = None  # how it varies over the frame, if it does

    @abstractmethod
    def otf(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The optical transfer function, the paper's psi, as a new array. It is real if the kernel `is_even`."""

    @abstractmethod
    def widths(self, grid: Grid) -> PerAxis:
        """Roughly the standard deviation along each axis, in pixels."""

    @abstractmethod
    def reach(self, grid: Grid) -> PerAxis:
        """How many pixels away light still comes from in a quantity that matters."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Its keys in the report's entry for a channel."""

    def support(self, grid: Grid) -> PerAxis:
        """How many pixels away any light comes from."""
        return self.reach(grid)

    @property
    def is_even(self) -> bool:
        """Whether it is its own mirror image along each axis, so that the DCT makes it diagonal."""
        return False

    @property
    def is_identity(self) -> bool:
        return False

    @property
    def fits_mirrors(self) -> bool:
        """Whether mirrored borders are a fair guess. A lopsided kernel blurs a mirror image the wrong way round."""
        return self.is_even

    @property
    def has_zeros(self) -> bool:
        """Whether its OTF may pass through zero and rise again. A heat kernel's only falls."""
        return True

    @property
    def is_smear(self) -> bool:
        """Whether it is lopsided as a shake is, and not merely stretched at an angle."""
        return self.has_zeros and not self.is_even

    @property
    def diffusion(self) -> tuple[float, float] | None:
        """The paper's tau and G, if it is a heat kernel."""
        return None

    @property
    def spot_widths(self) -> PerAxis | None:
        """The full widths at half maximum of the spots that it was measured from, if it was."""
        return None

    @property
    def spot_places(self) -> tuple[tuple[int, ...], ...]:
        """The pixels at which those spots lie."""
        return ()

    @property
    def radius_range(self) -> tuple[float, float] | None:
        """The narrowest and the widest radius, if it stands for a disc that differs from place to place."""
        return None

    @property
    def in_the_middle(self) -> "Kernel":
        """The blur that is everywhere as this one is in the middle."""
        return self

    def part(self, index: tuple[slice, ...], grid: Grid) -> "Kernel":
        """The blur over a block of the frame."""
        return self

    def terms(
        self, frame: tuple[int, ...], scene: tuple[int, ...]
    ) -> tuple["Kernel", Sequence[tuple["Kernel", np.ndarray]]]:
        """Its mean, and the fixed kernels that add to that, each with its weight at every place of the scene."""
        return self, []

    @abstractmethod
    def scaled(self, factor: float) -> "Kernel":
        """The same blur, `factor` times as wide."""

    def alternatives(self) -> list["Kernel"]:
        """Other kernels that its options describe just as well, and between which the data must decide."""
        return []

    def remaining(self, values: Values) -> "Kernel | None":
        """The part of this blur that the options ask to leave in the result."""
        return None

    def options(self) -> dict[str, str] | None:
        """The options that build it again, by keyword, if it needs no file."""
        return None

    def weights_on(self, grid: Grid) -> np.ndarray:
        """The PSF, of odd sides, with its origin in the middle."""
        radii = zip(self.support(grid), grid.shape, strict=True)
        shape = [2 * min(math.ceil(_SAVED_SUPPORTS * radius), n - 1) + 1 for radius, n in radii]
        otf = self.otf(fourier_frequencies(shape, grid.spacing))
        return np.fft.fftshift(np.fft.irfftn(otf, shape, range(len(shape))))

    def as_psf(self, grid: Grid) -> np.ndarray:
        """The array that `psf` takes for it. Its rim is zero, so that no background is subtracted from it."""
        if self.field:
            return self.field.nodes
        weights = np.ones((1,) * len(grid.shape)) if self.is_identity else self.weights_on(grid)
        return np.pad(weights, 1) if any(weights.take([0, -1], axis).any() for axis in range(weights.ndim)) else weights

    def fwhm_on(self, grid: Grid) -> np.ndarray:
        """The PSF's full widths at half maximum, in pixels."""
        weights = np.pad(self.weights_on(grid), 1)
        return full_widths(weights, np.array(np.unravel_index(weights.argmax(), weights.shape)))

    def extent_on(self, grid: Grid) -> list[int]:
        """The width and the height of its visible part, in pixels."""
        weights = np.atleast_2d(self.weights_on(grid))
        return [run.stop - run.start for run in _visible(weights)[:-3:-1]]

    def core_on(self, grid: Grid) -> list[int]:
        """The sides of the box around its bright part, in the pixels of the image that it was made for."""
        return [run.stop - run.start for run in _visible(self.weights_on(grid), _BRIGHT)]

    def picture(self, grid: Grid, seen_along: int = 0) -> np.ndarray:
        """Its visible part from 0 to 1, by the square root, which shows what is faint. A field is a grid of them."""
        weights = np.atleast_2d(self.weights_on(grid))
        while weights.ndim > 2:
            weights = weights.max(seen_along)
        nodes = self.field.coarse if self.field else weights[None, None]
        rows, columns = _visible(nodes.max((0, 1)))
        shown = np.block([[np.pad(node[rows, columns], 1) for node in row] for row in nodes])
        return np.asarray(np.sqrt(shown.clip(0) / shown.max()))

    def warnings(self) -> Iterator[str]:
        """Yield what may be wrong with it."""
        yield from ()

    def notes(self) -> Iterator[str]:
        """Yield what was done to it, or what limits it."""
        yield from ()
