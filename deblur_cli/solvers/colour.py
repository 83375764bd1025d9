"""A colour photograph under a doubtful kernel: brightness is restored in full, and colour only gently.

The eye takes detail from brightness. A camera's colour differences are coarse and noisy, and a high gain blotches them.
"""

from dataclasses import replace

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.light import LUMA, luma
from deblur_cli.arrays.plane import Plane
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.mollified.solver import LinearSolver
from deblur_cli.spectrum.observation import Observation

COLOUR_ERROR = 0.15  # bounds the gain of the colour differences at about 3
DARKEST = 0.12  # of the blurred picture's light at the same place


def solve_in_colour(solver: Solver, observation: Observation) -> None:
    problem, channel = solver.problem, observation.channel
    if not problem.is_by_brightness or solver.name == "photons":
        return solver.solve(observation)
    observation.release_spectra()
    gentle = LinearSolver(
        replace(problem, kernel_error=max(problem.kernel_error, COLOUR_ERROR)), solver.beta, solver.spec
    )
    for frame in channel.frames:
        _solve_frame(frame, solver, gentle, observation)


def _solve_frame(frame: list[Plane], solver: Solver, gentle: Solver, observation: Observation) -> None:
    from deblur_cli.solvers.lights import FloorNearLights

    channel, workspace = observation.channel, observation.workspace
    bright, red, blue = (workspace.allocate(channel.shape, channel.dtype) for _ in frame)

    def split(rows: slice) -> None:
        r, g, b = (plane.load(rows, channel.dtype) for plane in frame)
        bright[rows] = luma((r, g, b))
        red[rows], blue[rows] = r - bright[rows], b - bright[rows]

    def join(rows: slice) -> None:
        floor.apply(rows, bright[rows])
        if frame[0].in_light:  # where a small dip below black is a wide one on the screen
            np.maximum(bright[rows], DARKEST * frame[1].load(rows, channel.dtype), out=bright[rows])
        green = (LUMA[0] * red[rows] + LUMA[2] * blue[rows]) / -LUMA[1]
        for plane, difference in zip(frame, (red[rows], green, blue[rows]), strict=True):
            plane.store(rows, np.add(bright[rows], difference), replaced=solver.replaces)

    workspace.map_slabs(split, channel.shape)
    floor = FloorNearLights(bright, channel.data_range, max(solver.problem.kernel.reach(observation.grid)), workspace)
    for one, arrays in ((solver, [bright]), (gentle, [red, blue])):
        planes = [Plane(array, array, channel.data_range) for array in arrays]
        one.solve(Observation(Channel(planes, channel.statistics), observation.grid, workspace))
    workspace.map_slabs(join, channel.shape)
