"""Which solver `--refine` stands for. Positivity is worth most where most of the frame is dark ground."""

from deblur_cli.arrays.sections import sections_of
from deblur_cli.solvers.photons.camera import NoiseCurve
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.spec import SolverSpec

SPARSE, DARK, DARK_VOLUME = 0.03, 0.2, 0.45  # as `Darkness.height`
SOLID = 0.65
PHOTON_NOISE = 1.6  # variance in the bright parts, over that on the ground


def choose_solver(problem: Problem, spec: SolverSpec) -> str:
    channel, is_volume = problem.observation.channel, len(problem.observation.grid.shape) == 3
    if len(spec.candidates) == 1 or not (darkness := problem.observation.darkness):
        return spec.candidates[0]
    if problem.kernel_error and darkness.solidity(max(problem.kernel.widths(problem.observation.grid)[-2:])) > SOLID:
        return "edges"  # it bears a wrong kernel better
    if darkness.height < SPARSE:
        return "photons"
    if channel.colours > 1 or darkness.height > (DARK_VOLUME if is_volume else DARK):
        return "edges"
    return "photons" if NoiseCurve.of(sections_of(channel, 0 if is_volume else None)).rise > PHOTON_NOISE else "edges"
