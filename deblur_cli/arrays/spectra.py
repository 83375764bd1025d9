"""The spectra of a group of planes, in whichever form the kernel, the border and the memory call for."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

from deblur_cli.arrays.disk_spectrum import DiskSpectrum
from deblur_cli.arrays.fourier import FourierSpectrum, mirror_pad, padded_shape
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.layout import Group
from deblur_cli.arrays.periodogram import Power
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.spectrum import Gain, MemorySpectrum, Sink, Spectrum
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.kernels.heat import Kernel
from deblur_cli.kernels.measured import MeasuredKernel

Result = TypeVar("Result")
Transform = Callable[[Plane, Workspace], Spectrum]
SMALL_PLANE = 1 << 19  # below this, threads do better on a plane each


class Spectra:
    def __init__(self, group: Group, transform: Transform, workspace: Workspace) -> None:
        self.planes, self.transform, self.workspace = group.planes, transform, workspace
        self.kept: dict[int, Spectrum] = {}

    @cached_property
    def power(self) -> Power:
        # In batches, because a long stack's cells would add up to much memory.
        total: Power | None = None
        for start in range(0, len(self.planes), 16):
            batch = range(start, min(start + 16, len(self.planes)))
            for one in self._each(lambda _, spectrum: spectrum.power(), batch, keep=True):
                total = one if total is None else total + one
        assert total is not None
        return total

    def apply(self, gain: Gain, sink_for: Callable[[int], Sink] | None = None, *, keep: bool = False) -> None:
        """Filter each plane into its target, or into the sink that `sink_for` gives for its index."""

        def one_plane(index: int, spectrum: Spectrum) -> None:
            sink = sink_for(index) if sink_for else self.planes[index].store
            spectrum.apply(gain, sink, keep=keep)

        keep = keep and self.workspace.keep_spectra and not self.workspace.strip_bytes
        self._each(one_plane, range(len(self.planes)), keep=keep)

    def _each(self, work: Callable[[int, Spectrum], Result], indices: range, *, keep: bool) -> list[Result]:
        by_plane = len(self.planes) > 1 and self.planes[0].source.size < SMALL_PLANE
        outer, inner = (self.workspace, self.workspace.single())[:: 1 if by_plane else -1]

        def one_plane(index: int) -> Result:
            spectrum = self.kept.pop(index, None) or self.transform(self.planes[index], inner)
            if keep and self.workspace.keep_spectra:
                self.kept[index] = spectrum
            return work(index, spectrum)

        return outer.map(one_plane, indices)


def transform_for(group: Group, grid: Grid, boundary: str, kernel: Kernel | None = None) -> Transform:
    """The transform for mirrored or periodic borders. Every heat kernel shares one."""

    def separable(plane: Plane, workspace: Workspace) -> Spectrum:
        kind = DiskSpectrum if workspace.strip_bytes else MemorySpectrum
        return kind(plane, grid, boundary, group.dtype, workspace)

    if not isinstance(kernel, MeasuredKernel):
        return separable
    shape = grid.shape if boundary == "periodic" else mirrored_shape(kernel, grid)
    return lambda plane, workspace: FourierSpectrum(mirror_pad(plane, shape, group.dtype, workspace), grid, workspace)


def mirrored_shape(kernel: MeasuredKernel, grid: Grid) -> tuple[int, ...]:
    """Room for a true mirror image as deep as the PSF reaches, on both sides of the fade."""
    gaps = [3 * (n // 2 + 4) for n in kernel.weights.shape]
    # A gap as long as the image holds its whole mirror image, and then nothing fades.
    return tuple(2 * n if gap >= n else padded_shape([n], [gap])[0] for n, gap in zip(grid.shape, gaps, strict=True))
