"""An image's trip, channel by channel. The commands, the sweeps and the Python functions all come through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from deblur_cli.arrays.channel import split
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.diagnostics import advice
from deblur_cli.diagnostics.record import Record
from deblur_cli.estimate.choice import estimate_kernel
from deblur_cli.kernels.simulate import blur_channel
from deblur_cli.restoration import Restoration
from deblur_cli.settings import Settings
from deblur_cli.solvers.mollified.rules import regularise
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.table import SOLVERS
from deblur_cli.spectrum.observation import Observation


def restore(observation: Observation, settings: Settings) -> Restoration:
    """Choose the kernel, the noise and beta, and solve into the planes' targets."""
    estimate = estimate_kernel(observation, settings) if settings.kernel.is_blind else None
    kernel = estimate.kernel if estimate else settings.kernel.build(observation.grid)
    problem = Problem(
        observation,
        kernel,
        settings.boundary_for(kernel),
        settings.noise,
        estimate.max_gain if estimate else None,
        kernel.remaining(settings.kernel.values),
    )
    regularisation = regularise(problem, settings.rule)
    channel, solver = observation.channel, None
    channel.forget_clipping()
    if regularisation.beta and not channel.is_constant:
        name = "linear" if kernel.is_identity else settings.solver.name
        solver = SOLVERS[name].load()(problem, regularisation.beta)
        solver.solve(observation)
    else:
        channel.copy()
    return Restoration(settings, estimate, problem, regularisation, solver)


@dataclass(frozen=True)
class Pipeline:
    """Blurs or restores images, and records what it did."""

    workspace: Workspace
    seed: Sequence[int] = (0,)
    inspect: Callable[[Restoration], None] | None = None  # sees the first channel, once restored
    record: Record = field(default_factory=Record)

    def run(self, image: Image, settings: Settings, dtype: np.dtype) -> Image:
        record, workspace = self.record, self.workspace
        target = workspace.allocate(image.pixels.shape, dtype)
        for channel in split(image.pixels, target, image.layout, settings.grid.volume, workspace):
            record.remarks += advice.about_values(channel)
            if settings.command == "blur":
                seed = [*self.seed, len(record.channels)]
                entry = blur_channel(channel, settings.kernel, settings.grid, settings.noise, seed, workspace)
                record.boundary = settings.grid.boundary or "reflect"
            else:
                restoration = restore(Observation(channel, Grid.of(channel.shape, settings.grid), workspace), settings)
                record.remarks += advice.about_restoration(restoration)
                entry, record.boundary = restoration.describe(), restoration.problem.boundary
                if self.inspect and not record.channels:
                    self.inspect(restoration)
            record.channels.append(entry)
            record.clipped += channel.clipped
            record.samples += channel.samples
        return Image(target, image.layout.converted(image.pixels.dtype, dtype)[0])
