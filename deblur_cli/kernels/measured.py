"""A point-spread function (PSF) that the user brings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur_cli.arrays.grid import Grid
from deblur_cli.basics.file_facts import NO_FILE, FileFacts
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.kernels import psf_geometry as geometry
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.psf_counts import without_background
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.kernels.varying import PsfField, is_field

OFF_CENTRE = 0.4  # pixels
LEAST_NOISE = 1e-4  # of the peak, on the rim of a PSF that was recorded
OTHER_STEP = 0.02  # relative difference of voxel sizes
MOST_ZOOM = 8  # beyond this, one of the calibrations is more likely wrong


@dataclass(frozen=True, eq=False)
class MeasuredKernel(SampledKernel):
    family = "measured"
    background: float
    doubts: tuple[str, ...]
    changes: tuple[str, ...]

    def describe(self) -> dict[str, Any]:
        psf = {"shape": list(self.weights.shape), "background": self.background, "centroid": list(self.centroid)}
        return super().describe() | {"psf": psf | {"varies": bool(self.field)}}

    def warnings(self) -> Iterator[str]:
        yield from self.doubts

    def notes(self) -> Iterator[str]:
        yield from self.changes


def check(values: Values) -> None:
    if "psf" not in values:
        raise UsageError(
            f"{option('center_psf', True)} has no effect without {option('psf')}. "
            f"Add it, or leave {option('center_psf', True)} out."
        )


def build(values: Values, grid: Grid, file: FileFacts = NO_FILE) -> MeasuredKernel:
    counts = np.asarray(values["psf"])
    if is_field(counts.shape) and len(grid.shape) == 2:
        return _varying(counts, values, grid, file)
    if counts.ndim != len(grid.shape):
        remedy = (
            f"Add {option('volume', True)}" if counts.ndim > len(grid.shape) else f"Leave out {option('volume', True)}"
        )
        raise DeblurError(
            f"the PSF has {counts.ndim} axes and the image {len(grid.shape)}. {remedy}, or give a PSF that matches."
        )
    doubts, changes = list[str](), list[str]()
    if np.isfinite(counts).all() and counts.size and geometry.has_origin_in_corner(counts):
        counts = np.fft.fftshift(counts)
        changes.append("The PSF has its origin in the corner, as an FFT leaves it, so it was moved to the middle.")
    weights, background, noise = without_background(counts)
    weights = _without_ghosts(weights, background, doubts)
    weights = _on_the_images_grid(weights, file, doubts, changes)
    centre = geometry.core_centre(weights)
    offset = max(map(abs, centre))
    # A bead or a star lies wherever its box was drawn. A computed kernel's origin is meant.
    if values.get("center_psf", noise > LEAST_NOISE * weights.max()):
        weights = geometry.centred(weights, centre)
        if offset > OFF_CENTRE and "center_psf" not in values:
            changes.append(
                f"The PSF's spot lay {offset:.1f} pixels from its middle sample, so it was centred. "
                f"{option('center_psf', False)} keeps its origin."
            )
    elif offset > OFF_CENTRE and "center_psf" not in values:
        doubts.append(
            f"The PSF's centre of mass is {offset:.1f} pixels from its middle sample, and the result moves by as much. "
            f"If that is not meant, add {option('center_psf', True)}."
        )
    return MeasuredKernel(weights / weights.sum(), grid.spacing, background, tuple(doubts), tuple(changes))


def _varying(counts: np.ndarray, values: Values, grid: Grid, file: FileFacts) -> MeasuredKernel:
    each = [build({**values, "psf": node}, grid, file) for row in counts for node in row]
    shape = np.max([kernel.weights_on(grid).shape for kernel in each], 0)
    nodes = [np.pad(psf, (shape - psf.shape)[:, None] // 2) for psf in (kernel.weights_on(grid) for kernel in each)]
    field, middle = PsfField(np.reshape(nodes, (*counts.shape[:2], *shape))), each[len(each) // 2]
    return replace(middle, weights=field.middle, field=field)


def _without_ghosts(weights: np.ndarray, background: float, doubts: list[str]) -> np.ndarray:
    cleaned, ghosts = geometry.without_ghosts(weights)
    if not ghosts:
        return weights
    spots = "another spot" if ghosts == 1 else f"{ghosts} other spots"
    if not background:  # a computed kernel may well be meant to have lobes
        doubts.append(f"The PSF holds {spots}. If that is another bead, it will leave ghosts: crop the PSF around one.")
        return weights
    doubts.append(f"The PSF's frame holds {spots}, taken for other beads and removed. A clean crop is safer.")
    return cleaned


def _on_the_images_grid(weights: np.ndarray, file: FileFacts, doubts: list[str], changes: list[str]) -> np.ndarray:
    own, wanted = file.psf.voxel, file.voxel
    axes = "ZYX"[-weights.ndim :]
    zoom = tuple(own[axis] / wanted[axis] if axis in own and axis in wanted else 1.0 for axis in axes)
    steps = [
        f"{a} {own[a]:.4g} to {wanted[a]:.4g}" for a, z in zip(axes, zoom, strict=False) if abs(z - 1) > OTHER_STEP
    ]
    if not steps:
        return weights
    if not 1 / MOST_ZOOM < min(zoom) <= max(zoom) < MOST_ZOOM:
        doubts.append(
            f"The PSF's voxel is far from the image's ({', '.join(steps)} um), so it was used as it is. Check both."
        )
        return weights
    changes.append(f"The PSF was resampled to the image's voxel size ({', '.join(steps)} um).")
    return geometry.resampled(weights, zoom)
