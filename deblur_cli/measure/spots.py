"""The width of a frame's stars or beads, before and after."""

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.grid import full_widths
from deblur_cli.arrays.sections import busiest_part
from deblur_cli.estimate.spots import LEAST_SPOTS, alike
from deblur_cli.estimate.stars import Field
from deblur_cli.kernels.heat import fwhm_per_sigma
from deblur_cli.spectrum.observation import Observation

MOST_SPOTS = 40
SMOOTHING = 1.0  # pixels
_SEARCHED = {2: (384, 384), 3: (24, 128, 128)}


def spot_widths(observation: Observation) -> tuple[float, float] | None:
    """The median full width at half maximum across the same spots, in the unit of length. None if there are few."""
    channel, grid = observation.channel, observation.grid
    index = busiest_part(channel.middle_plane, _SEARCHED[len(grid.shape)])
    field = Field(channel, index)
    change = sum(
        np.where(plane.hidden(index), 0, plane.result(index) - plane.load(index, np.float64))
        for plane in channel.middle_frame
    )
    # Noise raises a peak, and so narrows it. Both are smoothed alike, and that is then taken out of the widths.
    pair = [ndimage.gaussian_filter(values, SMOOTHING) for values in (field.values, field.values + change)]
    spots = alike(field.lone_spots(MOST_SPOTS), channel.shape)
    if len(spots) < LEAST_SPOTS:
        return None
    areas = np.array([np.median([_area(values, spot.place) for spot in spots]) for values in pair])
    before, after = np.sqrt(np.maximum(areas - (SMOOTHING * fwhm_per_sigma(1)) ** 2, 1)) * grid.spacing[-1]
    return (float(before), float(after)) if np.isfinite(areas).all() else None


def _area(values: np.ndarray, place: np.ndarray) -> float:
    """The product of a peak's two lateral widths. It may lie a pixel from this place."""
    near = tuple(slice(max(at - 1, 0), at + 2) for at in place)
    peak = np.add([run.start for run in near], np.unravel_index(values[near].argmax(), values[near].shape))
    return float(full_widths(values, peak)[-2:].prod()) if values[*peak] > 0 else np.inf
