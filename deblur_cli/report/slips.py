"""Options and types that are valid, but were probably meant otherwise."""

from collections.abc import Iterator

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.image import Image
from deblur_cli.image.plane import type_range
from deblur_cli.options.settings import Settings
from deblur_cli.report.remark import Remark, note, warning
from deblur_cli.wording import option

_TOO_NARROW = {"sigma": 0.5, "fwhm": 1.0, "radius": 0.8}  # pixels: no blur that is worth undoing
_USUAL_PIXELS = 0.7, 30.0
_AXIS_NAMES = {"T": "time", "E": "wavelength", "P": "positions", "M": "tiles", "R": "tiles", "A": "angle"}
_DISPLAY_GAMMAS = ("1.8", "2.2", "2.4")
_BEYOND_WHITE = 4.0  # peak over the data range, from which that range must be wrong
_NEAR_BLACK = 2.0**-12  # the same for integers that use almost none of it


def about_units(settings: Settings, channel: Channel) -> Iterator[Remark]:
    """Yield a warning for a width that was likely meant in micrometres, but is taken in pixels."""
    values, grid = settings.kernel.values, settings.grid
    if grid.pixel_size or grid.extent:
        return
    voxel = settings.file.voxel.get("X", 0.0)
    for name in values.keys() & _TOO_NARROW if voxel else ():
        width = float(np.ravel(values[name])[-1])
        if 0 < width < _TOO_NARROW[name] and _USUAL_PIXELS[0] < width / voxel < _USUAL_PIXELS[1]:
            yield warning(
                f"--{name} {width:g} was taken in pixels, which are {voxel:.3g} um wide here. "
                f"If you meant micrometres, add {option('pixel_size')} file."
            )
    is_picture = channel.colours == 3 or channel.planes[0].source.dtype == np.uint8
    if is_picture and values.keys() == {"gamma"} and str(values["gamma"]).strip() in _DISPLAY_GAMMAS:
        yield warning(
            f"{option('gamma')} is the blur's diffusion coefficient, not a display gamma. "
            f"To undo the display curve, leave it out and add {option('linear_light', True)}."
        )


def about_optics(settings: Settings, image: Image) -> Iterator[Remark]:
    """Yield a note if a stack in depth is worked on plane by plane, or if a microscope's file lacks some optics."""
    stacked = {axis for axis, n in zip(image.layout.axes, image.pixels.shape, strict=True) if n > 1}
    volume = option("volume", True)
    is_apart = settings.grid.volume is None or (settings.command == "blur" and not settings.grid.volume)
    if is_apart and settings.kernel.family == "microscope" and stacked & set("ZQI"):
        yield note(f"Each plane was treated alone, with the PSF in focus. If this is a stack in depth, add {volume}.")
    elif is_apart and settings.kernel.is_blind and "Z" in stacked and "Z" not in settings.file.voxel:
        yield note(f"The file gives no step along Z, so each plane was treated alone. {volume} restores it in 3-D.")
    first = image.layout.spatial_axes(image.pixels.shape, settings.grid.volume)[0]
    if settings.grid.volume and (depth := settings.file.stacked_along or image.layout.axes[first]) not in "ZQI":
        yield warning(
            f"Its stack runs along {_AXIS_NAMES.get(depth, f'the axis {depth}')}, which was taken for depth. "
            f"If it is not, leave out {volume}."
        )
    if settings.asks_the_file and not settings.file.missing_optics:
        yield note(
            "Its noise is smooth, so it was filtered or deconvolved before, and the file's optics no longer describe "
            f"it. The blur was estimated instead. {option('kernel', 'microscope')} uses them."
        )
    elif settings.asks_the_file:
        missing = " and ".join(map(option, settings.file.missing_optics))
        yield note(f"The file lacks some optics, so the blur was estimated. To use them, give {missing}.")


def about_white(channel: Channel, *, is_scored: bool) -> Iterator[Remark]:
    """Yield a warning if the value of white is unlikely. It matters only in a score or a change of integer type."""
    source, target, white = channel.planes[0].source.dtype, channel.planes[0].target.dtype, channel.data_range
    if white != type_range(source) or not (is_scored or (target.kind != "f" and target != source)):
        return
    if channel.peak > _BEYOND_WHITE * white or (source.kind != "f" and 0 < channel.peak < _NEAR_BLACK * white):
        yield warning(
            f"White is taken to be {white:g}, as usual for {source.name}, but the values reach {channel.peak:g}, "
            f"so scores and converted values are off. Give the value of white with {option('data_range')}."
        )
