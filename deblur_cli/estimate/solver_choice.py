"""Which solver `--refine` stands for. Positivity is worth most where most of the frame is dark ground."""

import numpy as np

from deblur_cli.arrays.sections import cell_means, sections_of
from deblur_cli.solvers.photons.camera import NoiseCurve
from deblur_cli.solvers.spec import SolverSpec
from deblur_cli.spectrum.observation import Observation

SMALLEST_SIDE = 32
# The median's height above the darkest part, as a share of the brightest's.
SPARSE, DARK, DARK_VOLUME = 0.03, 0.2, 0.45
PHOTON_NOISE = 1.6  # variance in the bright parts, over that on the ground


def choose_solver(observation: Observation, spec: SolverSpec) -> str:
    channel, shape = observation.channel, observation.grid.shape
    if len(spec.candidates) == 1 or len(shape) not in (2, 3) or min(shape[-2:]) < SMALLEST_SIDE:
        return spec.candidates[0]
    frame = channel.frames[len(channel.frames) // 2]
    darkest, middle, brightest = np.quantile(
        cell_means(frame[len(frame) // 2], (1, 2, 2)[-len(shape) :])[0], [0.05, 0.5, 0.999]
    )
    height = (middle - darkest) / ((brightest - darkest) or 1)
    if height < SPARSE:
        return "photons"
    if channel.colours > 1 or height > (DARK_VOLUME if len(shape) == 3 else DARK):
        return "edges"
    sections = sections_of(channel, 0 if len(shape) == 3 else None)
    return "photons" if NoiseCurve.of(sections).rise > PHOTON_NOISE else "edges"
