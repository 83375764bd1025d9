"""Writing FITS. The same content gives the same bytes, so that an interrupted run can be resumed."""

import bz2
import gzip
import io
import re
from contextlib import AbstractContextManager, nullcontext
from typing import IO, Any

import numpy as np
from astropy.io import fits

from deblur_cli.errors import DeblurError
from deblur_cli.formats.fits.units import RANGE_KEY, SHIFTED, Unit, has_checksum, quietly
from deblur_cli.formats.image_file import ImageFile, Series, upright
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

_OF_THE_OLD_PIXELS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", RANGE_KEY)
_GZIP_TIME = slice(4, 8)  # bytes of a gzip stream


def check_fits(content: ImageFile) -> None:
    if any(series.colour not in ("grey", "rgb") or series.layout.alpha is not None for series in content.main_series):
        raise DeblurError("a FITS file cannot hold its alpha or its colour model. Use --format tiff.")


def write_fits(file: IO[bytes], content: ImageFile, name: str, workspace: Workspace) -> None:
    """Write a FITS file. The units of a FITS input that hold no image are copied."""
    with quietly():
        if content.format == "fits":
            units = list(content.native)
            is_summed = any(has_checksum(unit.header) for unit in units)
            for series in content.series:
                units[series.native.number] = _unit(series, series.read(workspace), series.native, content, name)
        else:
            units = [_converted(*each, content, name, workspace) for each in enumerate(content.main_series)]
            is_summed = True
            content.changes.dropped += content.metadata.portable()
        if not isinstance(units[0], fits.PrimaryHDU):  # a compressed image is an extension
            units.insert(0, fits.PrimaryHDU())
        listed = fits.HDUList(units)
        listed.update_extend()  # which changes a header, and so must come before the sums
        for unit in units if is_summed else ():
            unit.add_checksum(when="checksum")  # in place of the time
        with _packing(file, name.lower()) as target:
            listed.writeto(target, output_verify="ignore")


def _packing(file: IO[bytes], name: str) -> AbstractContextManager[Any]:
    if name.endswith(".gz"):
        return gzip.GzipFile("", "wb", 6, file, mtime=0)
    return bz2.BZ2File(file, "wb") if name.endswith(".bz2") else nullcontext(file)


def _converted(number: int, series: Series, content: ImageFile, name: str, workspace: Workspace) -> Any:
    """The unit for an image of another format. Its rows keep their order, and a card says so."""
    axes, header = series.layout.axes, (fits.ImageHDU if number else fits.PrimaryHDU)().header
    pixels = upright(series.read(workspace), axes, content.metadata.orientation)
    pixels = np.moveaxis(pixels, axes.index("S"), -3) if "S" in axes else pixels
    header["ROWORDER"] = "TOP-DOWN"
    if series.colour == "inverted":
        content.changes.dropped.append("the mark that its lowest value is shown white")
    if series.colour == "rgb":
        header["CTYPE3"] = "RGB"
    return _unit(series, pixels, Unit(number, header, pixels.shape, None), content, name)


def _unit(series: Series, pixels: np.ndarray, old: Unit, content: ImageFile, name: str) -> Any:
    """A unit with new pixels, and with the old header's cards that still hold."""
    header, nodata, pixels = old.header.copy(), series.layout.nodata, pixels.reshape(old.shape)
    stale = [key for key in ("DATAMIN", "DATAMAX") if key in header and series.is_changed]
    content.changes.dropped += [f"the FITS card {key}, which describes the old pixels" for key in stale]
    for key in (*_OF_THE_OLD_PIXELS, *stale):
        header.remove(key, ignore_missing=True, remove_all=True)
    if nodata is not None and pixels.dtype.kind == "f":
        pixels = np.where(pixels == nodata, np.nan, pixels)
    method = "GZIP_2" if pixels.dtype.kind == "f" or pixels.itemsize > 4 else "RICE_1"
    if old.compression not in (None, method):
        content.changes.converted.append(f"{old.compression} compression to a lossless one")
    if is_compressed := bool(old.compression) or name.lower().endswith(".fz"):
        unit = fits.CompImageHDU(pixels, header, compression_type=method, quantize_level=0)
    else:
        unit = (fits.ImageHDU if old.number else fits.PrimaryHDU)(pixels, header)
    if nodata is not None and pixels.dtype.kind != "f":
        zero = next((zero for (_, zero), kind in SHIFTED.items() if kind == pixels.dtype.name), 0)
        unit.header["BLANK"] = int(nodata) - zero
    if series.layout.data_range != type_range(pixels.dtype):
        unit.header[RANGE_KEY] = (series.layout.data_range, "value of white, recorded by deblur-cli")
    unit.header.add_history(re.sub("[^ -~]", lambda match: ascii(match[0])[1:-1], content.history))
    return _as_table(unit) if is_compressed else unit


def _as_table(unit: Any) -> Any:
    """The table that stores a compressed image, without the time that gzip writes into each tile."""
    packed = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(packed, output_verify="ignore")
    packed.seek(0)
    with fits.open(packed, disable_image_compression=True) as units:
        start, table = units.fileinfo(1), units[1]
        tiles = np.asarray(table.data)["COMPRESSED_DATA"] if unit.compression_type == "GZIP_2" else np.zeros((0, 2))
        heap = start["datLoc"] + table.header.get("THEAP", table.header["NAXIS1"] * table.header["NAXIS2"])
        raw = bytearray(packed.getvalue())
    for offset in tiles[:, 1].tolist():
        memoryview(raw)[heap + offset :][_GZIP_TIME] = bytes(4)
    return fits.open(io.BytesIO(raw), disable_image_compression=True)[1]
