"""A bank of linear restorations of one tile. Each member is the paper's filter, for its own kernel and strength.

Lengths are in the tile's pixels, and white is 1. Colour is restored at half size, where a camera records it.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur_cli.arrays.fourier import frame_of, mirror_pad
from deblur_cli.arrays.grid import Grid, fourier_frequencies
from deblur_cli.arrays.light import luma
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.resizing import binned
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.kernels import defocus
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.mollified.border import extend
from deblur_cli.solvers.mollified.filter import Filter


class Strength(NamedTuple):
    beta: float  # pixels
    kernel_error: float  # relative


BOLD = Strength(0.22, 0.02)
MEDIUM = Strength(0.42, 0.055)
GENTLE = Strength(0.7, 0.14)
LEAST_COLOUR_ERROR = 0.1  # a high gain would blotch the colours

MEMBERS = 8
RADII = np.geomspace(1.3, 8.5, MEMBERS)  # pixels, of the ladder's discs. A wider blur is binned first
RESIZING = 1.2  # factor on a kernel's width, for its two variants
BLACK = 0.05  # added before squaring, so that noise in the dark does not turn into black specks
STRIDE = 16  # pixels: the networks need sides that are multiples of this
GAP = 48  # pixels of mirror image between a tile's far edge and its near one
UNIT = (1.0, 1.0)


class Member(NamedTuple):
    filter: Filter
    in_light: bool  # whether it acts on the squares of the stored values, which are close to linear light


Members = tuple[Member, ...]


class Bank(NamedTuple):
    """A tile, and what each member would add to it. The sides are padded to multiples of `STRIDE`."""

    brightness: np.ndarray  # 1, rows, columns
    changes: np.ndarray  # member, rows, columns
    colour: np.ndarray  # red and blue less the brightness, at half size
    colour_changes: np.ndarray  # member, red and blue, at half size


@cache
def ladder() -> Members:
    """The members for missed focus: discs from narrow to wide."""
    grid = Grid((GAP, GAP), UNIT)
    return tuple(Member(Filter(defocus.build({"radius": radius}, grid), *MEDIUM), True) for radius in RADII)


def around(kernel: Kernel, pixel: float = 1.0) -> Members:
    """The members for one kernel: each strength in both kinds of values, and a narrower and a wider variant.

    `pixel` is the size of the tile's pixels, in the kernel's unit of length.
    """
    kernel = kernel.scaled(1 / pixel)
    strengths = (MEDIUM, BOLD, GENTLE)
    own = [Member(Filter(kernel, *strength), in_light) for in_light in (True, False) for strength in strengths]
    variants = [Member(Filter(kernel.scaled(factor), *MEDIUM), True) for factor in (1 / RESIZING, RESIZING)]
    return (*own, *variants)


def bank_of(colours: np.ndarray, members: Members) -> Bank:
    """The bank for a tile of one or three colours, in float32."""
    shape = colours.shape[1:]
    whole = np.pad(colours, [(0, 0), *((0, -length % STRIDE) for length in shape)], "edge")
    brightness = luma(list(whole)) if len(whole) == 3 else whole[0]
    changes = np.zeros((MEMBERS, *brightness.shape), np.float32)
    _change_brightness(brightness[frame_of(shape)], members, changes[:, *frame_of(shape)])
    colour = np.zeros((2, *(length // 2 for length in brightness.shape)), np.float32)
    colour_changes = np.zeros((MEMBERS, *colour.shape), np.float32)
    if len(whole) == 3:
        colour = binned(whole[::2] - brightness, 2)
        _change_colour(colour, members, colour_changes)
    return Bank(brightness[None], changes, colour, colour_changes)


def _change_brightness(brightness: np.ndarray, members: Members, changes: np.ndarray) -> None:
    grid, first = Grid(brightness.shape, UNIT), members[0].filter
    if first.kernel.is_even:
        padded = _mirrored(brightness, GAP)
    else:  # a lopsided kernel would blur a mirror image the wrong way round
        padded = extend(Plane(brightness, brightness, 1.0), first, grid, brightness.dtype, Workspace(), turns=1)
    spectra = {
        in_light: fft.rfft2(np.square(np.maximum(padded + BLACK, 0)) if in_light else padded)
        for in_light in {member.in_light for member in members}
    }
    gains = _gains(tuple(member.filter for member in members), padded.shape, UNIT)
    for member, gain, change in zip(members, gains, changes, strict=True):
        restored = fft.irfft2(gain * spectra[member.in_light], padded.shape, overwrite_x=True)[frame_of(grid.shape)]
        change[:] = (np.sqrt(np.maximum(restored, 0)) - BLACK if member.in_light else restored) - brightness


def _change_colour(colour: np.ndarray, members: Members, changes: np.ndarray) -> None:
    padded = np.array([_mirrored(difference, GAP // 2) for difference in colour])
    filters = tuple(own._replace(kernel_error=max(own.kernel_error, LEAST_COLOUR_ERROR)) for own, _ in members)
    spectra = fft.rfft2(padded)
    for gain, change in zip(_gains(filters, padded.shape[1:], (2.0, 2.0)), changes, strict=True):
        change[:] = fft.irfft2(gain * spectra, padded.shape[1:])[:, *frame_of(colour.shape[1:])] - colour


def _mirrored(values: np.ndarray, gap: int) -> np.ndarray:
    shape = tuple(fft.next_fast_len(length + gap, real=True) for length in values.shape)
    return mirror_pad(Plane(values, values, 1.0), shape, values.dtype, Workspace())


@lru_cache(maxsize=4)
def _gains(filters: tuple[Filter, ...], shape: tuple[int, ...], spacing: tuple[float, ...]) -> list[np.ndarray]:
    return [own.gain(fourier_frequencies(shape, spacing), np.float32) for own in filters]
