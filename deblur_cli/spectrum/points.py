"""Whether a frame is a field of stars or beads."""

import numpy as np

from deblur_cli.arrays.grid import local_maximum, robust_std
from deblur_cli.arrays.sections import Section
from deblur_cli.arrays.sky import sky_level
from deblur_cli.spectrum.observation import Observation

STAR_RADIUS, BRIGHTEST_PEAKS, LONE_SHARE = 7, 12, 0.7  # within this many pixels, a star falls to half on all sides
_SEARCHED_SIDE, _FAINTEST = 512, 0.03


def is_field_of_points(observation: Observation, contrast: float = 0) -> bool:
    """Whether most of a plane's brightest peaks stand alone, and this high over its scatter. Filaments' do not."""
    if len(observation.grid.shape) != 2 or not observation.levels:
        return False
    section, r = Section(observation.channel.middle_frame), STAR_RADIUS
    box = section.busiest_box(_SEARCHED_SIDE)
    values = section.binned(box).astype(np.float32)
    values -= sky_level(values, 4 * r)
    is_peak = (values == local_maximum(values, r)) & (values > _FAINTEST * values.max()) & ~section.hidden(box)
    y, x = np.nonzero(is_peak[r:-r, r:-r])
    brightest = np.argsort(-values[y + r, x + r])[:BRIGHTEST_PEAKS]
    squares = np.lib.stride_tricks.sliding_window_view(values, (2 * r + 1,) * 2)[y[brightest], x[brightest]]
    rims = np.concatenate([squares[:, [0, -1]], squares[:, :, [0, -1]].swapaxes(1, 2)], 1)
    least = np.maximum(2 * rims.max((1, 2)), contrast * robust_std(values[::3, ::3].ravel()))
    return bool(len(squares) > 3 and np.mean(squares[:, r, r] > least) > LONE_SHARE)
