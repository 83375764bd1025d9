"""A microscope's PSF from its objective, by scalar diffraction through an immersion medium and a specimen:

    h(r, z) = |int_0^1 J0(k NA r p) exp(i k W(p, z)) p dp|^2,
    W = (z - d n_i / n_s) sqrt(n_i^2 - NA^2 p^2) + d sqrt(n_s^2 - NA^2 p^2),    k = 2 pi / wavelength,

at depth d. Gibson and Lanni, J. Opt. Soc. Am. A 8, 1601 (1991). A confocal PSF is that of the excitation, times that of
the emission summed over the pinhole: Wilson, Confocal Microscopy (1990). A two-photon PSF is the square of the
excitation's. The first slice is the deepest. Lengths are in micrometres.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.image.facts import NO_FILE, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Kernel, Values
from deblur_cli.kernels.optics import WAVELENGTHS, Optics, settle_optics
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.parameters import PerAxis, given, per_axis_text
from deblur_cli.wording import option

AIRY_RADII = {"widefield": 10, "confocal": 4}  # of the PSF's frame, beside any cone
MOST_RADII = 63, 96  # in slices and in pixels
CONFOCAL_DEPTH = 5  # in distances to the first axial zero
UNDERSAMPLED = 1.2  # over the Nyquist step


@dataclass(frozen=True, eq=False)
class MicroscopeKernel(SampledKernel):
    family = "microscope"
    optics: Optics
    voxel: PerAxis
    first_slice: str | None = None  # None if the PSF is the same either way
    is_direction_open: bool = False
    doubts: tuple[str, ...] = ()

    def describe(self) -> dict[str, Any]:
        optics = self.optics
        model = optics.modality + (f" with a pinhole of {optics.pinhole:.2g} AU" if optics.pinhole else "")
        model += f", first slice {self.first_slice}" if self.first_slice else ""
        found = {"voxel_size": list(self.voxel), "first_slice": self.first_slice, "model": model}
        return super().describe() | optics._asdict() | found

    def alternatives(self) -> list[Kernel]:
        return [self.from_the_coverslip()] if self.is_direction_open else []

    def from_the_coverslip(self) -> "MicroscopeKernel":
        return replace(self, weights=self.weights[::-1].copy(), first_slice="coverslip")

    def warnings(self) -> Iterator[str]:
        yield from self.doubts

    def notes(self) -> Iterator[str]:
        axial, lateral = self.optics.nyquist
        needed = (axial, lateral, lateral)[-len(self.voxel) :]
        if any(step > UNDERSAMPLED * most for step, most in zip(self.voxel, needed, strict=True)):
            yield (
                f"Voxels of {per_axis_text(self.voxel, 3)} um undersample this PSF, which needs "
                f"{per_axis_text(needed, 2)} um. Haze can be removed, but little detail gained."
            )


def check(values: Values) -> None:
    """Refuse optics that are impossible or have no effect."""
    for name in {"wavelength", "excitation"} & values.keys():
        if not WAVELENGTHS[0] <= values[name] <= WAVELENGTHS[1]:
            raise UsageError(f"{option(name)} is in nanometres, and {values[name]:g} is no light. Write it like 520.")
    if values.get("depth") and "sample_index" not in values:
        raise UsageError(
            f"{option('depth')} has no effect without {option('sample_index')}. Add it, or leave {option('depth')} out."
        )
    if "first_slice" in values and not values.get("depth"):
        raise UsageError(
            f"{option('first_slice')} has no effect without {option('depth')}. "
            f"Add it, or leave {option('first_slice')} out."
        )
    if values.get("na", 0) >= values.get("immersion_index", math.inf):
        raise UsageError(f"{option('na')} must be below {option('immersion_index')}. Check both.")
    unused = {"widefield": ("pinhole", "excitation"), "twophoton": ("pinhole",)}.get(values.get("modality", ""), ())
    if flags := given(values, *unused):
        raise UsageError(
            f"{flags[0]} has no effect with {option('modality', values['modality'])}. Leave one of them out."
        )


def build(values: Values, grid: Grid, file: FileFacts = NO_FILE) -> MicroscopeKernel:
    if len(grid.shape) not in (2, 3):
        raise DeblurError("a microscope's PSF has two or three axes. Give a plane or a volume.")
    optics, voxel, doubts = settle_optics(values, grid, file)
    psf = psf_of(optics, voxel, _radii(optics, voxel, grid.shape))
    is_lopsided = len(voxel) == 3 and bool(optics.depth) and optics.sample_index != optics.immersion_index
    end = values.get("first_slice", "auto") if is_lopsided else None
    kernel = MicroscopeKernel(psf, grid.spacing, optics, voxel, end and "deepest", end == "auto", doubts)
    return kernel.from_the_coverslip() if end == "coverslip" else kernel


def _radii(optics: Optics, voxel: PerAxis, shape: tuple[int, ...]) -> tuple[int, ...]:
    """A widefield PSF has as much light in every plane, so it is twice as deep as the stack, and holds its cone."""
    slices, across = list[int](), AIRY_RADII["confocal" if optics.is_sectioning else "widefield"] * optics.airy_radius
    if len(shape) == 3:
        deepest = (
            math.ceil(CONFOCAL_DEPTH * optics.axial_zero / voxel[0]) + int(optics.depth / 4 / voxel[0])
            if optics.is_sectioning
            else shape[0]
        )
        slices.append(min(shape[0] - 1, deepest, MOST_RADII[0]))
        if not optics.is_sectioning:
            across = max(across, slices[0] * voxel[0] * math.tan(math.asin(optics.na / optics.immersion_index)))
    return (
        *slices,
        *(
            min(math.ceil(across / step), MOST_RADII[1], n // 2 + 8)
            for step, n in zip(voxel[-2:], shape[-2:], strict=True)
        ),
    )


@lru_cache(maxsize=8)
def psf_of(optics: Optics, voxel: PerAxis, radii: tuple[int, ...]) -> np.ndarray:
    """The PSF, centred on its brightest plane."""
    z = _best_focus(optics) + (np.arange(-radii[0], radii[0] + 1) * voxel[0] if len(radii) == 3 else np.zeros(1))
    # A pixel that is too large for the pattern sums over it.
    fine = [min(2 * int(step / optics.nyquist[1] / UNDERSAMPLED) + 1, 9) for step in voxel[-2:]]
    y, x = (
        (np.arange((2 * r + 1) * n) - ((2 * r + 1) * n - 1) / 2) * step / n
        for r, n, step in zip(radii[-2:], fine, voxel[-2:], strict=True)
    )
    distance = np.hypot(y[:, None], x)
    radius = np.arange(
        0, distance.max() + optics.airy_radius, optics.airy_radius * min(1 / 32, max(optics.pinhole or 1, 0.1) / 12)
    )
    profiles = _intensity(optics, optics.wavelength, z, radius)
    if optics.pinhole and optics.excitation:
        profiles = _through_pinhole(profiles, radius, optics.pinhole * optics.airy_radius) * _intensity(
            optics, optics.excitation, z, radius
        )
    if optics.modality == "twophoton":
        profiles = profiles**2
    planes = [
        np.interp(distance, radius, row).reshape(-1, fine[0], len(x) // fine[1], fine[1]).sum((1, 3))
        for row in profiles
    ]
    psf = np.array(planes if len(radii) == 3 else planes[0])
    return np.asarray(psf / psf.sum())


def _intensity(optics: Optics, wavelength: float, z: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """A row for each z."""
    k, n_i, n_s = 2000 * np.pi / wavelength, optics.immersion_index, optics.sample_index
    turns = k * (optics.na * radius.max() + n_i * np.abs(z).max() + abs(n_i - n_s) * optics.depth)
    pupil, weights = special.roots_sh_legendre(min(64 + int(turns), 2000))
    pupil = pupil * min(1, n_s / optics.na)  # steeper rays do not leave the specimen
    immersed, in_sample = (np.sqrt(n**2 - (optics.na * pupil) ** 2 + 0j) for n in (n_i, n_s))
    path = np.outer(z - optics.depth * n_i / n_s, immersed) + optics.depth * in_sample
    bessel = special.j0(k * optics.na * np.outer(pupil, radius)) * (pupil * weights)[:, None]
    return np.asarray(np.abs(np.exp(1j * k * path) @ bessel) ** 2)


def _best_focus(optics: Optics) -> float:
    """A mismatch of indices moves it."""
    if not optics.depth or optics.sample_index == optics.immersion_index:
        return 0.0
    z = np.arange(-1, 1, optics.axial_zero / 40 / (optics.depth / 2 + 1)) * (optics.depth / 2 + 1)
    return float(z[_intensity(optics, optics.wavelength, z, np.zeros(1))[:, 0].argmax()])


def _through_pinhole(profiles: np.ndarray, radius: np.ndarray, pinhole: float) -> np.ndarray:
    """The light that passes the pinhole at each offset. Each ring counts by its area inside the pinhole."""
    edge, offset = (radius + radius[1] / 2)[:, None], radius + 1e-9

    def sector(one: np.ndarray | float, other: np.ndarray | float) -> np.ndarray:
        angle = np.arccos(np.clip((offset**2 + one**2 - other**2) / (2 * offset * one), -1, 1))
        return np.asarray(one**2 * (angle - np.sin(2 * angle) / 2))

    overlap = sector(edge, pinhole) + sector(pinhole, edge)  # of the pinhole and the disc inside each ring's edge
    return np.asarray(profiles @ np.diff(overlap, axis=0, prepend=0))
