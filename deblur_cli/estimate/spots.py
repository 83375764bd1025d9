"""Measuring the PSF from stars or beads: find them, align them between pixels, and take a clipped, weighted mean.

After Stetson, DAOPHOT, Publ. Astron. Soc. Pac. 99, 191 (1987).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.grid import robust_std
from deblur_cli.arrays.sections import sample_of
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.kernels.spots import SpotsKernel

SEARCHED = {2: (1024, 1024), 3: (96, 256, 256)}
LEAST_SPOTS, MOST_SPOTS = 3, 80
DETECTED, BRIGHT = 6.0, 25.0  # a smoothed peak over the smoothed noise
RADIUS, CORE, ISOLATION = 4.0, 1.0, 2.0  # in full widths at half maximum
FAINT_NEIGHBOUR = 0.03  # of a spot's height: a fainter one does not spoil it
WIDTH_TOLERANCE = 0.2  # around the commonest width: others are galaxies, pairs, or clipped
MOST_BACKGROUND_SCATTER = 0.1  # around a spot, as a share of its height
CLIP = 3.0  # in robust standard deviations between the spots
CLEAR = 3.0  # over the noise
MOST_RADIUS, _SHELLS_IN_WIDTH = 40, 4


class Spot(NamedTuple):
    place: np.ndarray
    height: float
    fwhm: np.ndarray


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield the mean of the bright, isolated spots."""
    observation = subject.observation
    channel, ndim = observation.channel, len(observation.grid.shape)
    if ndim not in SEARCHED or min(channel.shape[-2:]) < 16:
        raise DeblurError("--kernel spots needs a plane or a volume of at least 16 x 16. Give --sigma or --psf.")
    values, unusable = _searched_part(channel, SEARCHED[ndim])
    spots, others = _isolated(values, unusable, 25 * MOST_SPOTS)
    fwhm = np.median([spot.fwhm for spot in spots], 0) if spots else np.ones(ndim)
    radii = np.minimum(np.ceil(RADIUS * fwhm) + 2, np.minimum(MOST_RADIUS, (np.array(values.shape) - 1) // 2)).astype(
        int
    )
    cutouts = [one for spot in spots if (one := _cutout(values, spot, radii, fwhm, others)) is not None]
    if len(cutouts) < LEAST_SPOTS:
        raise DeblurError(
            f"it has {len(cutouts)} bright, isolated, unsaturated spots, and --kernel spots needs {LEAST_SPOTS}. "
            "Give a star or a bead from another frame as --psf, or leave --kernel out."
        )
    weights = _combined(np.array(cutouts), _distance(radii, fwhm))
    yield Candidate.unbounded(SpotsKernel(weights, observation.grid.spacing, len(cutouts)), 0.0)


def _searched_part(channel: Channel, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Its values over the background, and which of them are unusable."""
    part = sample_of(channel, shape)
    values = np.sum([plane.load(slice(None), np.float32) for plane in part.planes], 0)
    values -= np.median(values[..., ::3].ravel())
    return values, np.any([plane.hidden(slice(None)) | _is_clipped(plane.source) for plane in part.planes], 0)


def _is_clipped(values: np.ndarray) -> np.ndarray:
    top = values == values.max()
    return np.asarray(top & (top.sum() > 2))


def _isolated(values: np.ndarray, unusable: np.ndarray, most_peaks: int) -> tuple[list[Spot], list[Spot]]:
    """The bright, lone spots of the commonest width; and every spot. The brightest come first."""
    smooth = ndimage.gaussian_filter(values, 1)
    detail = (smooth - ndimage.gaussian_filter(smooth, 2))[..., ::3].ravel()
    noise = max(robust_std(detail), 1e-4 * float(smooth.max()))
    places = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > DETECTED * noise))
    places = places[np.argsort(-smooth[tuple(places.T)])][:most_peaks]
    every = [Spot(place, float(smooth[*place]), _fwhm(values, place)) for place in places]
    heights, near_unusable, chosen = smooth[tuple(places.T)], ndimage.maximum_filter(unusable, 5), []
    for spot in (one for one in every if one.height > BRIGHT * noise and np.isfinite(one.fwhm).all()):
        is_near = np.linalg.norm((places - spot.place) / spot.fwhm, axis=1) < ISOLATION
        if not near_unusable[*spot.place] and np.sum(is_near & (heights > FAINT_NEIGHBOUR * spot.height)) == 1:
            chosen.append(spot)
    chosen = chosen[: 2 * MOST_SPOTS]
    sizes = np.log([spot.fwhm[-2:].prod() for spot in chosen]) / 2
    alike = np.abs(sizes[:, None] - sizes) < WIDTH_TOLERANCE
    commonest = alike[alike.sum(1).argmax()] if chosen else []
    return [spot for spot, is_alike in zip(chosen, commonest, strict=True) if is_alike][:MOST_SPOTS], every


def _fwhm(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Along each axis. Infinite where the spot meets the frame's edge first."""
    widths = np.zeros(values.ndim)
    for axis, at in enumerate(place):
        line = values[*place[:axis], :, *place[axis + 1 :]]
        for side in (line[at : at + MOST_RADIUS], line[at::-1][:MOST_RADIUS]):
            below = int(np.argmax(side < side[0] / 2))
            widths[axis] += below - (side[0] / 2 - side[below]) / (side[below - 1] - side[below]) if below else np.inf
    return widths


def _distance(radii: np.ndarray, fwhm: np.ndarray, centre: np.ndarray | float = 0) -> np.ndarray:
    offsets = np.moveaxis(np.indices(2 * radii + 1), 0, -1) - radii - centre
    return np.asarray(np.linalg.norm(offsets / fwhm, axis=-1))


def _cutout(
    values: np.ndarray, spot: Spot, radii: np.ndarray, fwhm: np.ndarray, others: list[Spot]
) -> np.ndarray | None:
    """Centred, on a background of zero, and NaN outside the frame and near other spots."""
    places = [np.arange(at - r, at + r + 1) for at, r in zip(spot.place, radii, strict=True)]
    inside = [place.clip(0, n - 1) for place, n in zip(places, values.shape, strict=True)]
    cutout, distance = values[np.ix_(*inside)].astype(np.float64), _distance(radii, fwhm)
    lost = np.any(np.meshgrid(*map(np.not_equal, places, inside), indexing="ij"), 0)
    for other in others:
        offset = other.place - spot.place
        if (
            (np.abs(offset) < radii + fwhm).all()
            and np.linalg.norm(offset / fwhm) > CORE
            and other.height > 0.003 * spot.height
        ):
            lost |= _distance(radii, fwhm, offset) < np.minimum(distance, 1.5 + other.height / spot.height)
    lateral = _distance(radii[-2:], radii[-2:])
    background = cutout[(lateral > 0.85) & ~lost]
    if lost[distance < CORE].any() or not len(background):
        return None
    cutout -= np.median(background)
    if robust_std(background - np.median(background)) > MOST_BACKGROUND_SCATTER * cutout[*radii] or cutout[*radii] <= 0:
        return None
    centre, offsets = np.zeros(values.ndim), np.indices(cutout.shape).reshape(values.ndim, -1) - radii[:, None]
    for _ in range(12):
        weighted = (cutout * np.exp(-2 * _distance(radii, fwhm, centre) ** 2)).ravel()
        centre = np.clip(offsets @ weighted / weighted.sum(), -1.5, 1.5)
    return np.where(lost, np.nan, ndimage.shift(cutout, -centre, order=5, mode="nearest"))


def _combined(cutouts: np.ndarray, distance: np.ndarray) -> np.ndarray:
    flux = cutouts[:, distance < CORE].sum(1).reshape(-1, *(1,) * distance.ndim)
    shapes = np.ma.masked_invalid(cutouts / flux)
    # Noise on the background is the same for all, so a spot's deviations shrink with its flux.
    deviations = np.abs(shapes - np.ma.median(shapes, 0)) * np.minimum(flux, np.quantile(flux, 0.75))
    kept = (deviations <= CLIP * 1.4826 * np.ma.median(deviations, 0)).filled(False)
    weights = kept * np.minimum(flux, np.quantile(flux, 0.9)) ** 2
    psf = (shapes.filled(0) * weights).sum(0) / np.maximum(weights.sum(0), 1e-300)
    # Far out there is mostly noise, which would be amplified with the PSF. Only what stands clear of it is kept.
    shell = np.rint(_SHELLS_IN_WIDTH * distance).astype(np.intp)
    smooth = np.maximum.accumulate(
        (np.bincount(shell.ravel(), psf.ravel()) / np.maximum(np.bincount(shell.ravel()), 1))[::-1]
    )[::-1]
    outer = distance > 0.6 * min(distance.take(0, axis).min() for axis in range(distance.ndim))
    noise = robust_std((psf - ndimage.gaussian_filter(psf, 2))[outer])
    rounded = np.interp(_SHELLS_IN_WIDTH * distance, np.arange(len(smooth)), smooth)
    rounded -= max(float(rounded.min()), 0)
    clear = ndimage.uniform_filter((ndimage.uniform_filter(psf, 3) > CLEAR * noise).astype(float), 3)
    psf = np.maximum(np.where(distance < CORE, psf, clear * psf + (1 - clear) * rounded), 0)
    return np.pad((psf / psf.sum()).astype(np.float32), 1).astype(np.float64)
