"""The PSF from stars or beads: a clipped, weighted mean of those that are alike, and how it varies over the frame."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from deblur_cli.analysis import stars
from deblur_cli.analysis.scene import is_field_of_points
from deblur_cli.analysis.stars import (
    CORE,
    LEAST_SPOTS,
    Field,
    Spot,
    alike,
    cutout_of,
    distances,
    log_sizes,
    places_in_frame,
    windows_of,
)
from deblur_cli.analysis.widths import SMALLEST_SIDE
from deblur_cli.errors import DeblurError
from deblur_cli.image.grid import MAD_OF_NORMAL
from deblur_cli.kernels.families import AUTO
from deblur_cli.kernels.sampled import WELL_SAMPLED
from deblur_cli.kernels.spots import ENOUGH_SPOTS, SpotsKernel
from deblur_cli.kernels.varying import NODES, PsfField
from deblur_cli.picture import Candidate, Picture
from deblur_cli.wording import option

MOST_SPOTS = {2: 240, 3: 80}  # that are averaged, in a plane and in a volume
CROWD = 20  # so many spots that are alike are stars, even if the brightest peaks do not stand alone
RADIUS = 4.0  # of the PSF, in full widths at half maximum
MOST_RADIUS = 40  # pixels
MOST_NARROWER = 0.5  # spots that are narrower than the stars, over the count of those
CLIP = 3.0  # in robust standard deviations between the spots
CLEAR = 3.0  # over the mean's noise: from here on a pixel of the PSF is kept
CLEAR_OF_FIELD = 15.0  # and from here on it may vary over the frame
WING_DOUBT = 2.0  # standard errors
_SHELLS_IN_WIDTH = 4


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield the PSF of the bright, isolated spots. Unless it was asked for, the frame must be plainly one of points."""
    observation, is_asked = picture, picture.settings.kernel.family != AUTO
    channel, ndim = observation.channel, len(observation.grid.shape)
    if not is_asked and not (ndim == 2 and observation.levels):
        return
    if ndim not in MOST_SPOTS or min(channel.shape[-2:]) < SMALLEST_SIDE:
        raise DeblurError(
            f"{option('kernel', 'spots')} needs a plane or a volume of at least 16 x 16. "
            f"Give {option('sigma')} or {option('psf')}."
        )
    windows = windows_of(channel)
    most = math.ceil(MOST_SPOTS[ndim] / len(windows))
    found = observation.workspace.map(lambda index: Field(channel, index).lone_spots(2 * most), windows)
    lone = [spot for spots in found for spot in spots]
    spots = alike(lone, channel.shape)
    if not (is_asked or _are_the_narrowest(spots, lone)):
        return
    spots = [spot for each in found for spot in [spot for spot in spots if each and spot.field is each[0].field][:most]]
    fwhm = np.median([spot.fwhm for spot in spots], 0) if spots else np.ones(ndim)
    largest = np.minimum(MOST_RADIUS, [(run.stop - run.start - 1) // 2 for run in windows[0]])
    radii = np.minimum(np.ceil(RADIUS * fwhm) + 2, largest).astype(int)
    cut = [(spot, cutout) for spot in spots if (cutout := cutout_of(spot, radii, fwhm)) is not None]
    if is_asked and len(cut) < LEAST_SPOTS:
        raise DeblurError(
            f"it has {len(cut)} bright, isolated, unsaturated spots, and {option('kernel', 'spots')} needs "
            f"{LEAST_SPOTS}. "
            f"Give a star or a bead from another frame as {option('psf')}, or leave {option('kernel')} out."
        )
    if is_asked or len(cut) >= (ENOUGH_SPOTS if is_field_of_points(observation) else CROWD):
        places, cutouts = (
            places_in_frame([spot for spot, _ in cut], channel.shape),
            np.array([cutout for _, cutout in cut]),
        )
        stated = picture.settings.kernel.values.get("psf_degree")
        weights, field, degree = _psf(places, cutouts, distances(radii, fwhm), stated)
        used = tuple(tuple((spot.field.start + spot.place).tolist()) for spot, _ in cut)
        kernel = SpotsKernel(weights, observation.grid.spacing, used, degree, _swelling(lone), field=field)
        yield Candidate.unbounded(kernel, 0)


def _are_the_narrowest(chosen: list[Spot], spots: list[Spot]) -> bool:
    """Whether few spots are narrower, cosmic rays aside. Clusters in a cell have every size, and are no points."""
    sizes, least = log_sizes(spots), log_sizes(chosen).min(initial=np.inf)
    return bool(np.sum((sizes < least) & (sizes > math.log(WELL_SAMPLED))) < MOST_NARROWER * len(chosen))


def _swelling(spots: list[Spot]) -> float:
    """How many times wider the brightest spots are than the faintest. It is 1 if the values are linear in the light."""
    if (quarter := len(spots) // 4) < ENOUGH_SPOTS:
        return 1.0
    sizes = log_sizes(sorted(spots, key=lambda spot: spot.height))
    return math.exp(np.median(sizes[-quarter:]) - np.median(sizes[:quarter]))


def _psf(
    places: np.ndarray, cutouts: np.ndarray, distance: np.ndarray, degree: float | None
) -> tuple[np.ndarray, PsfField | None, int]:
    """The PSF in the frame's middle, the field if it varies, and the degree of that."""
    flux = cutouts[:, distance < CORE].sum(1)
    shapes = cutouts / flux.reshape(-1, *(1,) * distance.ndim)
    weights = np.minimum(flux, np.quantile(flux, 0.9)) ** 2
    mean = _clipped_mean(shapes, flux, weights)
    rows = np.where(np.isnan(shapes), mean, shapes).reshape(len(shapes), -1)
    mean, noise = _without_noise(mean, (rows - mean.ravel()) * (weights / weights.sum())[:, None], distance)
    if degree is None:
        degree = stars.supported_degree(places, rows[:, distance.ravel() < 2 * CORE], weights)
    elif degree > stars.highest_degree(places):
        raise DeblurError(
            f"its {len(places)} usable spots are too few for {option('psf_degree', f'{degree:g}')}, or lie in a "
            "volume. Lower it."
        )
    if not degree:
        return _stored(mean), None, 0
    varies = np.clip(ndimage.uniform_filter(mean, 3) / (CLEAR_OF_FIELD * noise + 1e-30), 0, 1).ravel()
    nodes = (varies * stars.fitted_nodes(places, rows, weights, int(degree)) + (1 - varies) * mean.ravel()).clip(0)
    nodes = stars.refitted(nodes / nodes.sum(1, keepdims=True), int(degree)).reshape(-1, *mean.shape)
    field = PsfField(np.array(list(map(_stored, nodes))).reshape(NODES, NODES, *np.add(mean.shape, 2)))
    return field.middle, field, int(degree)


def _stored(psf: np.ndarray) -> np.ndarray:
    """The PSF rounded as --save-psf writes it, so that the file repeats the result."""
    return np.pad((psf / psf.sum()).astype(np.float32), 1).astype(np.float64)


def _clipped_mean(shapes: np.ndarray, flux: np.ndarray, weights: np.ndarray) -> np.ndarray:
    each, masked = (-1, *(1,) * (shapes.ndim - 1)), np.ma.masked_invalid(shapes)
    # Noise on the background is the same for all, so a spot's deviations shrink with its flux.
    deviations = np.abs(masked - np.ma.median(masked, 0)) * np.minimum(flux, np.quantile(flux, 0.75)).reshape(each)
    kept = (deviations <= CLIP / MAD_OF_NORMAL * np.ma.median(deviations, 0)).filled(False) * weights.reshape(each)
    return np.asarray((masked.filled(0) * kept).sum(0) / np.maximum(kept.sum(0), 1e-300))


def _without_noise(psf: np.ndarray, deviations: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, float]:
    """The PSF with its faint wings made round, and its noise. `deviations` has each spot's part of the error.

    Wings that are too strong make dark rings, and weak ones only leave a glow. So uncertain wings are lowered.
    """
    outer = distance > 0.6 * min(distance.take(0, axis).min() for axis in range(distance.ndim))
    noise = float(np.median(np.linalg.norm(deviations[:, outer.ravel()], axis=0)))
    is_clear = ndimage.uniform_filter(psf, 3) > CLEAR * noise
    shell = np.rint(_SHELLS_IN_WIDTH * distance).astype(np.intp)
    faint = np.flatnonzero(~is_clear)
    shells, count = shell.ravel()[faint], shell.max() + 1
    sums = np.array([np.bincount(shells, values[faint], count) for values in (psf.ravel(), *deviations)])
    profile = (sums[0] - WING_DOUBT * np.linalg.norm(sums[1:], axis=0)) / np.bincount(shells, None, count).clip(1)
    profile = np.maximum.accumulate(profile[::-1])[::-1]
    rounded = np.interp(_SHELLS_IN_WIDTH * distance, np.arange(count), profile - max(profile[-1], 0))
    clear = ndimage.uniform_filter(is_clear.astype(float), 3)
    return np.maximum(np.where(distance < CORE, psf, clear * psf + (1 - clear) * rounded), 0), noise
