"""Options and types that are valid, but were probably meant otherwise."""

from collections.abc import Iterator

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.plane import type_range
from deblur_cli.kernels.families import AUTO
from deblur_cli.kernels.spec import recorded_for_channel
from deblur_cli.settings import Settings
from deblur_cli.spelling import option

_TOO_NARROW = {"sigma": 0.5, "fwhm": 1.0, "radius": 0.8}  # pixels: no blur that is worth undoing
_USUAL_PIXELS = 0.7, 30.0
_DISPLAY_GAMMAS = ("1.8", "2.2", "2.4")
_BEYOND_WHITE, _NEAR_BLACK = 4.0, 2.0**-12


def about_units(settings: Settings, channel: Channel) -> Iterator[str]:
    values, grid = settings.kernel.values, settings.grid
    if grid.pixel_size or grid.extent:
        return
    voxel = (settings.kernel.facts.get("voxel") or {}).get("X", 0.0)
    for name in values.keys() & _TOO_NARROW if voxel else ():
        width = float(np.ravel(values[name])[-1])
        if 0 < width < _TOO_NARROW[name] and _USUAL_PIXELS[0] < width / voxel < _USUAL_PIXELS[1]:
            yield (
                f"--{name} {width:g} was taken in pixels, which are {voxel:.3g} um wide here. "
                f"If you meant micrometres, add {option('pixel_size')} file."
            )
    is_picture = channel.colours == 3 or channel.planes[0].source.dtype == np.uint8
    if is_picture and values.keys() == {"gamma"} and str(values["gamma"]).strip() in _DISPLAY_GAMMAS:
        yield (
            f"{option('gamma')} is the blur's diffusion coefficient, not a display gamma. "
            f"To undo the display curve, leave it out and add {option('linear_light', True)}."
        )


def about_optics(settings: Settings, image: Image) -> Iterator[str]:
    """Yield a note if optics are used plane by plane on a stack, or if a microscope's file lacks some."""
    kernel, axes = settings.kernel, image.layout.axes
    is_stack = any(axis in "ZQI" and n > 1 for axis, n in zip(axes, image.pixels.shape, strict=True))
    if kernel.family == "microscope" and is_stack and not settings.grid.volume:
        yield (
            "Each plane was treated alone, with the PSF in focus. "
            f"If this is a stack in depth, add {option('volume', True)}."
        )
    if kernel.family == AUTO and kernel.facts.get("offers_optics"):
        missing = [option(name) for name in ("na", "wavelength") if name not in recorded_for_channel(kernel.facts)]
        missing += [option("pixel_size")] * (len(kernel.facts["voxel"]) < 3)
        yield f"The file lacks some optics, so the blur was estimated. To use them, give {' and '.join(missing)}."


def about_white(channel: Channel, *, is_scored: bool) -> Iterator[str]:
    """Yield a warning if the value of white is unlikely. It matters only in a score or a change of integer type."""
    source, target, white = channel.planes[0].source.dtype, channel.planes[0].target.dtype, channel.data_range
    if white != type_range(source) or not (is_scored or (target.kind != "f" and target != source)):
        return
    if channel.peak > _BEYOND_WHITE * white or (source.kind != "f" and 0 < channel.peak < _NEAR_BLACK * white):
        yield (
            f"White is taken to be {white:g}, as usual for {source.name}, but the values reach {channel.peak:g}, "
            f"so scores and converted values are off. Give the value of white with {option('data_range')}."
        )
