"""Writing OME-Zarr 0.4, which most viewers read, with a pyramid. Several images get the layout of bioformats2raw."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import SubElement

import numpy as np
import zarr

from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import ChannelLabel, ImageFile, Series, upright
from deblur_cli.formats.ome_images import NAMESPACE, new_document, ome_images
from deblur_cli.formats.tiff.ome_write import as_text
from deblur_cli.formats.zarr import METADATA, RANGE_KEY
from deblur_cli.image.mapped import read
from deblur_cli.image.plane import saturate, type_range
from deblur_cli.image.workspace import Workspace, slabs

CHUNK = 512  # pixels of a side
SMALLEST_LEVEL = 256  # pixels of a side, at which the pyramid ends
_TYPES = {"T": "time", "C": "channel"}
_RGB = [ChannelLabel("red", (255, 0, 0)), ChannelLabel("green", (0, 255, 0)), ChannelLabel("blue", (0, 0, 255))]


def check_fits(content: ImageFile) -> None:
    for series in content.main_series:
        layout = series.layout
        if series.colour not in ("grey", "rgb") or layout.alpha is not None or {"C", "S"} <= set(layout.axes):
            raise DeblurError("an OME-Zarr cannot hold its alpha or its colour model. Use --format tiff.")


def write_zarr(path: Path, content: ImageFile, name: str, workspace: Workspace) -> None:
    """Write an OME-Zarr 0.4. Several images get the layout of bioformats2raw."""
    images = [_with_colours_as_channels(image, content) for image in ome_images(content)]
    content.changes.dropped += content.metadata.native_only + content.metadata.portable()
    root, document = zarr.open_group(path, mode="a", zarr_format=2), new_document(images)
    if len(images) > 1:
        root.attrs["bioformats2raw.layout"] = 3
    for number, image in enumerate(images):
        _write_image(root.create_group(str(number)) if len(images) > 1 else root, image, workspace)
    for pixels in document.iterfind(".//{*}Pixels"):
        SubElement(pixels, f"{{{NAMESPACE}}}MetadataOnly")
    root.create_group("OME")
    (path / METADATA).write_text(as_text(document), "utf-8")


def _with_colours_as_channels(image: Series, content: ImageFile) -> Series:
    """The image upright, with any colour samples as channels."""
    axes, turn = image.layout.axes, content.metadata.orientation
    order = [axes.index(axis) for axis in "TCSZYX" if axis in axes]

    def read(workspace: Workspace) -> np.ndarray:
        return upright(image.read(workspace), axes, turn).transpose(order)

    shape = upright(np.broadcast_to(0, image.shape), axes, turn).transpose(order).shape
    layout = replace(image.layout, axes="".join(axes[at] for at in order).replace("S", "C"), colours=1)
    labels = _RGB if image.colour == "rgb" else image.labels
    return replace(image, shape=shape, layout=layout, read=read, labels=labels)


def _write_image(group: Any, image: Series, workspace: Workspace) -> None:
    """Write one image as a pyramid, each level half the size of the last."""
    pixels, axes, (height, width) = image.read(workspace), image.layout.axes, image.shape[-2:]
    depth = max(1, min(math.ceil(math.log2(max(height, width) / SMALLEST_LEVEL)) + 1, min(height, width).bit_length()))
    levels = [
        group.create_array(
            str(level),
            shape=(*image.shape[:-2], height >> level, width >> level),
            dtype=image.dtype,
            chunks=(*(1,) * (len(axes) - 2), min(CHUNK, height >> level), min(CHUNK, width >> level)),
            chunk_key_encoding={"name": "v2", "separator": "/"},
            compressors={"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1},
            fill_value=0,
        )
        for level in range(depth)
    ]
    lowest, highest = np.zeros((2, image.layout.count("C", image.shape)))
    for place in np.ndindex(image.shape[:-2]):
        for rows in slabs([height], max(CHUNK, 1 << depth)):
            band, channel = read(pixels[place], rows), place[axes.index("C")] if "C" in axes else 0
            known = band[np.isfinite(band)]
            lowest[channel], highest[channel] = known.min(initial=lowest[channel]), known.max(initial=highest[channel])
            for level, array in enumerate(levels):
                array[*place, rows.start >> level : (rows.start >> level) + len(band)] = band
                band = _halved(band)
    group.attrs.update(_attributes(image, depth, list(zip(lowest.tolist(), highest.tolist(), strict=True))))


def _halved(band: np.ndarray) -> np.ndarray:
    height, width = (n // 2 for n in band.shape)
    means = band[: 2 * height, : 2 * width].reshape(height, 2, width, 2).mean((1, 3), np.float64)
    if means.size:
        saturate(means, band.dtype)
    return np.asarray(means, band.dtype)


def _attributes(image: Series, depth: int, ranges: list[tuple[float, float]]) -> dict[str, Any]:
    """The OME attributes of one image's group."""
    axes, voxel = image.layout.axes, image.calibration.micrometres if image.calibration else {}
    steps = {**image.bare_steps, **voxel}
    scales = ([steps.get(axis, 1.0) * (2**level if axis in "YX" else 1) for axis in axes] for level in range(depth))
    pyramid = {
        "version": "0.4",
        "name": image.name,
        "axes": [
            {"name": axis.lower(), "type": _TYPES.get(axis, "space")}
            | ({"unit": "micrometer"} if axis in voxel else {})
            for axis in axes
        ],
        "datasets": [
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
            for level, scale in enumerate(scales)
        ],
        "type": "mean",
    }
    labels = [*image.labels, *[ChannelLabel()] * len(ranges)]
    channels = [
        {
            "label": name or f"Channel {at + 1}",
            "color": bytes(colour or (255, 255, 255)).hex().upper(),
            "active": True,
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        for at, ((low, high), (name, colour)) in enumerate(zip(ranges, labels, strict=False))
    ]
    white = {RANGE_KEY: image.layout.data_range} if image.layout.data_range != type_range(image.dtype) else {}
    return {"multiscales": [pyramid], "omero": {"channels": channels}} | white
