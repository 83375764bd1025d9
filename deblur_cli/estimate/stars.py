"""Finding the stars or beads that are fit to measure a PSF from, and cutting them out.

After Stetson, DAOPHOT, Publ. Astron. Soc. Pac. 99, 191 (1987).
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.grid import full_widths, robust_std
from deblur_cli.arrays.sections import busiest_part
from deblur_cli.arrays.sky import sky_level

WHOLE_PLANE = 1024  # pixels. A longer axis is searched in windows, which are spread along it
WINDOW = 640  # pixels
MOST_WINDOWS = 4  # along each axis
VOLUME = (96, 256, 256)  # voxels of a stack that are searched
SKY_CELL = 32  # pixels, over which the sky is taken
DETECTED = 6.0  # a smoothed peak over the smoothed noise, from which it is a star
BRIGHT = 25.0  # and from which its shape is measured
CORE = 1.0  # in full widths at half maximum: a peak this near belongs to the star itself
ISOLATION = 2.0  # in the same unit: a star this near is a neighbour
FAINT_NEIGHBOUR = 0.03  # of a spot's height: a fainter one does not spoil it
SADDLE = 0.6  # of the lower of two peaks. If the light between them stays higher, they are one trailed star
MOST_BACKGROUND_SCATTER = 0.1  # around a spot, as a share of its height
_MOST_PEAKS = 2000


class Spot(NamedTuple):
    field: "Field"
    place: np.ndarray  # in its field
    height: float
    fwhm: np.ndarray


def windows_of(channel: Channel) -> list[tuple[slice, ...]]:
    """The parts of a frame that are searched."""
    if len(channel.shape) == 3:
        return [busiest_part(channel.middle_frame[0], VOLUME)]
    runs = []
    for length in channel.shape:
        count = 1 if length <= WHOLE_PLANE else min(math.ceil(length / WINDOW), MOST_WINDOWS)
        side = length if count == 1 else min(WINDOW, length // count)
        runs.append([slice(at, at + side) for at in np.linspace(0, length - side, count).astype(int).tolist()])
    return list(product(*runs))


class Field:
    """One window of the middle frame, less its background, with its peaks. The brightest come first."""

    def __init__(self, channel: Channel, index: tuple[slice, ...]) -> None:
        planes, self.start = channel.middle_frame, np.array([run.start for run in index])
        values = np.sum([plane.load(index, np.float32) for plane in planes], 0)
        values -= sky_level(values, SKY_CELL) if values.ndim == 2 else np.median(values[..., ::3])
        self.values = values
        self._unusable = np.any([plane.hidden(index) | _is_clipped(plane.source[index]) for plane in planes], 0)
        smooth = ndimage.gaussian_filter(values, 1)
        detail = (smooth - ndimage.gaussian_filter(smooth, 2))[..., ::3].ravel()
        self.noise = max(robust_std(detail), 1e-4 * float(smooth.max()))
        places = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > DETECTED * self.noise))
        self.places = _distinct(smooth, places[np.argsort(-smooth[*places.T])][:_MOST_PEAKS])
        self.heights = smooth[*self.places.T]

    def lone_spots(self, most: int) -> list[Spot]:
        """The bright peaks with no neighbour or defect near them."""
        near_unusable, found = ndimage.maximum_filter(self._unusable, 5), list[Spot]()
        for place, height in zip(self.places, self.heights.tolist(), strict=True):
            if height < BRIGHT * self.noise or len(found) == most:
                break
            if not near_unusable[*place] and np.isfinite(fwhm := full_widths(self.values, place)).all():
                is_near = np.linalg.norm((self.places - place) / fwhm, axis=1) < ISOLATION
                if np.sum(is_near & (self.heights > FAINT_NEIGHBOUR * height)) == 1:
                    found.append(Spot(self, place, height, fwhm))
        return found


def _is_clipped(values: np.ndarray) -> np.ndarray:
    top = values == values.max()
    return np.asarray(top & (top.sum() > 2))


def _distinct(smooth: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The peaks that a dip parts from the nearest brighter one. The brightest must come first."""
    steps, kept = np.linspace(0, 1, 12)[:, None], np.ones(len(places), bool)
    for at in range(1, len(places)):
        offsets = places[:at] - places[at]
        line = np.rint(places[at] + steps * offsets[np.square(offsets).sum(1).argmin()]).astype(int)
        kept[at] = smooth[*line.T].min() < SADDLE * smooth[*places[at]]
    return places[kept]


def distances(radii: np.ndarray, fwhm: np.ndarray, centre: np.ndarray | float = 0) -> np.ndarray:
    """For each pixel of a cutout, its distance from a place near the middle, in full widths."""
    offsets = np.moveaxis(np.indices(2 * radii + 1), 0, -1) - radii - centre
    return np.asarray(np.linalg.norm(offsets / fwhm, axis=-1))


def cutout_of(spot: Spot, radii: np.ndarray, fwhm: np.ndarray) -> np.ndarray | None:
    """The spot, centred and on a background of zero. It is NaN outside the frame and near other spots."""
    field = spot.field
    places = [np.arange(at - r, at + r + 1) for at, r in zip(spot.place, radii, strict=True)]
    inside = [place.clip(0, n - 1) for place, n in zip(places, field.values.shape, strict=True)]
    cutout, distance = field.values[np.ix_(*inside)].astype(np.float64), distances(radii, fwhm)
    lost = np.any(np.meshgrid(*map(np.not_equal, places, inside), indexing="ij"), 0)
    offsets, shares = field.places - spot.place, field.heights / spot.height
    is_near = (np.abs(offsets) < radii + fwhm).all(1) & (np.linalg.norm(offsets / fwhm, axis=1) > CORE)
    for at in np.flatnonzero(is_near & (shares > FAINT_NEIGHBOUR / 10)):
        lost |= distances(radii, fwhm, offsets[at]) < np.minimum(distance, 1.5 + shares[at])
    background = cutout[(distances(radii[-2:], radii[-2:]) > 0.85) & ~lost]
    if lost[distance < CORE].any() or not len(background):
        return None
    cutout -= np.median(background)
    if robust_std(background - np.median(background)) > MOST_BACKGROUND_SCATTER * cutout[*radii] or cutout[*radii] <= 0:
        return None
    return np.where(lost, np.nan, ndimage.shift(cutout, -_centroid(cutout, fwhm), order=5, mode="nearest"))


def _centroid(cutout: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    """The offset of the core from the cutout's middle, under a Gaussian window that follows it."""
    offsets = (np.indices(cutout.shape).reshape(cutout.ndim, -1).T - np.array(cutout.shape) // 2) / fwhm
    is_near = np.square(offsets).sum(1) < (3 * CORE) ** 2
    offsets, light, centre = offsets[is_near], cutout.ravel()[is_near], np.zeros(cutout.ndim)
    for _ in range(12):
        weighted = light * np.exp(-np.square(offsets - centre).sum(1))
        centre = np.clip(weighted @ offsets / weighted.sum(), -CORE, CORE)
    return np.asarray(centre * fwhm)
