"""FITS, through astropy. Each science image is a series, and every other unit is copied."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits

from deblur_cli.arrays.image import Layout, plain_axes
from deblur_cli.arrays.plane import type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Series, in_workspace, upright

RANGE_KEY = "DATARANG"
# Errors, flags, weights and distortion tables describe the pixels, and are no picture of the sky.
_NOT_SCIENCE = re.compile(
    r"(ERR(OR|ORS)?|DQ|QUAL(ITY)?|FLAGS?|MASK|BPM|SAMP|TIME|WHT|WEIGHTS?|CTX|CON|I?VAR(IANCE)?|INVVAR|UNCERT(AINTY)?|SIGMA|RMS|STAT"
    r"|NOISE|EXP(OSURE|MAP|TIME)?|COV(ERAGE)?|AREA|PSF|WAVELENGTH|D2IMARR|WCSDVARR)([\W_\d].*)?|.*[\W_](ERR|DQ|VAR|MASK|WHT)"
)
_TYPES = {8: "uint8", 16: "int16", 32: "int32", 64: "int64", -32: "float32", -64: "float64"}
_SHIFTED = {(8, -128): "int8", (16, 1 << 15): "uint16", (32, 1 << 31): "uint32", (64, 1 << 63): "uint64"}
_OF_THE_OLD_PIXELS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", RANGE_KEY)
_LIBRARY_BYTES = 50 << 20
_lock = threading.Lock()


class Unit(NamedTuple):
    number: int
    is_compressed: bool


@contextmanager
def _quietly() -> Iterator[None]:
    """astropy remarks on every card that bends the standard, though it keeps them. The filter is the process's."""
    with _lock, warnings.catch_warnings(action="ignore"):
        yield


def read_fits(file: IO[bytes]) -> ImageFile:
    size, changes = file.seek(0, 2), Changes()
    file.seek(0)
    with _quietly():
        # As stored, so that what is only copied stays as it is.
        units = fits.open(file, memmap=False, lazy_load_hdus=False, do_not_scale_image_data=True, uint=False)
        last = units.fileinfo(len(units) - 1)
        file.seek(min(last["datLoc"] + last["datSpan"], size))
        if last["datLoc"] + last["datSpan"] - 2880 >= size or file.read(8) == b"XTENSION":
            raise ValueError("it is cut short, or a header is broken")
        images = [
            (number, unit)
            for number, unit in enumerate(units)
            if unit.is_image and len(unit.shape) > 1 and all(unit.shape)
        ]
        science = [(number, unit) for number, unit in images if _is_science(unit)] or images[:1]
        if not science:
            raise DeblurError("it holds tables or spectra, and no image. Give a FITS file with one.")
        if copied := [unit.name for number, unit in images if number not in dict(science)]:
            changes.notes.append(f"{', '.join(dict.fromkeys(copied))} were copied, and still describe the input.")
        series = [_series(number, unit, changes) for number, unit in science]
    return ImageFile("fits", series, Metadata(native_only=["the FITS headers and tables"]), changes, units)


def _is_science(unit: Any) -> bool:
    return not _NOT_SCIENCE.fullmatch(unit.name.upper()) and unit.header.get("HDUCLAS2") not in ("ERROR", "QUALITY")


def _series(number: int, unit: Any, changes: Changes) -> Series:
    header = unit.header
    bits, scale, zero, blank = header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    blank = blank if bits > 0 and isinstance(blank, int) else None
    is_scaled = scale != 1 or (zero != 0 and (bits, zero) not in _SHIFTED)
    dtype = np.dtype(_SHIFTED.get((bits, zero), _TYPES[bits]))
    if is_scaled:
        dtype = np.dtype(np.float32 if bits in (8, 16, -32) else np.float64)
        changes.converted.append(f"scaled {_TYPES[bits]} to {dtype.name}, with the same physical values")

    def read(workspace: Workspace) -> np.ndarray:
        with _quietly():
            stored = np.asarray(unit.data)
            del unit.data
        pixels = stored.astype(dtype)
        if is_scaled:
            pixels *= scale
            pixels += zero
            pixels[stored == blank] = np.nan
        elif zero:
            pixels += np.array(int(zero)).astype(dtype)  # it wraps, as the convention intends
        return in_workspace(pixels, workspace)

    recorded = header.get(RANGE_KEY)
    data_range = recorded if isinstance(recorded, int | float) and recorded > 0 else type_range(dtype)
    layout = Layout(
        plain_axes(len(unit.shape)), float(data_range), nodata=None if blank is None or is_scaled else blank + zero
    )
    held = _LIBRARY_BYTES + 3 * int(np.prod(unit.shape)) * dtype.itemsize
    return Series(
        tuple(unit.shape), dtype, layout, "grey", read, held, native=Unit(number, isinstance(unit, fits.CompImageHDU))
    )


def check_fits(content: ImageFile) -> None:
    if any(series.colour not in ("grey", "rgb") or series.layout.alpha is not None for series in content.main_series):
        raise DeblurError("a FITS file cannot hold its alpha or its colour model. Use --format tiff.")


def write_fits(file: IO[bytes], content: ImageFile, name: str, workspace: Workspace) -> None:
    with _quietly():
        if content.format == "fits":
            units = list(content.native)
            is_summed = any("CHECKSUM" in unit.header or "DATASUM" in unit.header for unit in units)
            for series in content.series:
                units[series.native.number] = _unit(
                    series, series.read(workspace), units[series.native.number].header, content
                )
        else:
            units, is_summed = [], True
            for series in content.main_series:
                header = (fits.ImageHDU if units else fits.PrimaryHDU)().header
                units.append(_unit(series, _colours_first(series, content, workspace), header, content))
            _name_what_is_lost(content)
        fits.HDUList(units).writeto(file, output_verify="ignore", checksum=is_summed)


def _unit(series: Series, pixels: np.ndarray, old: Any, content: ImageFile) -> Any:
    header, nodata = old.copy(), series.layout.nodata
    stale = [key for key in ("DATAMIN", "DATAMAX") if key in header and series.is_changed]
    content.changes.dropped += [f"the FITS card {key}, which describes the old pixels" for key in stale]
    for key in (*_OF_THE_OLD_PIXELS, *stale):
        header.remove(key, ignore_missing=True, remove_all=True)
    if nodata is not None and pixels.dtype.kind == "f":
        pixels = np.where(pixels == nodata, np.nan, pixels)
    if content.format == "fits" and series.native.is_compressed:
        method = (
            {"compression_type": "GZIP_2", "quantize_level": 0}
            if pixels.dtype.kind == "f" or pixels.itemsize > 4
            else {}
        )
        if (was := content.native[series.native.number].compression_type) != method.get("compression_type", "RICE_1"):
            content.changes.converted.append(f"{was} compression to a lossless one")
        unit = fits.CompImageHDU(pixels, header, **method)
    else:
        unit = (fits.PrimaryHDU if "SIMPLE" in old else fits.ImageHDU)(pixels, header)
    if nodata is not None and pixels.dtype.kind != "f":
        unit.header["BLANK"] = int(nodata) - next(
            (zero for (_, zero), kind in _SHIFTED.items() if kind == pixels.dtype.name), 0
        )
    if series.layout.data_range != type_range(pixels.dtype):
        unit.header[RANGE_KEY] = (series.layout.data_range, "value of white, recorded by deblur-cli")
    unit.header.add_history(content.history.encode("ascii", "backslashreplace").decode())
    return unit


def _colours_first(series: Series, content: ImageFile, workspace: Workspace) -> np.ndarray:
    axes = series.layout.axes
    pixels = upright(series.read(workspace), axes, content.metadata.orientation)
    return np.moveaxis(pixels, axes.index("S"), -3) if "S" in axes else pixels


def _name_what_is_lost(content: ImageFile) -> None:
    metadata = content.metadata
    held = {
        "ICC profile": metadata.icc,
        "EXIF": metadata.exif,
        "XMP": metadata.xmp,
        "resolution": metadata.resolution,
        "text": metadata.text,
    }
    content.changes.dropped += [f"the {name}" for name, value in held.items() if value]
