"""Reading FITS, plain or packed."""

import io
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from astropy.io import fits

from deblur_cli.errors import DeblurError
from deblur_cli.formats.fits.units import RANGE_KEY, SHIFTED, Unit, has_checksum, quietly
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Series, in_workspace
from deblur_cli.formats.streams import blocks_of
from deblur_cli.formats.table import unpacking
from deblur_cli.image.image import Layout, plain_axes
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

# Errors, flags, weights and distortion tables describe the pixels, and are no picture of the sky.
_NOT_SCIENCE = re.compile(
    r"(ERR(OR|ORS)?|\w*DQ|QUAL(ITY)?|FLAGS?|MASK|BPM|SAMP|TIME|WHT|WMAP|WEIGHTS?|CTX|CON|I?VAR(IANCE)?|INVVAR|SIGMA|RMS"
    r"|UNCERT(AINTY)?|STAT|NOISE|EXP(OSURE|MAP|TIME)?|COV(ERAGE)?|AREA|PSF|WAVELENGTH|D2IMARR|WCSDVARR|BKG|BACKGROUND)"
    r"([\W_\d].*)?|.*[\W_](ERR|VAR|MASK|WHT)"
)
_TYPES = {8: "uint8", 16: "int16", 32: "int32", 64: "int64", -32: "float32", -64: "float64"}
_STACKED_ALONG = dict.fromkeys(("WAVE", "AWAV", "FREQ", "VELO", "VRAD", "VOPT", "ENER"), "E") | {
    "TIME": "T",
    "UTC": "T",
}
_BAYER_PATTERNS = "RGGB", "BGGR", "GRBG", "GBRG"
_LIBRARY_BYTES = 50 << 20  # that importing astropy takes
_CHUNK_BYTES = 1 << 22  # that are read at once
_ALL_ONES = (1 << 32) - 1


def read_fits(file: IO[bytes]) -> ImageFile:
    """A FITS file, with a series for each unit that holds an image."""
    changes, size = Changes(), file.seek(0, 2)
    with quietly():
        # The second list holds compressed images as the tables that they are, so that a copy stays as it is.
        units, stored = (_opened(file, disable_image_compression=as_tables) for as_tables in (False, True))
        last = stored.fileinfo(len(stored) - 1)
        file.seek(min(last["datLoc"] + last["datSpan"], size))
        if last["datLoc"] + stored[-1].size > size or file.read(8) == b"XTENSION":
            raise ValueError("it is cut short, or a header is broken")
        if (missing := last["datLoc"] + last["datSpan"] - size) > 0:  # some programs leave out the last block's padding
            file.seek(0)
            return read_fits(io.BytesIO(file.read() + bytes(missing)))
        arrays = {at: unit for at, unit in enumerate(units) if unit.is_image and unit.shape and all(unit.shape)}
        images = {at: unit for at, unit in arrays.items() if len(unit.shape) > 1} or arrays  # or else spectra
        if not (science := _science(images)):
            raise DeblurError("it holds only tables. Give a FITS file with an image or a spectrum.")
        if copied := [unit.name for number, unit in images.items() if number not in science]:
            changes.notes.append(f"{', '.join(dict.fromkeys(copied))} were copied, and still describe the input.")
        for number in range(len(stored)):
            _check_bytes(file, stored, number, changes)
        series = [_series(number, images[number], changes) for number in science]
        order = images[science[0]].header.get("ROWORDER", units[0].header.get("ROWORDER"))
    metadata = Metadata(
        native_only=["the FITS headers and tables"], is_bottom_up=order != "TOP-DOWN", keeps_rows_in_arrays=True
    )
    return ImageFile("fits", series, metadata, changes, stored)


def unpacked(file: IO[bytes]) -> Iterator[bytes] | None:
    packed = unpacking(file)
    return blocks_of(packed) if packed else None


def _opened(file: IO[bytes], **options: bool) -> Any:
    file.seek(0)
    return fits.open(file, memmap=False, lazy_load_hdus=False, do_not_scale_image_data=True, uint=False, **options)


def _science(images: dict[int, Any]) -> list[int]:
    """The numbers of the units to restore. Beside one that is named SCI, any other extension is a map."""
    names = {number: unit.name.upper() for number, unit in images.items()}
    if "SCI" in names.values():
        return [number for number, name in names.items() if name in ("SCI", "PRIMARY")]
    found = [
        number
        for number, name in names.items()
        if not _NOT_SCIENCE.fullmatch(name) and images[number].header.get("HDUCLAS2") not in ("ERROR", "QUALITY")
    ]
    return found or list(images)[:1]


def _check_bytes(file: IO[bytes], units: Any, number: int, changes: Changes) -> None:
    """Name a checksum that fails, and cards that astropy cannot keep as they are."""
    place, header = units.fileinfo(number), units[number].header
    file.seek(place["hdrLoc"])
    cards = file.read(place["datLoc"] - place["hdrLoc"])
    for card in (cards[at : at + 80] for at in range(0, len(cards), 80)):
        if not card.isascii():
            changes.converted.append(f"non-ASCII text in the card {card[:8].decode('ascii', 'replace').strip()} to ?")
    if not has_checksum(header):
        return
    # A sum of 32-bit words in ones' complement is a sum modulo 2^32 - 1.
    data, stated = sum(map(_sum_of_words, _chunks(file, place["datSpan"]))), str(header.get("DATASUM", "")).strip()
    is_wrong = stated.isdigit() and (data - int(stated)) % _ALL_ONES
    if is_wrong or (str(header.get("CHECKSUM", "")).strip() and (data + _sum_of_words(cards)) % _ALL_ONES):
        changes.warnings.append(
            f"The FITS checksum of HDU {number} fails: its {'data' if is_wrong else 'header or data'} changed after "
            "it was written. If no program edited the file, it is damaged, so fetch it again."
        )


def _chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    return (file.read(min(_CHUNK_BYTES, size - at)) for at in range(0, size, _CHUNK_BYTES))


def _sum_of_words(block: bytes) -> int:
    return int(np.frombuffer(block + bytes(-len(block) % 4), ">u4").sum(dtype=np.uint64))


def _series(number: int, unit: Any, changes: Changes) -> Series:
    """One unit's image in physical values, after BSCALE and BZERO."""
    header = unit.header
    bits, scale, zero, blank = header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    blank = blank if bits > 0 and isinstance(blank, int) else None
    is_scaled = scale != 1 or (zero != 0 and (bits, zero) not in SHIFTED)
    dtype = np.dtype(SHIFTED.get((bits, zero), _TYPES[bits]))
    shape = (*(n for n in unit.shape[:-2] if n > 1), *(1, *unit.shape)[-2:])  # a spectrum is one row
    if is_scaled:
        dtype = np.dtype(np.float32 if bits in (8, 16, -32) else np.float64)
        changes.converted.append(f"scaled {_TYPES[bits]} to {dtype.name}, with the same physical values")

    def read(workspace: Workspace) -> np.ndarray:
        with quietly():
            stored = np.asarray(unit.data).reshape(shape)
            del unit.data
        pixels = stored.astype(dtype)
        if is_scaled:
            pixels *= scale
            pixels += zero
            pixels[stored == blank] = np.nan
        elif zero:
            pixels += np.array(int(zero)).astype(dtype)  # it wraps, as the convention intends
        return in_workspace(pixels, workspace)

    recorded, is_colour = header.get(RANGE_KEY), shape[:-2] == (3,) and _says_rgb(header)
    layout = Layout(
        "SYX" if is_colour else plain_axes(len(shape)),
        float(recorded if isinstance(recorded, int | float) and recorded > 0 else type_range(dtype)),
        nodata=None if blank is None or is_scaled else blank + zero,
        colours=3 if is_colour else 1,
    )
    return Series(
        shape,
        dtype,
        layout,
        "rgb" if is_colour else "grey",
        read,
        _LIBRARY_BYTES + 3 * int(np.prod(shape)) * dtype.itemsize,
        native=Unit(number, header, tuple(unit.shape), getattr(unit, "compression_type", None)),
        stacked_along=_STACKED_ALONG.get(str(header.get("CTYPE3", ""))[:4].upper(), "") if len(shape) == 3 else "",
        is_mosaic=len(shape) == 2 and str(header.get("BAYERPAT", "")).strip().upper() in _BAYER_PATTERNS,
    )


def _says_rgb(header: Any) -> bool:
    """Whether a cube of three planes is a colour picture. One that was debayered often keeps its BAYERPAT."""
    return "BAYERPAT" in header or any(str(header.get(key, "")).strip() == "RGB" for key in ("CTYPE3", "COLORSPC"))
