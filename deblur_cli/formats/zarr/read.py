"""Reading OME-Zarr 0.4 and 0.5: one image, a plate, or the layout of bioformats2raw. Only full resolution is read."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import Path as ZipPath
from zipfile import ZipFile

import numpy as np
import zarr

from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import MICROMETRES, Changes, ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import Stack, stack_file
from deblur_cli.formats.optics import positive
from deblur_cli.formats.tiff import ome
from deblur_cli.formats.zarr import METADATA, RANGE_KEY

_LETTERS = {"time": "T", "channel": "C"}
_UNITS = MICROMETRES | {"nanometer": 1e-3, "millimeter": 1e3, "centimeter": 1e4, "meter": 1e6, "angstrom": 1e-4}


def read_zarr(path: Path, opened: ExitStack) -> ImageFile:
    return _read("zarr", zarr.open(path, mode="r"), path / METADATA)


def read_zipped_zarr(path: Path, opened: ExitStack) -> ImageFile:
    archive = opened.enter_context(ZipFile(path))
    marks = [
        name for name in map(PurePosixPath, archive.namelist()) if name.name in ("zarr.json", ".zgroup", ".zarray")
    ]
    if not marks:
        raise DeblurError("this ZIP holds no Zarr. Unpack it, and give the images in it.")
    top = min(marks, key=lambda name: len(name.parts)).parent
    store = opened.enter_context(zarr.storage.ZipStore(path, mode="r"))
    return _read("zip", zarr.open(store, mode="r", path="/".join(top.parts)), ZipPath(archive, str(top / METADATA)))


def _read(kind: str, root: Any, metadata: Path | ZipPath) -> ImageFile:
    """The images of an OME-Zarr, from a folder or a zip file."""
    changes = Changes()
    if not (groups := _images(root) if isinstance(root, zarr.Group) else []):
        raise DeblurError("this Zarr has no OME metadata to name its axes. Convert it to OME-Zarr, or export a TIFF.")
    stacks = list(map(_stack, groups))
    if any("labels" in group for group in groups):
        changes.dropped.append("the label images")
    if "plate" in _attributes(root):
        changes.dropped.append("the layout of the plate, whose wells now name the images")
    document = ome.parse(metadata.read_bytes()) if metadata.exists() else None
    if document is not None and len(images := document.findall("{*}Image")) == len(stacks):
        stacks = [
            replace(stack, optics=ome.optics_of(image, document)) for stack, image in zip(stacks, images, strict=True)
        ]
    return stack_file(kind, stacks, changes)


def _attributes(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _images(group: Any) -> list[Any]:
    attributes = _attributes(group)
    if "multiscales" in attributes:
        return [group]
    listed = attributes.get("plate", {}).get("wells") or attributes.get("well", {}).get("images")
    paths = [dataset["path"] for dataset in listed] if listed else takewhile(group.__contains__, map(str, count()))
    return [image for level in paths if isinstance(group[level], zarr.Group) for image in _images(group[level])]


def _stack(group: Any) -> Stack:
    """The finest level of one image's pyramid."""
    attributes = _attributes(group)
    pyramid = attributes["multiscales"][0]
    level = pyramid["datasets"][0]
    array = group[level["path"]]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    letters = [_LETTERS.get(axis.get("type", ""), axis["name"][0].upper()) for axis in axes]
    if len(set(letters)) != array.ndim or not {"X", "Y"} <= set(letters):
        raise ValueError(f"its axes are {', '.join(axis['name'] for axis in axes)}")
    moves = [*level.get("coordinateTransformations", ()), *pyramid.get("coordinateTransformations", ())]
    scales = np.prod([np.ones(array.ndim), *(move["scale"] for move in moves if "scale" in move)], 0).tolist()
    shown = attributes.get("omero", {}).get("channels", ())
    units = [_UNITS.get(axis.get("unit", ""), 0) for axis in axes]
    steps = list(zip(letters, scales, units, strict=True))
    return Stack(
        dict(zip(letters, array.shape, strict=True)),
        array.dtype,
        lambda runs: array[tuple(runs.values())],
        voxel={letter: scale * unit for letter, scale, unit in steps},
        chunks=dict(zip(letters, array.chunks, strict=True)),
        labels=[ChannelLabel.of_hex(channel.get("label", ""), channel.get("color")) for channel in shown],
        name=group.path if "/" in group.path else str(pyramid.get("name", "")),
        white=positive(group.attrs.get(RANGE_KEY)),
        bare_steps={letter: scale for letter, scale, unit in steps if letter in "ZYX" and not unit and scale != 1},
    )
