"""A microscope's numbers: those that were given, then those that its file records, checked for slips of unit."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from deblur_cli.errors import DeblurError
from deblur_cli.image.facts import FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Values
from deblur_cli.parameters import PerAxis, per_axis_text
from deblur_cli.wording import option

AIR = 1.0  # refractive index
OIL = 1.515  # the same, of standard immersion oil
WAVELENGTHS = 150, 2500  # nm
LIKELY_PINHOLES = 0.2, 10.0  # Airy units. Makers refer the size to different planes, so an unlikely one is not believed
LIKELY_STEPS = 1 / 200, 50.0  # of a voxel, over the PSF's first zero along that axis
OTHER_STEP = 0.05  # relative difference between a stated voxel and the recorded one
# The nearest model for those modalities that have none of their own.
NEAREST = {"Airyscan": "confocal", "STED": "confocal", "light sheet": "confocal", "XZ scan": "confocal"}
MODELS = "widefield", "confocal", "twophoton"


class Optics(NamedTuple):
    na: float
    wavelength: float  # nm: the emission's, or the laser's under two-photon excitation
    immersion_index: float
    sample_index: float
    depth: float
    pinhole: float | None
    excitation: float | None
    modality: str = "widefield"

    @property
    def is_sectioning(self) -> bool:
        return self.modality != "widefield"

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / 1000 / self.na

    @property
    def axial_zero(self) -> float:
        return self.wavelength / 1000 / (self.immersion_index - math.sqrt(self.immersion_index**2 - self.na**2))

    @property
    def nyquist(self) -> tuple[float, float]:
        """The largest steps in depth and across that lose nothing. A confocal's weak outer band counts in part."""
        share = 0.75 if self.is_sectioning else 1
        return share * self.axial_zero / 2, share * self.wavelength / 4000 / self.na


def settle_optics(values: Values, grid: Grid, file: FileFacts) -> tuple[Optics, PerAxis, tuple[str, ...]]:
    """The optics, the voxel in micrometres, and warnings about what is doubtful."""
    recorded, voxel = file.recorded_optics, _voxel(values, grid, file)
    known, kind = {**recorded, **values}, _modality(values, recorded)
    model = kind if kind in MODELS else NEAREST.get(kind, "widefield")
    light = "excitation" if model == "twophoton" else "wavelength"
    missing = [option(name) for name in ("na", light) if name not in known]
    if not voxel:
        missing.append(f"{option('pixel_size')} in micrometres")
    if missing:
        raise DeblurError(f"it does not record all that the microscope's PSF needs. Give {' and '.join(missing)}.")
    for name in {light, "excitation" if model == "confocal" else light} & known.keys():
        if not WAVELENGTHS[0] <= known[name] <= WAVELENGTHS[1]:
            raise DeblurError(
                f"it records light of {known[name]:g} nm, which cannot be. Give {option(name)} in nanometres."
            )
    immersion = known.get("immersion_index", AIR if known["na"] < AIR else OIL)
    if known["na"] >= immersion:
        raise DeblurError(
            f"an NA of {known['na']:g} needs an immersion index above it. Give {option('immersion_index')}."
        )
    pinhole = _pinhole(values, recorded, known[light], known["na"]) if model == "confocal" else None
    optics = Optics(
        known["na"],
        known[light],
        immersion,
        known.get("sample_index", immersion),
        known.get("depth", 0.0),
        (pinhole or 1.0) if model == "confocal" else None,
        None if model == "widefield" else known.get("excitation", known[light]),
        model,
    )
    _check_voxel(optics, voxel)
    doubts = list(_about_the_voxel(file.voxel, voxel))
    if kind != model:
        doubts.append(
            f"It is recorded as {kind}, for which there is no model, so a {model} PSF was used. "
            f"The image of a bead, given as {option('psf')}, is safer."
        )
    elif model == "confocal" and not pinhole and recorded.get("modality") == model and "excitation" not in values:
        doubts.append(
            "It records no size of the pinhole that can be believed, so 1 Airy unit was taken. "
            f"Give {option('pinhole')}."
        )
    return optics, voxel, tuple(doubts)


def _modality(values: Values, recorded: Mapping[str, Any]) -> str:
    kind = str(values.get("modality") or recorded.get("modality") or "widefield")
    is_implied = "pinhole" in values or ("excitation" in values and kind != "twophoton")
    return "confocal" if is_implied and "modality" not in values else kind


def _pinhole(values: Values, recorded: Mapping[str, Any], wavelength: float, na: float) -> float | None:
    """The pinhole's diameter in Airy units, or None if it is not known."""
    found = recorded.get("pinhole") or recorded.get("projected_pinhole", 0) * na / (1.22e-3 * wavelength)
    return values.get("pinhole") or (round(found, 3) if LIKELY_PINHOLES[0] < found < LIKELY_PINHOLES[1] else None)


def _voxel(values: Values, grid: Grid, file: FileFacts) -> PerAxis:
    """The size of a voxel, which is empty if it is not known."""
    if values.get("pixel_size") is not None and not isinstance(values["pixel_size"], str):
        return grid.spacing
    recorded, axes = file.voxel, "ZYX"[-len(grid.shape) :]
    return tuple(recorded[axis] for axis in axes) if recorded.keys() >= set(axes) else ()


def _check_voxel(optics: Optics, voxel: PerAxis) -> None:
    zeros = (optics.axial_zero, optics.airy_radius, optics.airy_radius)[-len(voxel) :]
    if not all(LIKELY_STEPS[0] < step / zero < LIKELY_STEPS[1] for step, zero in zip(voxel, zeros, strict=True)):
        raise DeblurError(
            f"voxels of {per_axis_text(voxel, 3)} um cannot be right for a PSF {optics.airy_radius:.2g} um wide. "
            f"Give {option('pixel_size')} in micrometres, as in 0.15x0.065x0.065."
        )


def _about_the_voxel(recorded: Mapping[str, float], voxel: PerAxis) -> Iterator[str]:
    for axis, step in zip("XYZ", reversed(voxel), strict=False):
        if abs(step / recorded.get(axis, step) - 1) > OTHER_STEP:
            yield (
                f"{option('pixel_size')} gives {step:.3g} um along {axis}, but the file records "
                f"{recorded[axis]:.3g} um. "
                "If the file is right, leave the option out."
            )
