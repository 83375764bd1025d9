"""Writing PNG. Bands of rows are deflated on separate threads and joined into one stream."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import IO

import imagecodecs
import numpy as np

from deblur_cli.arrays.mapped import read
from deblur_cli.arrays.plane import type_range
from deblur_cli.arrays.workspace import Workspace, slabs
from deblur_cli.errors import DeblurError
from deblur_cli.formats.ifd import exif_upright
from deblur_cli.formats.image_file import ImageFile, Metadata, Resolution, Series, upright
from deblur_cli.formats.png.chunks import RANGE_KEY, SIGNATURE, Chunk, chunks_of, metadata_of
from deblur_cli.formats.xmp import xmp_upright

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_UP_FILTER = 2
_BAND_SAMPLES = 1 << 19
_BANDS_AT_ONCE = 16


def check_fits(content: ImageFile) -> None:
    first = content.main_series[0]
    samples = first.shape[first.layout.axes.index("S")] if "S" in first.layout.axes else 1
    if len(content.main_series) > 1 or set(first.layout.axes) - set("YXS"):
        raise DeblurError("a PNG holds one picture, and this file has several. Use --format tiff.")
    if first.colour in ("cmyk", "lab") or samples != first.layout.colours + (first.layout.alpha is not None):
        raise DeblurError(f"a PNG cannot hold these {samples} {first.colour} samples. Use --format tiff.")


def write_png(file: IO[bytes], content: ImageFile, name: str, workspace: Workspace) -> None:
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
    header = Chunk("IHDR", struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], depth, colour_type, 0, 0, 0))
    file.write(SIGNATURE + b"".join(chunk.packed() for chunk in (header, *chunks)))
    _write_pixels(file, pixels, _to_png_values(series, content), workspace)
    file.write(Chunk("IEND", b"").packed())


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


def _to_png_values(series: Series, content: ImageFile) -> Callable[[np.ndarray], np.ndarray]:
    """A function that converts values for PNG, which has neither min-is-white nor premultiplied alpha."""
    layout, inverted = series.layout, series.colour == "inverted"
    if inverted:
        content.changes.converted.append("min-is-white to min-is-black")
    if layout.premultiplied:
        content.changes.converted.append("premultiplied to straight alpha")

    def convert(band: np.ndarray) -> np.ndarray:
        values = band.astype(np.float32)
        colours = values[..., : layout.colours]
        if layout.premultiplied:
            colours *= layout.data_range / np.maximum(values[..., -1:], 1)
        if inverted:
            colours[...] = layout.data_range - colours
        return np.clip(np.rint(values), 0, type_range(band.dtype)).astype(band.dtype)

    return convert if inverted or layout.premultiplied else np.asarray


def _write_pixels(
    file: IO[bytes], pixels: np.ndarray, convert: Callable[[np.ndarray], np.ndarray], workspace: Workspace
) -> None:
    def deflate(rows: slice) -> tuple[np.ndarray, bytes]:
        band = convert(read(pixels, slice(max(rows.start - 1, 0), rows.stop)))
        octets = np.ascontiguousarray(band, band.dtype.newbyteorder(">")).reshape(len(band), -1).view(np.uint8)
        lines = np.empty((rows.stop - rows.start, 1 + octets.shape[1]), np.uint8)
        lines[:, 0], lines[0, 1:] = _UP_FILTER, octets[0]
        np.subtract(octets[1:], octets[:-1], out=lines[0 if rows.start else 1 :, 1:])
        if len(bands) == 1:  # libdeflate is quicker still, but its streams cannot be joined
            return lines, bytes(imagecodecs.deflate_encode(lines.tobytes(), level=1))
        # Run-length coding packs photographs as well as the default does, several times faster.
        deflater = zlib.compressobj(1, wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
        return lines, deflater.compress(lines.data) + deflater.flush(zlib.Z_SYNC_FLUSH)

    bands, checksum, start = slabs(pixels.shape, _BAND_SAMPLES), 1, b"\x78\x01"
    if len(bands) == 1:
        file.write(Chunk("IDAT", deflate(bands[0])[1]).packed())
        return
    for first in range(0, len(bands), _BANDS_AT_ONCE):
        for lines, packed in workspace.map(deflate, bands[first : first + _BANDS_AT_ONCE]):
            file.write(Chunk("IDAT", start + packed).packed())
            checksum, start = zlib.adler32(lines.data, checksum), b""
    file.write(Chunk("IDAT", b"\x03\x00" + struct.pack(">I", checksum)).packed())  # an empty last block ends the stream
