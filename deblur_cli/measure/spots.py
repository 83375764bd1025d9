"""The width of a frame's stars or beads, before and after."""

import numpy as np

from deblur_cli.arrays.grid import full_widths
from deblur_cli.arrays.sections import busiest_part
from deblur_cli.estimate.spots import LEAST_SPOTS, alike
from deblur_cli.estimate.stars import Field
from deblur_cli.spectrum.observation import Observation

MOST_SPOTS = 40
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
    result, widths = field.values + change, []
    for spot in alike(field.lone_spots(MOST_SPOTS), channel.shape):
        near = tuple(slice(max(at - 1, 0), at + 2) for at in spot.place)  # a peak may move by a pixel
        peak = np.add([run.start for run in near], np.unravel_index(result[near].argmax(), result[near].shape))
        if result[*peak] > 0:
            widths.append(np.sqrt(np.prod([spot.fwhm[-2:], full_widths(result, peak)[-2:]], 1)))
    if len(widths) < LEAST_SPOTS or not np.isfinite(typical := np.median(widths, 0) * grid.spacing[-1]).all():
        return None
    return float(typical[0]), float(typical[1])
