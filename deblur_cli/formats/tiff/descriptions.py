"""Keeping ImageJ's, tifffile's and GDAL's descriptions true of new pixels."""

import json
import re
import struct
from collections.abc import Iterable
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from deblur_cli.formats.ifd import Tag
from deblur_cli.formats.image_file import Changes
from deblur_cli.formats.tiff import ome
from deblur_cli.formats.tiff.tags import DESCRIPTION, find

IMAGEJ_COUNTS = 50838
IMAGEJ_BLOCKS = 50839
GDAL_METADATA = 42112
_STRAIGHT_LINE = "0"  # ImageJ's code for the calibration c0 + c1 * value


def _imagej_fields(tag: Tag) -> dict[str, str] | None:
    if tag.code != DESCRIPTION or not tag.text.startswith("ImageJ="):
        return None
    return dict(line.partition("=")[::2] for line in tag.text.splitlines() if line)


def _imagej_tag(fields: dict[str, str], without: Iterable[str] = ()) -> Tag:
    kept = fields.keys() - set(without)
    return Tag.of_text(DESCRIPTION, "".join(f"{key}={value}\n" for key, value in fields.items() if key in kept))


def is_ome(tag: Tag) -> bool:
    return tag.code == DESCRIPTION and b"OME" in tag.data and ome.parse(tag.text) is not None


def without_structure(tags: list[Tag]) -> list[Tag]:
    """The tags, less those that say how pages make a stack."""
    kept = []
    for tag in tags:
        if (fields := _imagej_fields(tag)) is not None:
            kept.append(_imagej_tag(fields, ("images", "channels", "slices", "frames", "hyperstack", "order", "mode")))
        elif tag.code == DESCRIPTION and tag.text.startswith("{") and '"shape"' in tag.text:
            if rest := {key: value for key, value in _json_fields(tag.text).items() if key not in ("shape", "axes")}:
                kept.append(Tag.of_text(DESCRIPTION, json.dumps(rest)))
        elif not is_ome(tag):
            kept.append(tag)
    return kept


def _json_fields(text: str) -> dict[str, object]:
    try:
        fields: dict[str, object] = json.loads(text) if text.startswith("{") else {"description": text} if text else {}
    except ValueError:
        fields = {"description": text}
    fields.pop("truncated", None)
    return fields


def reshaped(tags: list[Tag], shape: tuple[int, ...], axes: str) -> list[Tag]:
    """The tags, with the new shape in tifffile's JSON description."""
    old = find(tags, DESCRIPTION)
    fields = _json_fields(old.text if old else "") | {"shape": shape, "axes": axes}
    return [Tag.of_text(DESCRIPTION, json.dumps(fields)), *(tag for tag in tags if tag is not old)]


def retyped(tags: list[Tag], old: np.dtype, new: np.dtype, factor: float, order: str, changes: Changes) -> list[Tag]:
    """The tags for values that were multiplied by `factor`, so that readers show the same calibrated values."""

    def one(tag: Tag) -> Tag:
        if (fields := _imagej_fields(tag)) is not None:
            return _imagej_retyped(fields, old, new, factor, changes)
        if tag.code == IMAGEJ_BLOCKS and (counts := find(tags, IMAGEJ_COUNTS)):
            return _ranges_scaled(tag, counts, factor, order)
        return tag

    return list(map(one, tags))


def _imagej_retyped(fields: dict[str, str], old: np.dtype, new: np.dtype, factor: float, changes: Changes) -> Tag:
    """ImageJ's description for another type, where values were scaled by `factor`."""
    lost = []
    if "cf" in fields:
        # ImageJ applies a calibration to 8 and 16 bits only.
        if fields["cf"] == _STRAIGHT_LINE and new.name in ("uint8", "uint16") and "c1" in fields:
            fields["c1"] = repr(float(fields["c1"]) / factor)
        else:
            lost = [key for key in fields if re.fullmatch(r"cf|c\d|vunit|zeroclip", key)]
            stated = " ".join(f"{key}={fields[key]}" for key in lost)
            changes.dropped.append(f"ImageJ's calibration of values ({stated}), so it shows the stored ones")
    for key in {"min", "max"} & fields.keys():
        if "i" in (old.kind, new.kind):  # it counts signed values from another zero
            lost.append(key)
            changes.dropped.append("ImageJ's display range")
        else:
            fields[key] = repr(float(fields[key]) * factor)
    return _imagej_tag(fields, lost)


def _ranges_scaled(tag: Tag, counts: Tag, factor: float, order: str) -> Tag:
    """The blocks follow a header that lists their kinds and how many there are of each."""
    sizes, data = struct.unpack(f"{order}{counts.count}I", counts.data), bytearray(tag.data)
    kinds = [
        kind
        for kind, count in struct.iter_unpack(f"{order}4sI", data[4 : sizes[0]])
        for _ in range(min(count, len(sizes)))
    ]
    for kind, start, size in zip(kinds, np.cumsum(sizes).tolist(), sizes[1:], strict=False):
        if kind in (b"rang", b"gnar"):
            np.frombuffer(data, f"{order}f8", size // 8, start)[:] *= factor
    return replace(tag, data=bytes(data))


def gdal_updated(tags: list[Tag], factor: float, is_changed: bool, changes: Changes) -> list[Tag]:
    """The tags without statistics of the old pixels, and with scales that give the same physical values."""
    tag = find(tags, GDAL_METADATA)
    if tag is None or not is_changed:
        return tags
    try:
        root = ElementTree.fromstring(tag.text)
        for item in root.iterfind("Item[@role='scale']"):
            item.text = repr(float(item.text or 1) / factor)
    except (ElementTree.ParseError, ValueError):
        changes.dropped.append("GDAL's metadata, which is damaged")
        return [other for other in tags if other is not tag]
    if stale := [item for item in root if item.get("name", "").startswith("STATISTICS_")]:
        changes.dropped.append("GDAL's statistics of the old pixels")
    root[:] = [item for item in root if item not in stale]
    new = Tag.of_text(GDAL_METADATA, ElementTree.tostring(root, encoding="unicode"))
    return [new if other is tag else other for other in tags]
