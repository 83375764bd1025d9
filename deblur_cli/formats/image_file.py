"""An image file's content, in a form that every format shares."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from deblur_cli.image.image import Image, Layout
from deblur_cli.image.mapped import copy_blocks
from deblur_cli.image.workspace import Workspace

MICROMETRES = {
    **dict.fromkeys(("um", "\u00b5m", "\u03bcm", "micron", "microns", "micrometer"), 1.0),
    **{"pm": 1e-6, "\u00e5": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0},
}
_FINEST_PRINT = 20.0  # micrometres: 1270 dots per inch


class Calibration(NamedTuple):
    size: dict[str, float]  # of a pixel, by axis letter
    unit: str
    assumed: str = ""  # axes whose size the file does not state

    @property
    def micrometres(self) -> dict[str, float]:
        """The sizes that describe a specimen, and not a print."""
        scale = MICROMETRES.get(self.unit.lower(), 0)
        return {axis: scale * n for axis, n in self.size.items() if scale and axis not in self.assumed}


class Resolution(NamedTuple):
    """Pixels per unit. With no unit, only the aspect ratio is known."""

    x: float
    y: float
    unit: str | None

    def calibration(self) -> Calibration | None:
        if self.unit is None or not (self.x > 0 and self.y > 0):
            return None
        size = {"X": MICROMETRES[self.unit] / self.x, "Y": MICROMETRES[self.unit] / self.y}
        return Calibration(size, "um", "XY" if size["X"] > _FINEST_PRINT else "")


class ChannelLabel(NamedTuple):
    name: str = ""
    colour: tuple[int, ...] | None = None  # red, green and blue, up to 255

    @classmethod
    def of_hex(cls, name: str, colour: str | None) -> "ChannelLabel":
        """The label for this name, and for a colour that ends in RRGGBB."""
        found = re.search("[0-9a-fA-F]{6}$", colour or "")
        return cls(str(name), tuple(bytes.fromhex(found[0])) if found else None)


@dataclass(frozen=True)
class Series:
    """One array of a file. Its pixels are decoded only when `read` is called."""

    shape: tuple[int, ...]
    dtype: np.dtype
    layout: Layout
    colour: str  # grey, inverted (min-is-white), rgb, cmyk or lab
    read: Callable[[Workspace], np.ndarray]
    decode_bytes: int = 0  # held for a moment while reading, beside the pixels
    calibration: Calibration | None = None
    is_preview: bool = False
    optics: Sequence[Mapping[str, Any]] = ()  # for each channel, what the file records, by our keywords
    labels: Sequence[ChannelLabel] = ()
    name: str = ""
    bare_steps: Mapping[str, float] = field(default_factory=dict)  # sizes of a pixel that the file gives with no unit
    stacked_along: str = ""  # the letter of what a header says that its plain stack is
    is_mosaic: bool = False  # whether the file says that it is a Bayer mosaic
    limits: tuple[float, float] | None = None  # of the values that its own format can hold, if its type does not say
    native: Any = None  # what its own format's writer needs
    scale: float = 1.0  # of a result's grey levels to the file's
    is_changed: bool = False  # whether a result's values differ from the file's

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def holding(self, image: Image, scale: float, *, is_changed: bool) -> "Series":
        pixels, layout = image.pixels, image.layout
        return replace(
            self,
            shape=pixels.shape,
            dtype=pixels.dtype,
            layout=layout,
            read=lambda _: pixels,
            scale=scale,
            is_changed=is_changed,
        )


@dataclass
class Metadata:
    """What can cross from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF header and its directories
    xmp: bytes | None = None
    iptc: bytes | None = None
    resolution: Resolution | None = None
    orientation: int = 1  # as EXIF counts it; the pixels are as stored
    is_bottom_up: bool = False  # whether its first row is shown lowest, as in FITS. It is worked on as stored
    keeps_rows_in_arrays: bool = False  # whether such rows are turned over only in a format that is for viewing
    is_lossy: bool = False  # whether its pixels went through a compression that changes them
    shows_patient: bool = False  # whether a name may be burned into its pixels
    text: dict[str, str] = field(default_factory=dict)  # by PNG keyword
    native_only: list[str] = field(default_factory=list)  # names of the rest

    def portable(self) -> list[str]:
        """The names of those blocks that it has."""
        held = {"ICC profile": self.icc, "EXIF": self.exif, "XMP": self.xmp, "IPTC record": self.iptc}
        return [
            f"the {name}"
            for name, value in (held | {"resolution": self.resolution, "text": self.text}).items()
            if value
        ]


@dataclass
class Changes:
    """Everything that did not reach the output as it was."""

    converted: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on the input, or on opening the output
    warnings: list[str] = field(default_factory=list)  # about the input file
    clipped_fraction: float = 0.0  # of the values, by the writer

    def describe(self) -> dict[str, list[str]]:
        return {"converted": list(dict.fromkeys(self.converted)), "dropped": list(dict.fromkeys(self.dropped))}


@dataclass
class ImageFile:
    format: str
    series: list[Series]
    metadata: Metadata
    changes: Changes
    native: Any = None
    history: str = ""  # what was done to it, for a format that keeps such a record
    recipe: str = ""  # the same as it was asked for, and so alike for all files of a run
    quality: int | None = None  # for a lossy format

    @property
    def main_series(self) -> list[Series]:
        """The series that are not previews."""
        return [series for series in self.series if not series.is_preview]


def colour_layout(samples: int, data_range: float) -> tuple[Layout, str]:
    """Layout and colour of grey, grey with alpha, RGB or RGBA."""
    alpha, colours = (samples - 1 if samples in (2, 4) else None), (3 if samples > 2 else 1)
    return Layout("YXS" if samples > 1 else "YX", data_range, alpha, colours=colours), "rgb" if samples > 2 else "grey"


def upright(pixels: np.ndarray, axes: str, orientation: int, *, undo: bool = False) -> np.ndarray:
    """A view, turned as EXIF says that it is shown."""
    y, x = axes.index("Y"), axes.index("X")
    flips = tuple(axis for axis, flipped in ((y, (3, 4, 7, 8)), (x, (2, 3, 6, 7))) if orientation in flipped)
    if orientation <= 4:
        return np.flip(pixels, flips)
    return np.flip(pixels, flips).swapaxes(y, x) if undo else np.flip(pixels.swapaxes(y, x), flips)


def in_workspace(pixels: np.ndarray, workspace: Workspace) -> np.ndarray:
    """The decoded pixels, moved to a scratch file if that is where pixels are kept."""
    if not workspace.pixels_on_disk:
        return pixels
    moved = workspace.allocate(pixels.shape, pixels.dtype)
    copy_blocks(moved, pixels)
    return moved
