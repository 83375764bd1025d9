"""The figures of a finished result, for the decision, the summary and the report."""

import math

import numpy as np
import scipy

from deblur_cli.analysis.observation import Observation
from deblur_cli.analysis.stars import LEAST_SPOTS, Field, alike
from deblur_cli.image.grid import full_widths
from deblur_cli.image.sections import busiest_part
from deblur_cli.kernels.heat import fwhm_per_sigma
from deblur_cli.measure.evidence import Measured
from deblur_cli.measure.ground import Ground, light_of, sampling_step
from deblur_cli.measure.tile import Counts
from deblur_cli.options.intent import Intent

# The width of a frame's stars or beads, before and after.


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
    pair = [scipy.ndimage.gaussian_filter(values, SMOOTHING) for values in (field.values, field.values + change)]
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


# The figures of a finished result, for the decision, the summary and the report.


_MOST_PLANES = 16  # of a series, that stand for all


def figures_of(observation: Observation, intent: Intent, counts: Counts | None) -> Measured:
    """The figures of what is in the planes' targets. `counts` are of the solver's own result, before any mending."""
    channel, spots = observation.channel, None
    planes = [plane for frame in channel.frames[:: 1 + len(channel.frames) // _MOST_PLANES] for plane in frame]
    grounds = [Ground.of(plane, is_dark=intent.is_dark) for plane in planes]
    darks = [ground.dark if intent.is_dark else min(channel.statistics.low, 0) for ground in grounds]
    lights = [
        light_of(plane, dark, 1 if intent.is_dark else sampling_step(plane))
        for plane, dark in zip(planes, darks, strict=True)
    ]
    before, after = (math.hypot(*(ground.noise(share) for ground in grounds)) for share in (0, 1))
    if intent.is_dark:
        spots = spot_widths(observation)
    return Measured(
        light=1 + sum(added for _, added in lights) / (sum(light for light, _ in lights) or 1),
        noise_gain=after / before,
        below_floor=None if not (counts and intent.is_dark) else 0 if intent.mends else counts.under_floor,
        misfit_fraction=counts.misfit / channel.samples if counts else None,
        fwhm_before=spots[0] if spots else None,
        fwhm_after=spots[1] if spots else None,
        explained=1 - counts.changed_and_misfit / (counts.changed or 1) if counts and intent.mends else None,
        is_mended=bool(counts and counts.mended),
        dark=min(darks),
    )
