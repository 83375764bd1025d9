"""The solvers `weighted` and `learned`: for each place, a mean of the paper's filters, and then a residual.

The result is g + sum_m weight_m(x) (u_m - g), where u_m is a filter's result. The weights are never negative, and
their sum is at most 1.
"""

import math

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.errors import DeblurError
from deblur_cli.image.plane import Plane
from deblur_cli.kernels.base import Kernel
from deblur_cli.solvers.bank.filters import CELL, Lamps, kernel_bank
from deblur_cli.solvers.bank.focus import ladder_layer
from deblur_cli.solvers.bank.layers import (
    HALO,
    Layer,
    Readings,
    Restored,
    change_upside_down,
    layer_of,
    tiling,
    weighed,
)
from deblur_cli.solvers.bank.photograph import Box, LampPictures, Photograph
from deblur_cli.solvers.base import MB, Footprint, Solver, Task
from deblur_cli.solvers.lamps import Exposure, lamp_patches
from deblur_cli.solvers.tiles import FIELD_BLOCKS, halo_for
from deblur_cli.wording import option

# The standard deviations, in pixels, up to which the networks know a kernel. A wider one is binned.
WIDEST_ROUND = 4.0
WIDEST_SHAKE = 14.0
LEAST_SMEAR = 1.3  # pixels of radius. In training, a shorter shake was always a search that had failed
UNCHANGED = 0.9  # the input's weight, from which a place counts as left as it was
_LIBRARY = 45 * MB
_TILE = 110 * MB  # for each thread


class WeightedSolver(Solver):
    name = "weighted"
    learned = "weights"
    takes_a_field = True
    takes_colours = True
    uses_beta = False

    def solve(self, observation: Observation) -> None:
        channel = observation.channel
        if not observation.grid.is_plane_of_squares:
            raise DeblurError(f"{option('solver', self.name)} needs a plane of square pixels. Choose another solver.")
        for frame in channel.frames if channel.colours == 3 else [[plane] for plane in channel.planes]:
            self._solve_frame(frame, observation)

    @classmethod
    def memory(cls, task: Task) -> Footprint:
        changes = int(1.5 * task.colours * 4 * task.grid.size)  # at full size, and the binnings beside it
        readings = 3 * len(Readings._fields) * 4 * task.grid.size // CELL**2
        return Footprint(changes, _LIBRARY + task.threads * _TILE + readings, 0, works_from_disk=True)

    def _solve_frame(self, frame: list[Plane], observation: Observation) -> None:
        picture, cleans = Photograph(frame, observation.channel, observation.workspace), self.learned == "pixels"
        if self.problem.kernel.radius_range:
            layer = ladder_layer(picture, cleans=cleans, start=observation.take_survey())
        else:
            layer = self._around_the_kernel(frame, picture, observation, cleans)
        picture.store(layer.change, layer.factor)
        self.kept = float(np.average(layer.readings.unchanged > UNCHANGED, weights=layer.readings.contrast))

    def _around_the_kernel(
        self, frame: list[Plane], picture: Photograph, observation: Observation, cleans: bool
    ) -> Layer:
        """The layer that a bank of filters near the known kernel gives, tile by tile."""
        problem, kernel, grid, workspace = self.problem, self.problem.kernel, observation.grid, observation.workspace
        factor = math.ceil(max(kernel.widths(grid)) / (WIDEST_ROUND if kernel.is_even else WIDEST_SHAKE)) or 1
        halo = max(math.ceil(max(halo_for(kernel, grid, "free")) / factor / CELL), HALO)
        tiles = tiling(picture.shape(factor), halo, FIELD_BLOCKS if kernel.field else 1)
        has_lamps = problem.has_lamps and problem.is_by_brightness
        patches = lamp_patches(frame, Exposure.of(problem), grid, workspace) if has_lamps else []
        lamps = LampPictures(frame, observation.channel, workspace, patches, factor)

        def restore(box: Box) -> Restored:
            index = tuple(
                slice(factor * run.start, min(factor * run.stop, n)) for run, n in zip(box, grid.shape, strict=True)
            )
            local_kernel, colours = kernel.part(index, grid).in_the_middle, picture.part(box, factor)
            return _restored_tile(colours, local_kernel.scaled(1 / (factor * grid.pixel)), lamps.part(box), cleans)

        return layer_of(picture, factor, tiles, restore)


class LearnedSolver(WeightedSolver):
    name = "learned"
    learned = "pixels"


def _restored_tile(colours: np.ndarray, kernel: Kernel, lamps: Lamps | None, cleans: bool) -> Restored:
    restored = weighed(kernel_bank(colours, kernel, lamps, LEAST_SMEAR), colours.shape, cleans=cleans)
    if not lamps:
        return restored
    # The weights leave too much of a lamp's streak, and lamps that are put back whole can break into specks.
    of_the_rest = change_upside_down(
        kernel_bank(lamps.without, kernel, None, LEAST_SMEAR), colours.shape, cleans=cleans
    )
    return restored.averaged_with(of_the_rest + lamps.sharp - colours)
