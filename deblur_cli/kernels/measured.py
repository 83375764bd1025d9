"""A point-spread function (PSF) that the user brings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.image.facts import NO_FILE, FileFacts
from deblur_cli.image.grid import MAD_OF_NORMAL, Grid
from deblur_cli.kernels import psf_geometry as geometry
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.kernels.varying import PsfField, is_field
from deblur_cli.wording import option

# Cleaning a PSF as it was measured: in counts, noisy, on a background.


def without_background(counts: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The PSF, its background and its noise. The rim's level is subtracted, and noise away from the spot is cleared."""
    counts = np.asarray(counts, np.float64)
    if not counts.size or not np.isfinite(counts).all():
        raise DeblurError("the PSF is empty or holds NaN or infinite values. Replace them with its background level.")
    level, scatter = _background(counts)
    weights = counts - level
    if scatter:
        # Smoothing first keeps faint wings, which single noisy samples would not.
        local = scipy.ndimage.uniform_filter(weights, 3)
        labels, _ = scipy.ndimage.label(local > 2 * scatter / 3 ** (counts.ndim / 2))
        bright = np.unique(labels[(weights > 5 * scatter) & (labels > 0)])
        weights = np.where(scipy.ndimage.binary_dilation(np.isin(labels, bright)), weights, 0)
    if not weights.sum() > 0:
        raise DeblurError("the PSF has no light above its background. Give an image of one bright spot.")
    return weights, level, scatter


def _background(counts: np.ndarray) -> tuple[float, float]:
    """The rim's level and noise. A rim that still slopes, or is bright, belongs to the PSF itself."""
    rim = np.zeros(counts.shape, bool)
    for axis, n in enumerate(counts.shape):
        if n >= 5:
            np.moveaxis(rim, axis, 0)[:: n - 1] = True
    if not rim.any():
        return 0.0, 0.0
    values = counts[rim]
    level = float(np.median(values))
    scatter = float(np.median(np.abs(values - level))) / MAD_OF_NORMAL
    height = counts.max() - level
    steps = np.diff(counts, 2, axis=-1)[rim[..., 1:-1]] if counts.shape[-1] >= 5 else values - level
    noise = float(np.median(np.abs(steps))) / MAD_OF_NORMAL / np.sqrt(6)
    if height <= 5 * scatter:
        return 0.0, 0.0
    if scatter > 2.5 * noise or np.array_equal(counts, np.flip(counts)):
        # Smooth wings, or a computed kernel: only a pedestal that dwarfs them is background.
        lowest = float(values.min())
        return (lowest if lowest > 10 * scatter else 0.0), 0.0
    return level, scatter


# A point-spread function (PSF) that the user brings.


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
    """The kernel of a recorded PSF, on the image's grid."""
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
    """The weights, resampled if the PSF's file records another voxel size than the image's."""
    recorded, wanted = file.psf.voxel, file.voxel
    axes = "ZYX"[-weights.ndim :]
    zoom = tuple(recorded[axis] / wanted[axis] if axis in recorded and axis in wanted else 1.0 for axis in axes)
    steps = [
        f"{a} {recorded[a]:.4g} to {wanted[a]:.4g}" for a, z in zip(axes, zoom, strict=False) if abs(z - 1) > OTHER_STEP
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
