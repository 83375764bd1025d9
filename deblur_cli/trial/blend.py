"""Keeping a photograph's input wherever the test says that the change is wrong, as on a sharp subject."""

import math
from itertools import product

import numpy as np

from deblur_cli.arrays.fourier import smooth_step
from deblur_cli.arrays.grid import local_maximum
from deblur_cli.arrays.mixing import mix
from deblur_cli.arrays.workspace import slabs
from deblur_cli.solvers.lamps import CLIPPED
from deblur_cli.solvers.problem import Problem
from deblur_cli.trial import network
from deblur_cli.trial.crops import Crop, scale_for
from deblur_cli.trial.network import CELL, View

WRONG, RIGHT = 0.15, 0.45  # shares of the change, between which it is faded in. At 1/2 it does no harm
SMOOTHING = 1.5  # cells
TRUST = 0.5  # of the mean change. A smaller one counts as right: the network takes faint texture for noise
LEAST_KEPT = 0.002  # of the picture. Less is chance
_TILE, _HALO = 48, 4  # cells


def keep_input_where_wrong(problem: Problem) -> float:
    """The share of the picture that mostly got its input back, after the written result is blended with it."""
    from scipy import ndimage

    observation = problem.observation
    factor = scale_for(observation, problem.kernel)[1]
    shares, changes = _cell_shares(problem, factor)
    weights = changes**0.5 + 1e-12
    right, whole = (
        ndimage.gaussian_filter(one, SMOOTHING) + TRUST * weights.mean() for one in (shares * weights, weights)
    )
    kept = smooth_step((right / whole - WRONG) / (RIGHT - WRONG))
    if (left := float(np.mean(kept < 0.5))) < LEAST_KEPT:
        return 0.0
    y, x = ((np.arange(n) + 0.5) / (CELL * factor) - 0.5 for n in observation.grid.shape)
    mix(observation.channel, lambda rows: _between(_between(kept, y[rows]).T, x).T)
    return left


def _between(cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The rows at these places, by linear interpolation."""
    places = places.clip(0, len(cells) - 1)
    before = places.astype(int)
    after, share = np.minimum(before + 1, len(cells) - 1), (places - before)[:, None]
    return np.asarray((1 - share) * cells[before] + share * cells[after])


def _cell_shares(problem: Problem, factor: int) -> np.ndarray:
    """For each cell: the share of its change that is right, and that change's energy."""
    observation = problem.observation
    planes, counts = tuple(observation.channel.middle_frame), [n // (CELL * factor) for n in observation.grid.shape]
    found = np.zeros((2, *counts))

    def score(core: tuple[slice, ...]) -> None:
        spans = [(max(run.start - _HALO, 0), min(run.stop + _HALO, n)) for run, n in zip(core, counts, strict=True)]
        corner, shape = tuple(CELL * factor * a for a, _ in spans), tuple(CELL * (b - a) for a, b in spans)
        crop = Crop(planes, corner, shape, factor)
        view = View.of(crop.data, crop.change(crop.result()), observation.channel.peak)
        shares = network.cell_outputs(view.pixels, network.shipped_weights())[..., 0]
        # The network was not trained on lamps that were restored, and doubts them.
        is_lit = network.cell_means(1.0 * (crop.hidden | (crop.data >= CLIPPED * planes[0].data_range))) > 0
        shares[local_maximum(is_lit, 2) & problem.has_lamps & problem.is_by_brightness] = 1
        inside = tuple(slice(run.start - a, run.stop - a) for run, (a, _) in zip(core, spans, strict=True))
        found[:, *core] = shares[inside], view.change[inside]

    runs = (slabs([n], math.ceil(n / math.ceil(n / _TILE))) for n in counts)
    observation.workspace.map(score, product(*runs))
    return found
