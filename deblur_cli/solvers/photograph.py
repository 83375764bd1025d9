"""A photograph under a disc or a shake: brightness is restored in full, and colour gently if the kernel is in doubt.

The eye takes detail from brightness. A camera's colour differences are coarse and noisy, and a high gain blotches them.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from deblur_cli.analysis.observation import Observation
from deblur_cli.image.channel import Channel
from deblur_cli.image.light import green_difference, luma
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.image.workspace import Workspace
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.linear import LinearSolver

# A clipped light holds less than it should, and undoing its blur digs dark rings around it.
#
# So near one, the result may not fall below the darkest part of the blurred picture there.


BRIGHT = 0.93  # brightness, as a share of white
MOST_BRIGHT = 0.2  # of the picture. More is white paper or sky
RINGS_REACH = 2.5  # in the kernel's reaches
_CELL = 4  # pixels


class FloorNearLights:
    def __init__(self, brightness: np.ndarray, white: float, reach: float, workspace: Workspace) -> None:
        darkest, brightest = workspace.map(lambda extreme: _cells(brightness, extreme), (np.minimum, np.maximum))
        lights, side = brightest > BRIGHT * white, 2 * math.ceil(reach / _CELL) + 1
        self.cells = None
        if 0 < lights.mean() < MOST_BRIGHT:
            near = scipy.ndimage.maximum_filter(lights, int(RINGS_REACH * side))
            self.cells = scipy.ndimage.uniform_filter(scipy.ndimage.minimum_filter(darkest, side) * near, 3)

    def raised(self, rows: slice, result: np.ndarray) -> np.ndarray:
        """These rows of the result, raised to the floor."""
        if self.cells is None:
            return result
        floor = self.cells[np.arange(rows.start, rows.stop) // _CELL].repeat(_CELL, 1)[:, : result.shape[1]]
        return np.asarray(np.maximum(result, floor))


def _cells(values: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    rows = extreme.reduceat(values, np.arange(0, len(values), _CELL), 0)
    return np.asarray(extreme.reduceat(rows, np.arange(0, rows.shape[1], _CELL), 1))


# A photograph under a disc or a shake: brightness is restored in full, and colour gently if the kernel is in doubt.


COLOUR_ERROR = 0.15  # bounds the gain of the colour differences at about 3
DARKEST = 0.12  # of the blurred picture's light at the same place


def solve_array(solver: Solver, image: np.ndarray, spacing: tuple[float, ...] | None = None) -> np.ndarray:
    """The restoration of a grey plane or volume of floats, in the stored values of the solver's problem."""
    original = solver.problem.observation
    observation = Observation.of_array(image, spacing or original.grid.spacing, original.channel.data_range)
    solve_frames(solver, observation.in_light() if original.channel.is_in_light else observation)
    return observation.channel.planes[0].target


def solve_frames(solver: Solver, observation: Observation) -> None:
    """Write the result into the planes' targets, with the care that the scene needs."""
    problem = solver.problem
    is_left_to_it = solver.counts_photons or solver.takes_colours
    if is_left_to_it or not problem.is_by_brightness or observation.channel.colours not in (1, 3):
        return solver.solve(observation)
    error = max(problem.kernel_error, problem.doubt * COLOUR_ERROR)
    gentle = LinearSolver(replace(problem, kernel_error=error), solver.beta, solver.spec)
    for frame in observation.channel.frames:
        _solve_frame(frame, solver, gentle, observation)


def _solve_frame(frame: list[Plane], solver: Solver, gentle: Solver, observation: Observation) -> None:
    """Restore a colour frame as brightness, and two colour differences that get the gentle solver."""
    from deblur_cli.solvers.lamps import Exposure, add_patches, lamp_patches

    channel, workspace, doubt = observation.channel, observation.workspace, solver.problem.doubt
    bright, *differences = (workspace.allocate(channel.shape, channel.dtype) for _ in frame)  # of red and of blue
    columns = slice(0, channel.shape[1])
    problem = solver.problem
    lamps = lamp_patches(frame, Exposure.of(problem), observation.grid, workspace) if problem.has_lamps else []

    def split(rows: slice) -> None:
        colours = [plane.load(rows, channel.dtype) for plane in frame]
        add_patches(colours, (rows, columns), [(lamp.box, lamp.before) for lamp in lamps])
        bright[rows] = luma(colours) if differences else colours[0]
        for difference, colour in zip(differences, colours[::2], strict=False):
            difference[rows] = colour - bright[rows]

    def join(rows: slice) -> None:
        raised = floor.raised(rows, bright[rows])
        if channel.is_in_light and not lamps:  # where a small dip below black is a wide one on the screen
            raised = np.maximum(raised, DARKEST * frame[len(frame) // 2].load(rows, channel.dtype))
        level = bright[rows] + doubt * (raised - bright[rows])
        colours = [level]
        if differences:
            red, blue = (difference[rows] for difference in differences)
            colours = [level + red, level + green_difference(red, blue), level + blue]
        add_patches(colours, (rows, columns), [(lamp.box, lamp.after) for lamp in lamps])
        for plane, colour in zip(frame, colours, strict=True):
            plane.store(rows, colour, replaced=Flag.SATURATED if lamps else solver.replaces)

    workspace.map_slabs(split, channel.shape)
    floor = FloorNearLights(bright, channel.data_range, max(solver.problem.kernel.reach(observation.grid)), workspace)
    for own_solver, arrays in ((solver, [bright]), (gentle, differences)):
        if planes := [Plane(array, array, channel.data_range) for array in arrays]:
            own_solver.solve(Observation(Channel(planes, channel.statistics), observation.grid, workspace))
    workspace.map_slabs(join, channel.shape)
