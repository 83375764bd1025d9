"""Blurring, and adding seeded photon noise and white noise."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.fourier import frame_of, mirror_pad
from deblur_cli.image.grid import Grid, closed_boundary
from deblur_cli.image.spectra import Spectra
from deblur_cli.image.transforms import Sink
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur, diagonalising, padded_shape
from deblur_cli.kernels.families import FAMILIES
from deblur_cli.options.method import GridSpec, NoiseSpec


def blur_channel(
    channel: Channel, kernel: Kernel, sampling: GridSpec, noise: NoiseSpec, seed: Sequence[int], workspace: Workspace
) -> dict[str, Any]:
    """The report's entry, after blurring the planes into their targets."""
    channel = channel.in_light() if sampling.linear_light else channel
    grid = sampling.on(channel.shape)
    boundary = closed_boundary(sampling.boundary)
    spectra = Spectra(channel, diagonalising(kernel, grid, boundary, channel.dtype), workspace)

    def blurred_into(sink_for: Callable[[int], Sink], *, keep: bool = False) -> None:
        if kernel.field:
            return _blur_by_place(channel, kernel, grid, boundary, sink_for, workspace)
        if not kernel.is_identity:
            return spectra.apply(kernel.otf, sink_for, keep=keep)
        for (index, plane), rows in product(enumerate(channel.planes), slabs(channel.shape)):
            sink_for(index)(rows, plane.load(rows, channel.dtype))

    std = noise.noise_std or 0.0
    if noise.noise:
        energies: list[float] = []
        blurred_into(lambda _: lambda _, values: energies.append(np.square(values, dtype=float).sum()), keep=True)
        std = noise.noise / 100 * math.sqrt(math.fsum(energies) / channel.samples)
    gain = 0.0
    if noise.photons:
        peaks: list[float] = []
        blurred_into(lambda _: lambda _, values: peaks.append(float(values.max())), keep=True)
        gain = max(*peaks, 0) / noise.photons
    if kernel.is_identity and not std and not gain:
        channel.copy()
    else:
        blurred_into(lambda index: _with_noise(channel.planes[index].store, std, gain, [*seed, index]))
    return {
        "kernel": kernel.family,
        **kernel.describe(),
        "kernel_source": FAMILIES[kernel.family].source,
        "pixel_size": list(grid.spacing),
        "noise_std": std,
        "noise_source": "given",
        "delta": channel.norm(std**2 * channel.samples, grid),
        **({"camera_gain": gain} if noise.photons else {}),
        "beta": None,
        "residual": None,
    }


def _blur_by_place(
    channel: Channel, kernel: Kernel, grid: Grid, boundary: str, sink_for: Callable[[int], Sink], workspace: Workspace
) -> None:
    blur = PlaneBlur(kernel, grid, padded_shape(kernel, grid, boundary))
    for index, plane in enumerate(channel.planes):
        blurred = blur.forward(mirror_pad(plane, blur.shape, channel.dtype, workspace))[frame_of(grid.shape)]
        for rows in slabs(grid.shape):
            sink_for(index)(rows, blurred[rows])


def _with_noise(sink: Sink, std: float, gain: float, seed: Sequence[int]) -> Sink:
    """A sink that adds noise first. `gain` is in ADU per photon, and 0 for no photon noise."""

    def noisy(rows: slice, values: np.ndarray) -> None:
        # A stream for each slab, so that the draw does not depend on the threads.
        rng = np.random.default_rng([*seed, rows.start])
        if gain:
            values[...] = gain * rng.poisson(np.maximum(values, 0) / gain)
        if std:
            values += std * rng.standard_normal(values.shape)
        sink(rows, values)

    return noisy if std or gain else sink
