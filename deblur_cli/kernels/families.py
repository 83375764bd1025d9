"""The table of kernel families and their options.

A family's module has `build(values, grid, file)`, which gives a `Kernel`, and may have `check(values)`.
"""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from deblur_cli.parameters import Option, per_axis_text


class Family(NamedTuple):
    module_name: str
    parameters: Mapping[str, Option]  # by keyword
    complete: tuple[tuple[str, ...], ...]  # any one of these sets of options leaves nothing to estimate
    example: Mapping[str, Any] | None  # for the tests that every family shares; None if it is only ever estimated
    summary: str  # for people: a template of the kernel's keys in the report, and `unit`
    source: str = "given"  # the report's `kernel_source`

    @property
    def module(self) -> ModuleType:
        return import_module(f"deblur_cli.kernels.{self.module_name}")


# fmt: off
FAMILIES = {
    "heat": Family("heat", {
        "sigma": Option("S", "per_axis",
            "Width of the blur: a Gaussian's standard deviation. Per axis, as ZxYxX: 3x1.2x1.2.",
            zero=True),
        "fwhm": Option("W", "per_axis", "The width as the 2-D kernel's full width at half maximum.", zero=True),
        "gamma": Option("G", "text",
            "The width as a diffusion coefficient: a number, or a formula such as '0.1*(3-2*t)'."),
        "time": Option("T", "number", "How long the diffusion ran. Default: 1."),
        "tau": Option("TAU", "number",
            "In (0, 1]: 1 is a Gaussian, and less has heavier tails. Default: 1, or estimated with the width.",
            most=1),
        "at_time": Option("T0", "number", "Stop at this time of the diffusion, not at 0.", zero=True,
            commands="deblur"),
    }, (("sigma",), ("fwhm",), ("gamma",)), {"sigma": (2.0, 2.5)}, "sigma {sigma}{unit}, tau {tau}"),
    "defocus": Family("defocus", {
        "radius": Option("R", "number", "Missed focus: the radius of the disc."),
        "rim": Option("B", "number", "Its rim's brightness over its middle's. Default: 1, or estimated with it.",
            zero=True, most=20),
    }, (("radius",),), {"radius": 4.3, "rim": 1.2}, "disc of radius {radius}{unit}, rim {rim}"),
    "motion": Family("motion", {
        "length": Option("L", "number", "A straight streak: its length."),
        "angle": Option("DEGREES", "angle",
            "Its direction, anticlockwise from the X axis as displayed. With --sigma AxB, that of the width B."),
    }, (("length", "angle"),), {"length": 9, "angle": 30}, "streak of {length}{unit} at {angle} degrees"),
    "shake": Family("sampled", {}, (), None, "camera shake of {extent_px} px"),
    "measured": Family("measured", {
        "psf": Option("FILE", "file",
            "A measured PSF, whose origin is the sample at index n//2 of each axis. Repeat it for each channel."),
        "center_psf": Option("", "switch",
            "Move the PSF so that its centroid is the origin. Default: if it has noise and a background."),
    }, (("psf",),), {"psf": [[0, 1, 0], [1, 4, 3], [0, 2, 2]]}, "PSF of {psf[shape]}, background {psf[background]}",
        source="psf"),
    "microscope": Family("microscope", {
        "na": Option("NA", "number", "The objective's numerical aperture.", most=2),
        "wavelength": Option("NM", "number", "Of the emitted light. For each channel: 461/670."),
        "immersion_index": Option("N", "number", "Refractive index. Default: 1 below NA 1, else 1.515.", most=3),
        "sample_index": Option("N", "number", "Refractive index. Default: that of the immersion.", most=3),
        "depth": Option("UM", "number", "Of the specimen under the coverslip. Default: 0.", zero=True, most=1e4),
        "pinhole": Option("AU", "number", "Makes it confocal: in Airy units. Default then: 1.", most=100),
        "excitation": Option("NM", "number", "Makes it confocal: the laser's wavelength."),
        "modality": Option("KIND", "choice", "widefield, confocal or twophoton. Default: as the file records.",
            choices=("widefield", "confocal", "twophoton")),
        "first_slice": Option("END", "choice",
            "With --depth, where the stack starts: coverslip or deepest. Default: auto, found from the data.",
            choices=("auto", "coverslip", "deepest")),
    }, ((),), {"na": 1.2, "wavelength": 520, "pixel_size": 0.05, "pinhole": 1},
        "{model}, NA {na}, {wavelength} nm, immersion index {immersion_index}, voxel {voxel_size} um"),
    "spots": Family("spots", {
        "psf_degree": Option("0|1|2", "number",
            "How a PSF from spots varies over the frame: not at all, linearly or quadratically. "
            "Default: what the stars support.", zero=True, most=2, commands="deblur sweep"),
    }, (), None, "from {spots} spots, FWHM {spot_fwhm}{unit}, of degree {psf_degree} over the frame"),
}
# fmt: on

AUTO = "auto"
GAUSSIAN = "gaussian"  # heat, with tau 1
CHOICES = (AUTO, GAUSSIAN, *(name for name in FAMILIES if name != "measured"))  # of --kernel
PARAMETERS = {name: option for family in FAMILIES.values() for name, option in family.parameters.items()}


def kernel_text(entry: Mapping[str, Any], unit: str = "") -> str:
    """A report's kernel in a few words."""

    def text(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: text(item) for key, item in value.items()}
        if isinstance(value, list | tuple) and all(isinstance(item, int) for item in value):
            return " x ".join(map(str, value))
        if isinstance(value, list | tuple) and all(isinstance(item, float) for item in value):
            return per_axis_text(value, 3)
        return f"{value:.4g}" if isinstance(value, float) else value

    if radii := entry.get("radius_range"):
        return f"discs of radius {radii[0]:.3g} to {radii[1]:.3g} {unit}".rstrip()
    try:
        summary = FAMILIES[entry["kernel"]].summary + (", turning" if entry.get("varies", False) else "")
        if entry["kernel"] == "heat" and "angle" in entry:
            summary += ", at {angle} degrees"
        return summary.format(**text(entry), unit=f" {unit}".rstrip())
    except KeyError:  # the report of an earlier release
        return str(entry["kernel"])
