"""Kernels that lamps have drawn. A small light leaves a trail of the shake, or the shape of the aperture.

The search takes the scene for a few bright points, so trails may overlap, and none needs to be found alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deblur_cli.estimate.blind_kernel import WEAK, SearchSettings, cleaned, estimate_weights, polished, trimmed
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.shake import CLEAR_FIT, ERROR, largest_radius
from deblur_cli.estimate.spectral_fit import SIDE, LogSpectrum
from deblur_cli.estimate.windows import Windows
from deblur_cli.kernels.shake import ShakeKernel

STARTS = (1.0, 1.5), (0.6, 2.5), (0.35, 0.7)  # share of the largest radius, and strength


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield the kernel that explains the spectrum best, and that kernel refitted."""
    (windows, turn), workspace = Windows.of(subject), subject.observation.workspace
    spectrum = LogSpectrum(windows(1, SIDE).values)
    starts = [SearchSettings(share * largest_radius(windows), by, seeks_points=True) for share, by in STARTS]
    best = max(workspace.map(lambda start: estimate_weights(windows, start), starts), key=spectrum.explained_by)
    for found in (polished(windows, best, starts[0]), best):
        core = trimmed(cleaned(found, 2 * WEAK))
        weights = np.pad(turn.undo(core).astype(np.float64), 1)
        kernel = ShakeKernel(weights / weights.sum(), subject.observation.grid.spacing)
        support = spectrum.explained_by(found) / CLEAR_FIT
        yield replace(
            Candidate.unbounded(kernel, 2 * ERROR, in_light=subject.may_be_srgb, support=support), has_lamps=True
        )
