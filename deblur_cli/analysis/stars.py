"""Finding the stars or beads that are fit to measure a PSF from, and cutting them out.

After Stetson, DAOPHOT, Publ. Astron. Soc. Pac. 99, 191 (1987).
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import full_widths, robust_std
from deblur_cli.image.resampling import sky_level
from deblur_cli.image.sections import busiest_part
from deblur_cli.kernels.varying import NODES

# How a PSF varies over the frame: a polynomial in the position, of the degree that held-out stars support.


MOST_DEGREE = 2  # of the polynomial by which the PSF varies over the frame
STARS_PER_TERM = 3  # that are needed, so that noise is not fitted
LEAST_GAIN = 0.1  # in the logarithm of a held-out star's squared error, beyond twice the standard error of that
MOST_LEVERAGE = 2.0  # variance of the fit at the frame's edge, over a typical star's. More is extrapolation


def monomials(places: np.ndarray, degree: int) -> np.ndarray:
    """A row for each place, which runs from -1 to 1 over the frame."""
    y, x = places.T[-2:]
    return np.stack([y**up * x ** (total - up) for total in range(degree + 1) for up in range(total + 1)], -1)


def highest_degree(places: np.ndarray) -> int:
    """The highest that so many stars could support."""
    enough = (at for at in range(MOST_DEGREE + 1) if len(places) >= STARS_PER_TERM * monomials(places, at).shape[1])
    return max(enough, default=0) if places.shape[1] == 2 else 0


def supported_degree(places: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> int:
    """The degree that best predicts each star from the others. `shapes` has a row of pixels for each."""
    best, errors = 0, _held_out_errors(places, shapes, weights, 0)
    for degree in range(1, highest_degree(places) + 1):
        at_degree = _held_out_errors(places, shapes, weights, degree)
        gains, at_nodes = np.log(errors / at_degree), monomials(_nodes(), degree) @ _fitting(places, weights, degree)
        is_held = (at_nodes**2 @ (1 / weights)).max() * np.median(weights) < MOST_LEVERAGE
        if is_held and gains.mean() - 2 * gains.std() / len(gains) ** 0.5 > LEAST_GAIN:
            best, errors = degree, at_degree
    return best


def fitted_nodes(places: np.ndarray, shapes: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """A row of pixels for each node. Stars that the others predict badly, such as close pairs, count for less."""
    errors = _held_out_errors(places, shapes, weights, degree)
    return np.asarray(monomials(_nodes(), degree) @ _fitting(places, 1 / (errors + np.median(errors)), degree) @ shapes)


def refitted(nodes: np.ndarray, degree: int) -> np.ndarray:
    """The nearest polynomial to a row for each node. Fewer terms make a quicker operator."""
    return np.asarray(monomials(_nodes(), degree) @ _fitting(_nodes(), np.ones(len(nodes)), degree) @ nodes)


def _nodes() -> np.ndarray:
    return np.indices((NODES, NODES)).reshape(2, -1).T - 1.0


def _fitting(places: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """The matrix that turns the stars' values into the polynomial's coefficients, by weighted least squares."""
    return np.asarray(np.linalg.pinv(monomials(places, degree) * weights[:, None] ** 0.5) * weights**0.5)


def _held_out_errors(places: np.ndarray, shapes: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """Each star's squared error if it is left out of the fit, by the closed form."""
    hat = monomials(places, degree) @ _fitting(places, weights, degree)
    return np.asarray(np.square(shapes - hat @ shapes).sum(1) / np.maximum(1 - hat.diagonal(), 1e-6) ** 2 + 1e-30)


# Finding the stars or beads that are fit to measure a PSF from, and cutting them out.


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
LEAST_SPOTS = 3  # that must be found, since one or two may not be points
WIDTH_TOLERANCE = 0.2  # around the stars' width, as a log ratio: others are galaxies, pairs, or clipped
FAIR_SHARE = 0.25  # of the light in the spots of any one width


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
        smooth = scipy.ndimage.gaussian_filter(values, 1)
        detail = (smooth - scipy.ndimage.gaussian_filter(smooth, 2))[..., ::3].ravel()
        self.noise = max(robust_std(detail), 1e-4 * float(smooth.max()))
        places = np.argwhere((smooth == scipy.ndimage.maximum_filter(smooth, 5)) & (smooth > DETECTED * self.noise))
        self.places = _distinct(smooth, places[np.argsort(-smooth[*places.T])][:_MOST_PEAKS])
        self.heights = smooth[*self.places.T]

    def lone_spots(self, most: int) -> list[Spot]:
        """The bright peaks with no neighbour or defect near them."""
        near_unusable, found = scipy.ndimage.maximum_filter(self._unusable, 5), list[Spot]()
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
    return np.where(lost, np.nan, scipy.ndimage.shift(cutout, -_centroid(cutout, fwhm), order=5, mode="nearest"))


def _centroid(cutout: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    """The offset of the core from the cutout's middle, under a Gaussian window that follows it."""
    offsets = (np.indices(cutout.shape).reshape(cutout.ndim, -1).T - np.array(cutout.shape) // 2) / fwhm
    is_near = np.square(offsets).sum(1) < (3 * CORE) ** 2
    offsets, light, centre = offsets[is_near], cutout.ravel()[is_near], np.zeros(cutout.ndim)
    for _ in range(12):
        weighted = light * np.exp(-np.square(offsets - centre).sum(1))
        centre = np.clip(weighted @ offsets / weighted.sum(), -CORE, CORE)
    return np.asarray(centre * fwhm)


def alike(spots: list[Spot], shape: tuple[int, ...]) -> list[Spot]:
    """The spots that are stars: the narrowest kind that holds a fair part of the light.

    Knots and galaxies are wider than stars, and cosmic rays hold little light, however many there are of either.
    The width of the stars may change smoothly over the frame.
    """
    if not spots:
        return []
    sizes, places, heights = log_sizes(spots), places_in_frame(spots, shape), np.array([spot.height for spot in spots])
    light = heights * np.exp(2 * sizes)
    near = np.abs(sizes[:, None] - sizes) < WIDTH_TOLERANCE
    votes = near @ np.minimum(light, np.sort(light)[-LEAST_SPOTS:][0])  # one bright nucleus must not decide
    kept = near[np.where(votes >= FAIR_SHARE * votes.max(), sizes, np.inf).argmin()]
    for _ in range(4):
        terms, weights = monomials(places, highest_degree(places[kept])), heights[kept] ** 0.5
        fitted = terms @ np.linalg.lstsq(terms[kept] * weights[:, None], sizes[kept] * weights)[0]
        kept = np.abs(sizes - fitted) < WIDTH_TOLERANCE
    return [spot for spot, is_kept in zip(spots, kept, strict=True) if is_kept]


def log_sizes(spots: list[Spot]) -> np.ndarray:
    return np.asarray(np.log([spot.fwhm[-2:].prod() for spot in spots]) / 2)


def places_in_frame(spots: list[Spot], shape: tuple[int, ...]) -> np.ndarray:
    """The spots' positions, from -1 to 1 over the frame."""
    return 2 * np.array([spot.field.start + spot.place for spot in spots]) / np.maximum(np.subtract(shape, 1), 1) - 1
