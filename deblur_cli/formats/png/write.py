"""Writing PNG. libpng packs the pixels, and the metadata go in after its header."""

from dataclasses import replace
from typing import IO

import imagecodecs
import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.captions import xmp_upright
from deblur_cli.formats.ifd import exif_upright
from deblur_cli.formats.image_file import Changes, ImageFile, Metadata, Resolution, Series, upright
from deblur_cli.formats.png.chunks import RANGE_KEY, Chunk, chunks_of, metadata_of
from deblur_cli.image.mapped import read
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace, slabs

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_HEADER_END = 33  # bytes: the signature and the IHDR chunk


def check_fits(content: ImageFile) -> None:
    first = content.main_series[0]
    samples = first.shape[first.layout.axes.index("S")] if "S" in first.layout.axes else 1
    if len(content.main_series) > 1 or set(first.layout.axes) - set("YXS"):
        raise DeblurError("a PNG holds one picture, and this file has several. Use --format tiff.")
    if first.colour in ("cmyk", "lab") or samples != first.layout.colours + (first.layout.alpha is not None):
        raise DeblurError(f"a PNG cannot hold these {samples} {first.colour} samples. Use --format tiff.")


def write_png(file: IO[bytes], content: ImageFile, name: str, workspace: Workspace) -> None:
    """Write a PNG, with the input's own chunks if it was one too."""
    series = content.main_series[0]
    pixels, axes = series.read(workspace), series.layout.axes
    pixels = pixels.transpose([axes.index(letter) for letter in "YXS"]) if "S" in axes else pixels[..., None]
    depth, colour_type = 8 * pixels.itemsize, _COLOUR_TYPES[pixels.shape[2]]
    if content.format == "png":
        chunks = _own_chunks(content, depth, colour_type)
    else:
        pixels = upright(pixels, "YXS", content.metadata.orientation)
        chunks = list(chunks_of(_turned(content)))
    if series.layout.data_range != type_range(pixels.dtype):
        chunks.append(Chunk("tEXt", f"{RANGE_KEY}\0{series.layout.data_range!r}".encode()))
    if len(content.series) > 1:
        content.changes.dropped.append("the preview pages")
    # Run-length coding of the differences packs photographs as well as the default does, and is several times faster.
    settings = {"level": 1, "strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.UP}
    packed = memoryview(imagecodecs.png_encode(_as_png_values(pixels, series, content.changes), **settings))
    file.writelines([packed[:_HEADER_END], *(chunk.packed() for chunk in chunks), packed[_HEADER_END:]])


def _own_chunks(content: ImageFile, depth: int, colour_type: int) -> list[Chunk]:
    source = content.native
    same_values = (source.depth, source.colour_type & 3) == (depth, colour_type & 3)
    stale = [] if same_values else [chunk for chunk in source.chunks if chunk.kind in ("bKGD", "pCAL")]
    content.changes.dropped += [f"PNG chunk {chunk.kind}, which describes the old pixels" for chunk in stale]
    chunks = [chunk for chunk in source.chunks if chunk not in stale]
    if content.metadata.xmp == metadata_of(chunks).xmp:
        return chunks
    return [chunk for chunk in chunks if not chunk.holds_xmp] + list(chunks_of(Metadata(xmp=content.metadata.xmp)))


def _turned(content: ImageFile) -> Metadata:
    """The metadata once the orientation is in the pixels: most PNG viewers ignore the tag."""
    metadata, resolution = content.metadata, content.metadata.resolution
    if metadata.orientation == 1:
        return metadata
    content.changes.converted.append(f"orientation {metadata.orientation} applied to the pixels")
    if resolution and metadata.orientation > 4:
        resolution = Resolution(resolution.y, resolution.x, resolution.unit)
    xmp = xmp_upright(metadata.xmp)
    return replace(metadata, exif=metadata.exif and exif_upright(metadata.exif), xmp=xmp, resolution=resolution)


def _as_png_values(pixels: np.ndarray, series: Series, changes: Changes) -> np.ndarray:
    """A copy with the values for PNG, which has neither min-is-white nor premultiplied alpha."""
    layout, inverted, result = series.layout, series.colour == "inverted", np.empty(pixels.shape, pixels.dtype.name)
    if inverted:
        changes.converted.append("min-is-white to min-is-black")
    if layout.premultiplied:
        changes.converted.append("premultiplied to straight alpha")

    def convert(band: np.ndarray) -> np.ndarray:
        values = band.astype(np.float32)
        colours = values[..., : layout.colours]
        if layout.premultiplied:
            colours *= layout.data_range / np.maximum(values[..., -1:], 1)
        if inverted:
            colours[...] = layout.data_range - colours
        return np.clip(np.rint(values), 0, type_range(band.dtype))

    for rows in slabs(pixels.shape):
        result[rows] = convert(read(pixels, rows)) if inverted or layout.premultiplied else read(pixels, rows)
    return result
