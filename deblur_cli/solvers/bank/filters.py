"""A bank of linear restorations of one tile. Each member is the paper's filter, for its own kernel and strength.

Lengths are in the tile's pixels, and white is 1. Colour is restored at half size, where a camera records it.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur_cli.image.fourier import frame_of, mirror_pad
from deblur_cli.image.grid import Grid, fourier_frequencies
from deblur_cli.image.light import luma
from deblur_cli.image.plane import Plane
from deblur_cli.image.resampling import binned
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels import defocus
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.linear import Filter, extend


class Strength(NamedTuple):
    beta: float  # pixels
    kernel_error: float  # relative


BOLD = Strength(0.22, 0.02)
MEDIUM = Strength(0.42, 0.055)
GENTLE = Strength(0.7, 0.14)
LEAST_COLOUR_ERROR = 0.1  # a high gain would blotch the colours

FILTERS = 8
MEMBERS = FILTERS + 1  # the last is the result at a coarser binning, or else a filter that takes no care of lamps
RADII = np.geomspace(1.3, 8.0, FILTERS)  # pixels, of the ladder's discs. A wider blur is binned first
RESIZING = 1.2  # factor on a kernel's width, for its two variants
BLACK = 0.12  # added before squaring, as cameras' curves do. Noise in the dark then makes no black specks
CELL = 8  # pixels, of the hints and of the networks' readings
STRIDE = 16  # pixels: the networks need sides that are multiples of this
GAP = 48  # pixels of mirror image between a tile's far edge and its near one
UNIT = (1.0, 1.0)


class Member(NamedTuple):
    filter: Filter
    in_light: bool  # whether it acts on the squares of the stored values, which are close to linear light


Members = tuple[Member, ...]


class Hints(NamedTuple):
    """What the weigher is told beside the pixels: one value for the tile, or one for each cell."""

    is_ladder: bool
    has_extra: bool = False  # whether there is a coarser result, or there are lamps
    log_radius: np.ndarray | float = 0.0  # of the kernel, or as the coarser binning read it
    smear: np.ndarray | float = 0.0  # the same for the probability of a shake


class Lamps(NamedTuple):
    """Two more versions of a tile that has clipped lamps."""

    without: np.ndarray
    sharp: np.ndarray  # the lamps alone are restored


class Bank(NamedTuple):
    """A tile, and what each member would add to it. The sides are padded to multiples of `STRIDE`."""

    brightness: np.ndarray  # 1, rows, columns
    changes: np.ndarray  # member, rows, columns
    colour: np.ndarray  # red and blue less the brightness, at half size
    colour_changes: np.ndarray  # member, red and blue, at half size
    hints: np.ndarray  # the fields of `Hints`, for each cell


@cache
def ladder() -> Members:
    """The members for missed focus: discs from narrow to wide."""
    grid = Grid((GAP, GAP), UNIT)
    return tuple(Member(Filter(defocus.build({"radius": radius}, grid), *MEDIUM), True) for radius in RADII)


def around(kernel: Kernel) -> Members:
    """The members for one kernel: each strength in both kinds of values, and a narrower and a wider variant."""
    strengths = (MEDIUM, BOLD, GENTLE)
    of_kernel = [Member(Filter(kernel, *strength), in_light) for in_light in (True, False) for strength in strengths]
    variants = [Member(Filter(kernel.scaled(factor), *MEDIUM), True) for factor in (1 / RESIZING, RESIZING)]
    return (*of_kernel, *variants)


def ladder_bank(colours: np.ndarray, hints: Hints, coarser_change: np.ndarray | None = None) -> Bank:
    """The bank for missed focus, in a tile of one or three colours."""
    bank = _empty_bank(colours, hints)
    _filter(colours, ladder(), bank.changes[:FILTERS], bank.colour_changes[:FILTERS])
    if coarser_change is not None:
        bank.changes[-1:], bank.colour_changes[-1] = brightness_and_colour(coarser_change)
    return bank


def kernel_bank(colours: np.ndarray, kernel: Kernel, lamps: Lamps | None = None, least_smear: float = 0) -> Bank:
    """The bank around one kernel. Clipped lamps would ring, so the filters act on the tile without them.

    The weigher is told that a lopsided kernel is a shake, if its radius is over `least_smear` pixels.
    """
    members, radius = around(kernel), 2 * max(kernel.widths(Grid(colours.shape[1:], UNIT)))
    is_smear = not kernel.is_even and radius > least_smear
    bank = _empty_bank(colours, Hints(False, bool(lamps), math.log(max(radius, 1)), is_smear))
    changes, colour_changes = bank.changes, bank.colour_changes
    _filter(lamps.without if lamps else colours, members, changes[:FILTERS], colour_changes[:FILTERS])
    if lamps:
        of_lamps, of_their_colour = brightness_and_colour(lamps.sharp - colours)
        changes[:FILTERS] += of_lamps
        colour_changes[:FILTERS] += of_their_colour
        _filter(colours, members[:1], changes[-1:], colour_changes[-1:])
    else:
        changes[-1], colour_changes[-1] = changes[0], colour_changes[0]
    return bank


def brightness_and_colour(colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two as a `Bank` holds them."""
    whole = np.pad(colours, [(0, 0), *((0, -length % STRIDE) for length in colours.shape[1:])], "edge")
    if len(whole) == 1:
        return whole, np.zeros((2, *(length // 2 for length in whole.shape[1:])), np.float32)
    brightness = luma(list(whole))[None]
    return brightness, binned(whole[::2] - brightness, 2)


def _empty_bank(colours: np.ndarray, hints: Hints) -> Bank:
    brightness, colour = brightness_and_colour(colours)
    by_cells = np.zeros((len(hints), *(length // CELL for length in brightness.shape[1:])), np.float32)
    for cells, hint in zip(by_cells, map(np.atleast_2d, hints), strict=True):
        cells[:] = np.pad(hint, [(0, missing) for missing in np.subtract(cells.shape, hint.shape)], "edge")
    changes, colour_changes = (np.zeros((MEMBERS, *part.shape), np.float32) for part in (brightness[0], colour))
    return Bank(brightness, changes, colour, colour_changes, by_cells)


def _filter(colours: np.ndarray, members: Members, changes: np.ndarray, colour_changes: np.ndarray) -> None:
    """Write what each member would add."""
    (brightness, colour), inside = brightness_and_colour(colours), frame_of(colours.shape[1:])
    _change_brightness(brightness[0][inside], members, changes[:, *inside])
    if len(colours) == 3:
        _change_colour(colour, members, colour_changes)


def _change_brightness(brightness: np.ndarray, members: Members, changes: np.ndarray) -> None:
    """Write into `changes` what each filter of the bank would add to the brightness."""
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
    filters = tuple(member._replace(kernel_error=max(member.kernel_error, LEAST_COLOUR_ERROR)) for member, _ in members)
    spectra = fft.rfft2(padded)
    for gain, change in zip(_gains(filters, padded.shape[1:], (2.0, 2.0)), changes, strict=True):
        change[:] = fft.irfft2(gain * spectra, padded.shape[1:])[:, *frame_of(colour.shape[1:])] - colour


def _mirrored(values: np.ndarray, gap: int) -> np.ndarray:
    shape = tuple(fft.next_fast_len(length + gap, real=True) for length in values.shape)
    return mirror_pad(Plane(values, values, 1.0), shape, values.dtype, Workspace())


@lru_cache(maxsize=6)
def _gains(filters: tuple[Filter, ...], shape: tuple[int, ...], spacing: tuple[float, ...]) -> list[np.ndarray]:
    return [member.gain(fourier_frequencies(shape, spacing), np.float32) for member in filters]
