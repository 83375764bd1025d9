"""Which TIFF tags are carried over, and what they mean in other formats."""

import math
import re
import struct
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import tifffile

from deblur_cli.formats import ifd
from deblur_cli.formats.ifd import Tag
from deblur_cli.formats.image_file import MICROMETRES, Calibration, Changes, Metadata, Resolution

DESCRIPTION = 270
X_RESOLUTION = 282
Y_RESOLUTION = 283
RESOLUTION_UNIT = 296
SOFTWARE = 305
XMP = 700
IPTC = 33723
ICC = 34675
GEO_PIXEL_SCALE = 33550
GDAL_NODATA = 42113
DATA_RANGE = 65421  # ours, from the range that TIFF leaves to private use
_RANGE_PREFIX = "deblur-cli data_range="

# How the pixels are stored. The writer sets these anew.
STORAGE = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 320),
    *(322, 323, 324, 325, 326, 327, 328, 338, 339, 347, 50674),
    *range(512, 522),
    *range(529, 533),
    *range(32995, 32999),
}
# These point elsewhere in the file, or hold another copy of the old pixels.
_CANNOT_MOVE = {330, 400, 33560, 33628, 33629, 33630, 33631, 34412, 37724}
TIED_TO_DEPTH = {280, 281, 291, 301, 336, 340, 341}
_TEXT = {
    269: "Title",
    DESCRIPTION: "Description",
    SOFTWARE: "Software",
    306: "Creation Time",
    315: "Author",
    33432: "Copyright",
}
_IN_EXIF = {271, 272, ifd.EXIF, ifd.GPS}
_MAKER_NOTE = 37500
# The offsets in these count from their own start.
_MOVABLE_NOTES = (
    b"Nikon\0\2",
    b"FUJIFILM",
    b"OLYMPUS\0",
    b"OM SYSTEM",
    b"Apple iOS",
)
_UNITS = {2: "inch", 3: "cm"}


def _without_maker_note(tag: Tag, changes: Changes) -> Tag:
    """The EXIF tag without the maker's note, whose offsets would be wrong in a new block."""
    if tag.children is None:
        return tag
    kept = tuple(child for child in tag.children if child.code != _MAKER_NOTE or child.data.startswith(_MOVABLE_NOTES))
    if len(kept) < len(tag.children):
        changes.dropped.append("the EXIF MakerNote, whose offsets would break")
    return replace(tag, children=kept)


def tag_name(code: int) -> str:
    name = tifffile.TIFF.TAGS.get(code)
    return f"TIFF tag {code}" + (f" ({name})" if name else "")


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    return next((tag for tag in tags if tag.code == code), None)


def carried(tags: list[Tag], changes: Changes) -> list[Tag]:
    kept = []
    for tag in (tag for tag in tags if tag.code not in STORAGE):
        if tag.code in _CANNOT_MOVE or (tag.type in (13, 18) and tag.children is None):
            changes.dropped.append(tag_name(tag.code))
        else:
            kept.append(_without_maker_note(tag, changes))
    return kept


def range_tag(data_range: float) -> Tag:
    return Tag.of_text(DATA_RANGE, f"{_RANGE_PREFIX}{data_range!r}")


def is_range_tag(tag: Tag) -> bool:
    return tag.code == DATA_RANGE and tag.text.startswith(_RANGE_PREFIX)


def recorded_range(tags: list[Tag]) -> float | None:
    data_range = next((_number(tag.text.removeprefix(_RANGE_PREFIX)) for tag in tags if is_range_tag(tag)), None)
    return data_range if data_range and data_range > 0 else None


def nodata_of(tags: list[Tag]) -> float | None:
    return _number(tag.text) if (tag := find(tags, GDAL_NODATA)) else None


def _number(text: str | float | None) -> float | None:
    try:
        value = float(text if text is not None else "nan")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def rationals(tags: list[Tag], order: str) -> tuple[tuple[int, int], tuple[int, int], int] | None:
    """X and Y resolution as stored, and the code of their unit."""
    found = [find(tags, code) for code in (X_RESOLUTION, Y_RESOLUTION)]
    pairs = [struct.unpack(f"{order}II", tag.data) for tag in found if tag and len(tag.data) == 8]
    if len(pairs) < 2 or not (pairs[0][1] and pairs[1][1]):
        return None
    unit = find(tags, RESOLUTION_UNIT)
    return pairs[0], pairs[1], max(unit.data, default=2) if unit else 2


def resolution_of(tags: list[Tag], order: str) -> Resolution | None:
    if not (found := rationals(tags, order)) or found == ((1, 1), (1, 1), 1) or not (found[0][0] and found[1][0]):
        return None
    return Resolution(found[0][0] / found[0][1], found[1][0] / found[1][1], _UNITS.get(found[2]))


def calibration_of(tiff: tifffile.TiffFile, tags: list[Tag]) -> Calibration | None:
    resolution = resolution_of(tags, tiff.byteorder)
    if tiff.is_imagej and (tiff.imagej_metadata or {}).get("unit"):
        return _imagej_calibration(tiff.imagej_metadata, resolution)
    if (scale := find(tags, GEO_PIXEL_SCALE)) and len(scale.data) >= 16:
        x, y = struct.unpack_from(f"{tiff.byteorder}dd", scale.data)
        return Calibration({"X": abs(x), "Y": abs(y)}, "map units") if _number(x * y) else None
    return resolution.calibration() if resolution else None


def _imagej_calibration(fields: dict[str, Any], resolution: Resolution | None) -> Calibration:
    """The calibration in the unit of X. In the file, each axis may have its own unit."""
    unit, *others = (
        str(fields.get(key, fields["unit"])).replace("\\u00B5", "\u00b5") for key in ("unit", "yunit", "zunit")
    )
    size = {"X": 1 / resolution.x, "Y": 1 / resolution.y} if resolution else {"X": 1.0, "Y": 1.0}
    size["Z"] = abs(_number(fields.get("spacing")) or 1.0)
    for axis, axis_unit in zip("YZ", others, strict=True):
        if {axis_unit.lower(), unit.lower()} <= MICROMETRES.keys():
            size[axis] *= MICROMETRES[axis_unit.lower()] / MICROMETRES[unit.lower()]
        elif axis_unit != unit:
            del size[axis]
    return Calibration(size, unit, ("XY" if resolution is None else "") + ("Z" if "spacing" not in fields else ""))


def metadata_of(tags: list[Tag], order: ifd.ByteOrder) -> Metadata:
    """The metadata in these tags, in the form that other formats can take."""
    metadata = Metadata(resolution=resolution_of(tags, order), orientation=ifd.orientation_of(tags, order))
    for tag in tags:
        if tag.code in _TEXT and _TEXT[tag.code] not in metadata.text:
            if not re.fullmatch(r'{"shape": [][\d, ]+}', tag.text):  # only tifffile's note of the array's shape
                metadata.text[_TEXT[tag.code]] = tag.text
        elif tag.code == ICC:
            metadata.icc = tag.data
        elif tag.code == XMP:
            metadata.xmp = tag.data
        elif tag.code == IPTC:
            metadata.iptc = tag.data
        elif tag.code not in {*_IN_EXIF, ifd.ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, DATA_RANGE}:
            metadata.native_only.append(tag_name(tag.code))
    if exif := [tag for tag in tags if tag.code in _IN_EXIF]:
        metadata.exif = ifd.pack_exif(order, exif)
    return metadata


def tags_of(metadata: Metadata, changes: Changes) -> tuple[ifd.ByteOrder, list[Tag]]:
    """The byte order and tags for another format's metadata."""
    order: ifd.ByteOrder = "<"
    tags = {}
    if metadata.exif:
        dialect, exif = ifd.read_exif(metadata.exif)
        order, tags = dialect.order, {tag.code: tag for tag in carried(exif, changes)}
        if not exif:
            changes.dropped.append("the EXIF block, which is damaged")
    text = dict(metadata.text)
    for code, key in _TEXT.items():
        if key in text and code != 306:  # TIFF allows one form of date only
            tags[code] = Tag.of_text(code, text.pop(key))
    if text:
        lines = [tags[DESCRIPTION].text] if DESCRIPTION in tags else []
        tags[DESCRIPTION] = Tag.of_text(DESCRIPTION, "\n".join(lines + [f"{k}: {v}" for k, v in text.items()]))
        changes.converted.append(f"text ({', '.join(text)}) to lines of the TIFF description")
    for code, kind, data in (
        (ICC, ifd.UNDEFINED, metadata.icc),
        (XMP, 1, metadata.xmp),
        (IPTC, ifd.UNDEFINED, metadata.iptc),
    ):
        if data:
            tags[code] = Tag(code, kind, data)
    if resolution := metadata.resolution:
        per = 100 if resolution.unit == "m" else 1
        for code, value in ((X_RESOLUTION, resolution.x), (Y_RESOLUTION, resolution.y)):
            digits = 1 if value == int(value) else 1000
            tags[code] = Tag(code, ifd.RATIONAL, struct.pack(f"{order}II", round(value * digits) % 2**32, per * digits))
        unit = {None: 1, "inch": 2}.get(resolution.unit, 3)
        tags[RESOLUTION_UNIT] = Tag(RESOLUTION_UNIT, ifd.SHORT, struct.pack(f"{order}H", unit))
    return order, list(tags.values())
