"""Taking clipped lamps out of a photograph before it is restored, and putting them back sharp.

A clipped pixel says only "at least this bright". Richardson-Lucy steps that ask no more of it find the light that is
beyond white: Whyte, Sivic and Zisserman, Int. J. Comput. Vis. 110, 185 (2014). That light's blur is subtracted, so the
solver sees a picture with no lamps, which cannot ring.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from deblur_cli.image.fourier import frame_of
from deblur_cli.image.grid import Grid, outer_product
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur, scene_shape
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.tiles import Tile, tiles_of

LEAST_CLIPPED = 8  # pixels in a tile, for it to have a lamp
MOST_CLIPPED = 0.6  # share of the picture, beyond which it is paper or sky
TILE = 256  # pixels
DAMPING = 2.0  # steps by which the momentum is slow to grow
MOST_STEP = 2.0  # factor by which a pixel may change in one step
ERRORS = (0.03, 0.2)  # of the kernel, between which the next three are interpolated
ITERATIONS = (50, 22)  # more would turn the kernel's error into speckle
DIPS_KEPT = (1, 0)  # share of the dips beside a lamp. A wrong kernel makes false ones
SOFTNESS = (0, 1)  # pixels, of the lamps that are put back. A soft window is better than a shattered one
STEPS_PER_PIXEL = 4.0  # of the kernel's reach, at most: a small kernel is soon undone
PEDESTAL = 0.01  # of white: it stands for the noise in the dark
LEAST_ERROR = 0.03  # of a lamp's blurred light, if the kernel's error is not stated to be more
SPECK = 2.0  # a speck's height over its neighbours' range
BRIGHTEST = 1000.0  # lamp, over white
LEAST_PEAK = 2.0  # of a lamp, over white. Noise alone carries a white thing part of the way
SPECKLE = 70.0  # times the noise: the height to which the steps can raise it. A lamp must stand above that
BROAD = 15  # pixels, from which a light is a lit surface
OUTLINE = 0.9  # of white. A clipped surface lies right at white, and an outline there would have holes
MARGIN = 3  # pixels around a lamp that belong to it


class Patch(NamedTuple):
    """What to add to a tile's colours: before solving, and after."""

    box: tuple[slice, ...]
    before: np.ndarray
    after: np.ndarray


class Exposure(NamedTuple):
    """What is known of the way in which the lamps were recorded."""

    kernel: Kernel
    kernel_error: float  # relative
    noise_std: float

    @classmethod
    def of(cls, problem: Problem) -> "Exposure":
        return cls(problem.kernel, problem.kernel_error, problem.model.noise_std)


def lamp_patches(frame: list[Plane], exposure: Exposure, grid: Grid, workspace: Workspace) -> list[Patch]:
    """A patch for each tile with clipped lights in it."""
    kernel, noise, error = exposure.kernel, exposure.noise_std, max(exposure.kernel_error, LEAST_ERROR)
    white, tiles = frame[0].data_range, tiles_of(kernel, grid, TILE)
    clipped = [np.any([plane.at_white(box) for plane in frame], 0).sum() for box, _ in tiles]
    if sum(clipped) > MOST_CLIPPED * sum(math.prod(map(len, weights)) for _, weights in tiles):
        return []
    steps = round(min(np.interp(error, ERRORS, ITERATIONS), STEPS_PER_PIXEL * max(kernel.reach(grid))))

    def patch(tile: Tile) -> Patch:
        box, weights = tile
        patch_grid = Grid(tuple(map(len, weights)), grid.spacing)
        blur = PlaneBlur(kernel.in_the_middle, patch_grid, scene_shape(kernel, patch_grid))
        before, after = _split([_Colour.of(plane, box, noise) for plane in frame], blur, noise / white, error, steps)
        fade = np.float32(white) * outer_product(weights, np.float32)
        return Patch(box, fade * before, fade * after)

    return workspace.map(patch, [tile for tile, count in zip(tiles, clipped, strict=True) if count >= LEAST_CLIPPED])


def add_patches(
    colours: Iterable[np.ndarray], box: tuple[slice, ...], patches: Iterable[tuple[tuple[slice, ...], np.ndarray]]
) -> None:
    """Add to the colours of a box what falls into it of each patch."""
    for place, values in patches:
        if shared := overlap(box, place):
            here, there = (
                tuple(
                    slice(first - run.start, last - run.start) for (first, last), run in zip(shared, runs, strict=True)
                )
                for runs in (box, place)
            )
            for colour, added in zip(colours, values, strict=True):
                colour[here] += added[there]


def overlap(box: tuple[slice, ...], other: tuple[slice, ...]) -> list[tuple[int, int]]:
    """The start and the end along each axis of what two boxes share. It is empty if they share nothing."""
    shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, other, strict=True)]
    return shared if all(first < last for first, last in shared) else []


class _Colour(NamedTuple):
    """One colour of a tile, with white at 1."""

    loaded: np.ndarray  # as the solver would get it
    data: np.ndarray  # as it was recorded, but for specks
    is_known: np.ndarray
    is_clipped: np.ndarray

    @classmethod
    def of(cls, plane: Plane, box: tuple[slice, ...], noise: float) -> "_Colour":
        white, loaded, is_known = plane.data_range, plane.load(box, np.float32), ~plane.hidden(box, Flag.SATURATED)
        data, is_speck = _without_specks(plane.with_lights(box, np.float32), noise)
        return cls(loaded / white, data / white, is_known, plane.at_white(box) & ~is_speck)


def _split(
    colours: list[_Colour], blur: PlaneBlur, noise: float, error: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The change that takes the lamps out, and the sharp lamps. All colours share their outlines, so that hues stay."""
    loaded, data, is_known, is_clipped = map(np.array, zip(*colours, strict=True))
    if not is_clipped.any():
        return data - loaded, 0 * data
    inside, softness = frame_of(data.shape[1:]), float(np.interp(error, ERRORS, SOFTNESS))

    def blurred(planes: np.ndarray) -> np.ndarray:
        return np.array([blur.forward(plane)[inside] for plane in planes])

    scenes = np.array([_beyond_white(colour, blur, steps) for colour in colours])
    # A kernel that is a little wrong piles light into single pixels, and takes it from their neighbours.
    brightest = scipy.ndimage.uniform_filter(scenes.max(0), 3) / np.float32(max(1, SPECKLE * noise))
    labels = scipy.ndimage.label(scipy.ndimage.maximum_filter(brightest > OUTLINE, 2 * MARGIN + 1, mode="wrap"))[0]
    is_lamp = np.isin(labels, labels[brightest > LEAST_PEAK])
    # A broad light is picture up to white. Only what is narrow, or beyond white, is taken out.
    broad = scipy.ndimage.grey_opening(_tent_filtered(scenes.clip(max=1), 3), (1, BROAD, BROAD))
    ground = np.maximum(_filled(scenes, ~is_lamp), _tent_filtered(broad, 3))
    lamps = is_lamp * (scenes - ground)
    lamps[:, lamps.sum(0) < 0] *= np.interp(error, ERRORS, DIPS_KEPT)
    glare = blurred(lamps)
    # Under a lamp's streak, the kernel's error hides the picture.
    strength = glare.max(0) / np.float32(noise + 1e-4)
    trust = (is_known & ~(is_clipped & (strength > 1))).all(0) / (1 + (error * strength) ** 2)
    # Within a lamp the stand-in is the ground that the lamp was lifted from, so that the two add up to the scene again.
    within = blurred(is_lamp[None].astype(np.float32)) ** 2
    stand_in = within * blurred(ground) + (1 - within) * _filled(data - glare, trust)
    rest = trust * (data - glare) + (1 - trust) * stand_in
    return rest - loaded, scipy.ndimage.gaussian_filter(lamps, softness, axes=(1, 2), mode="wrap")[:, *inside]


def _without_specks(data: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The data with pixels that no blurred scene could give filled in, and where they are. Each would become a lamp."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    low, high = (
        extreme(data, footprint=ring, mode="mirror")
        for extreme in (scipy.ndimage.minimum_filter, scipy.ndimage.maximum_filter)
    )
    is_speck = np.abs(2 * data - low - high) > SPECK * (high - low + 2 * noise)
    return np.where(is_speck, (low + high) / 2, data), is_speck


def _beyond_white(colour: _Colour, blur: PlaneBlur, steps: int) -> np.ndarray:
    """The scene on the periodic grid."""
    _, data, is_known, is_clipped = colour
    inside, values = frame_of(data.shape), np.zeros(blur.shape, np.float32)
    values[inside] = is_known
    seen, data = np.maximum(blur.adjoint(values), 0.1), np.maximum(data, 0) + np.float32(PEDESTAL)
    values[inside] *= data
    scene = ahead = np.maximum(blur.adjoint(values) / seen, np.float32(PEDESTAL))
    values[inside] = is_clipped
    # Where all of a point's light fell on clipped pixels, nothing says that it is darker than white.
    darkest = np.float32(PEDESTAL) + (blur.adjoint(values) > 0.99 * seen)
    least = np.where(is_clipped, np.float32(0), np.float32(-1))  # a model over a clipped pixel is no error
    for step in range(steps):
        values[inside] = is_known * np.maximum(data / np.maximum(blur.forward(ahead)[inside], PEDESTAL / 2) - 1, least)
        factor = np.clip(1 + blur.adjoint(values) / seen, 1 / MOST_STEP, MOST_STEP)
        before, scene = scene, np.clip(ahead * factor, darkest, np.float32(BRIGHTEST))
        ahead = scene * (scene / before).clip(1 / MOST_STEP, MOST_STEP) ** np.float32(step / (step + DAMPING))
    return np.asarray(scene - np.float32(PEDESTAL))


def _filled(colours: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean around each pixel, from further away where the weights are low."""
    weights = weights.astype(np.float64)  # running sums in float32 leave streaks behind a bright lamp
    weighted = colours * weights
    level = weighted.sum((1, 2), keepdims=True) / (weights.sum() + 1e-6)
    for side in (43, 13, 5):
        total, mass = (_tent_filtered(values, side) for values in (weighted, weights))
        level = (total + 0.05 * level) / (mass + 0.05)
    return np.asarray(level, np.float32)


def _tent_filtered(values: np.ndarray, side: int) -> np.ndarray:
    """Two running means in a row. One alone ends abruptly, and would draw squares into a broad light."""
    box = partial(scipy.ndimage.uniform_filter, size=side, axes=(-2, -1))
    return np.asarray(box(box(values)))
