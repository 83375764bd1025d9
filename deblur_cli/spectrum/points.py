"""Whether a frame is a field of stars or beads."""

import math

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.grid import robust_std
from deblur_cli.arrays.sections import Section
from deblur_cli.arrays.sky import sky_level
from deblur_cli.spectrum.observation import Observation

STAR_RADIUS = 7  # pixels within which a star falls to half on all sides
BRIGHTEST_PEAKS = 12  # that are looked at
LONE_SHARE = 0.7  # of them that must be stars
_SEARCHED_SIDE = 512  # pixels
_FAINTEST = 0.03  # peak, over the brightest
_SPOT_SCALES = 1.4, 5.0  # pixels: a narrow spot stands out more at the first
_SPOT_CONTRAST = 4.5  # standard deviations
_LEAST_SPOTS = 6


def is_field_of_points(observation: Observation, contrast: float = 0) -> bool:
    """Whether most of a plane's brightest peaks stand alone, and this high over its scatter. Filaments' do not."""
    if len(observation.grid.shape) != 2 or not observation.levels:
        return False
    section, r = Section(observation.channel.middle_frame), STAR_RADIUS
    box = section.busiest_box(_SEARCHED_SIDE)
    values = section.binned(box).astype(np.float32)
    values -= sky_level(values, 4 * r)
    is_peak = (
        (values == ndimage.maximum_filter(values, 2 * r + 1))
        & (values > _FAINTEST * values.max())
        & ~section.hidden(box)
    )
    y, x = np.nonzero(is_peak[r:-r, r:-r])
    brightest = np.argsort(-values[y + r, x + r])[:BRIGHTEST_PEAKS]
    squares = np.lib.stride_tricks.sliding_window_view(values, (2 * r + 1,) * 2)[y[brightest], x[brightest]]
    rims = np.concatenate([squares[:, [0, -1]], squares[:, :, [0, -1]].swapaxes(1, 2)], 1)
    lowest = np.maximum(2 * rims.max((1, 2)), contrast * robust_std(values[::3, ::3].ravel()))
    return bool(len(squares) > 3 and np.mean(squares[:, r, r] > lowest) > LONE_SHARE)


def finest_spots(observation: Observation) -> float:
    """The finest scale at which a plane holds several spots, however faint or crowded. It is in pixels, or infinite."""
    if len(observation.grid.shape) != 2:
        return math.inf
    section = Section(observation.channel.middle_frame)
    for factor in (1, 2, 3):
        if _has_spots(section.binned(section.busiest_box(_SEARCHED_SIDE, factor), factor)):
            return factor * _SPOT_SCALES[0]
    return math.inf


def _has_spots(values: np.ndarray) -> bool:
    """Whether bright narrow spots far outnumber dark ones, as they do not in noise."""
    fine, coarse = (
        ndimage.gaussian_filter(values, width) - ndimage.gaussian_filter(values, 2 * width) for width in _SPOT_SCALES
    )
    least = np.maximum(np.abs(coarse), _SPOT_CONTRAST * robust_std(fine.ravel()))
    bright, dark = (
        np.count_nonzero((side == ndimage.maximum_filter(side, 7)) & (side > least)) for side in (fine, -fine)
    )
    return bool(bright >= 3 * dark + _LEAST_SPOTS)
