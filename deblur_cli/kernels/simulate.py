"""Blurring, and adding seeded white noise."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.layout import Group
from deblur_cli.arrays.specs import GridSpec, KernelSpec, NoiseSpec
from deblur_cli.arrays.spectra import Spectra, transform_for
from deblur_cli.arrays.spectrum import Sink
from deblur_cli.arrays.workspace import Workspace, slabs
from deblur_cli.kernels.heat import make_kernel


def l2_norm(energy: float, group: Group, grid: Grid) -> float:
    """The paper's norm, of values whose squares sum to `energy` grey levels."""
    return math.sqrt(energy * grid.cell_volume) / group.white


def blur_group(
    group: Group, blur: KernelSpec, sampling: GridSpec, noise: NoiseSpec, seed: Sequence[int], workspace: Workspace
) -> dict[str, Any]:
    """Blur the planes into their targets, and describe what was done."""
    grid = Grid.of(group.shape, sampling)
    kernel = make_kernel(blur, grid)
    boundary = "periodic" if sampling.boundary == "periodic" else "reflect"
    spectra = Spectra(group, transform_for(group, grid, boundary, kernel), workspace)

    def blurred_into(sink_for: Callable[[int], Sink], *, keep: bool = False) -> None:
        if not kernel.is_identity:
            return spectra.apply(kernel.transfer, sink_for, keep=keep)
        for (index, plane), rows in product(enumerate(group.planes), slabs(group.shape)):
            sink_for(index)(rows, plane.load(rows, group.dtype))

    std = noise.noise_std or 0.0
    if noise.noise:
        energies: list[float] = []
        blurred_into(lambda _: lambda _, values: energies.append(np.square(values, dtype=float).sum()), keep=True)
        std = noise.noise / 100 * math.sqrt(math.fsum(energies) / group.samples)
    if kernel.is_identity and not std:
        for plane in group.planes:
            plane.copy()
    else:
        blurred_into(lambda index: _with_noise(group.planes[index].store, std, [*seed, index]))
    return {
        **kernel.describe(),
        "kernel_source": "given" if blur.psf is None else "psf",
        "pixel_size": list(grid.spacing),
        "noise_std": std,
        "noise_source": "given",
        "delta": l2_norm(std**2 * group.samples, group, grid),
        "beta": None,
        "residual": None,
    }


def _with_noise(sink: Sink, std: float, seed: Sequence[int]) -> Sink:
    def noisy(rows: slice, values: np.ndarray) -> None:
        # A stream for each slab, so that the draw does not depend on the threads.
        values += std * np.random.default_rng([*seed, rows.start]).standard_normal(values.shape)
        sink(rows, values)

    return noisy if std else sink
