"""Blurring, and adding seeded white noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from deblur_cli.model.grid import Grid
from deblur_cli.model.kernel import make_kernel
from deblur_cli.model.layout import Group
from deblur_cli.model.spectra import Spectra, transform_for
from deblur_cli.model.spectrum import Sink
from deblur_cli.model.workspace import Workspace, slabs
from deblur_cli.settings import Settings


def l2_norm(energy: float, group: Group, grid: Grid) -> float:
    """The paper's norm, of values whose squares sum to `energy` grey levels."""
    return math.sqrt(energy * grid.cell_volume) / group.white


def blur_group(group: Group, settings: Settings, seed: Sequence[int], workspace: Workspace) -> dict[str, Any]:
    """Blur the planes into their targets, and describe what was done."""
    grid = Grid.of(group.shape, settings.grid)
    kernel = make_kernel(settings.kernel, grid)
    spectra = Spectra(group, transform_for(group, grid, settings.boundary, kernel), workspace)
    energies: list[float] = []

    def measure(rows: slice, values: np.ndarray) -> None:
        energies.append(float(np.square(values, dtype=np.float64).sum()))

    def noisy(index: int) -> Sink:
        def store(rows: slice, values: np.ndarray) -> None:
            # A stream for each slab, so that the draw does not depend on the threads.
            values += std * np.random.default_rng([*seed, index, rows.start]).standard_normal(values.shape)
            group.planes[index].store(rows, values)

        return store

    def run(sink_for: Any, *, keep: bool = False) -> None:
        if not kernel.is_identity:
            return spectra.apply(kernel.transfer, sink_for, keep=keep)
        for index, plane in enumerate(group.planes):
            for rows in slabs(group.shape) if sink_for else ():
                sink_for(index)(rows, plane.load(rows, group.dtype))
            if not sink_for:
                plane.copy()

    std = settings.noise.noise_std or 0.0
    if settings.noise.noise:
        run(lambda _: measure, keep=True)
        std = settings.noise.noise / 100 * math.sqrt(math.fsum(energies) / group.samples)
    run(noisy if std else None)
    return {
        **kernel.describe(),
        "kernel_source": "given" if settings.kernel.psf is None else "psf",
        "pixel_size": list(grid.spacing),
        "noise_std": std,
        "noise_source": "given",
        "delta": l2_norm(std**2 * group.samples, group, grid),
        "beta": None,
        "residual": None,
    }
