"""Writing PNG. Bands of rows are deflated on separate threads and joined into one stream."""

import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import IO

import numpy as np

from deblur_cli.arrays.plane import type_white
from deblur_cli.arrays.workspace import Workspace, release, slabs
from deblur_cli.formats.ifd import exif_upright
from deblur_cli.formats.image_file import Image, Metadata, Resolution, Stack, upright
from deblur_cli.formats.png.chunks import RANGE_KEY, SIGNATURE, Chunk, chunks_of

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_UP_FILTER = 2
_BAND_SAMPLES = 1 << 19
_BANDS_AT_ONCE = 16


def write_png(file: IO[bytes], image: Image, workspace: Workspace) -> None:
    stack = image.pictures[0]
    pixels, axes = stack.read(workspace), stack.layout.axes
    pixels = pixels.transpose([axes.index(letter) for letter in "YXS"]) if "S" in axes else pixels[..., None]
    depth, colour_type = 8 * pixels.itemsize, _COLOUR_TYPES[pixels.shape[2]]
    if image.format == "png":
        chunks = _own_chunks(image, depth, colour_type)
    else:
        pixels = upright(pixels, image.metadata.orientation)
        chunks = list(chunks_of(_turned(image)))
    if stack.layout.white != type_white(pixels.dtype):
        chunks.append(Chunk("tEXt", f"{RANGE_KEY}\0{stack.layout.white!r}".encode()))
    if len(image.stacks) > 1:
        image.changes.dropped.append("the preview pages")
    header = Chunk("IHDR", struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], depth, colour_type, 0, 0, 0))
    file.write(SIGNATURE + b"".join(chunk.packed() for chunk in (header, *chunks)))
    _write_pixels(file, pixels, _to_png_values(stack, image), workspace)
    file.write(Chunk("IEND", b"").packed())


def _own_chunks(image: Image, depth: int, colour_type: int) -> list[Chunk]:
    source = image.native
    same_values = (source.depth, source.colour_type & 3) == (depth, colour_type & 3)
    stale = [] if same_values else [chunk for chunk in source.chunks if chunk.kind in ("bKGD", "pCAL")]
    image.changes.dropped += [f"PNG chunk {chunk.kind}, which describes the old pixels" for chunk in stale]
    return [chunk for chunk in source.chunks if chunk not in stale]


def _turned(image: Image) -> Metadata:
    """The metadata once the orientation is in the pixels: most PNG viewers ignore the tag."""
    metadata, resolution = image.metadata, image.metadata.resolution
    if metadata.orientation == 1:
        return metadata
    image.changes.converted.append(f"orientation {metadata.orientation} applied to the pixels")
    if resolution and metadata.orientation > 4:
        resolution = Resolution(resolution.y, resolution.x, resolution.unit)
    xmp = metadata.xmp and re.sub(rb"(tiff:Orientation(?:=[\"']|>))\d", rb"\g<1>1", metadata.xmp)
    return replace(metadata, exif=metadata.exif and exif_upright(metadata.exif), xmp=xmp, resolution=resolution)


def _to_png_values(stack: Stack, image: Image) -> Callable[[np.ndarray], np.ndarray]:
    """PNG knows neither min-is-white nor premultiplied alpha."""
    layout, inverted = stack.layout, stack.colour == "inverted"
    if inverted:
        image.changes.converted.append("min-is-white to min-is-black")
    if layout.premultiplied:
        image.changes.converted.append("premultiplied to straight alpha")

    def convert(band: np.ndarray) -> np.ndarray:
        values = band.astype(np.float32)
        colours = values[..., : layout.colours]
        if layout.premultiplied:
            colours *= layout.white / np.maximum(values[..., -1:], 1)
        if inverted:
            colours[...] = layout.white - colours
        return np.clip(np.rint(values), 0, type_white(band.dtype)).astype(band.dtype)

    return convert if inverted or layout.premultiplied else np.asarray


def _write_pixels(
    file: IO[bytes], pixels: np.ndarray, convert: Callable[[np.ndarray], np.ndarray], workspace: Workspace
) -> None:
    def deflate(rows: slice) -> tuple[np.ndarray, bytes]:
        band = convert(pixels[max(rows.start - 1, 0) : rows.stop])
        octets = np.ascontiguousarray(band, band.dtype.newbyteorder(">")).reshape(len(band), -1).view(np.uint8)
        lines = np.empty((rows.stop - rows.start, 1 + octets.shape[1]), np.uint8)
        lines[:, 0], lines[0, 1:] = _UP_FILTER, octets[0]
        np.subtract(octets[1:], octets[:-1], out=lines[0 if rows.start else 1 :, 1:])
        release(pixels)
        # Run-length coding packs photographs as well as the default does, several times faster.
        deflater = zlib.compressobj(1, wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
        return lines, deflater.compress(lines.data) + deflater.flush(zlib.Z_SYNC_FLUSH)

    bands, checksum, start = slabs(pixels.shape, _BAND_SAMPLES), 1, b"\x78\x01"
    for first in range(0, len(bands), _BANDS_AT_ONCE):
        for lines, packed in workspace.map(deflate, bands[first : first + _BANDS_AT_ONCE]):
            file.write(Chunk("IDAT", start + packed).packed())
            checksum, start = zlib.adler32(lines.data, checksum), b""
    file.write(Chunk("IDAT", b"\x03\x00" + struct.pack(">I", checksum)).packed())  # an empty last block ends the stream
