"""Reading PNG. imagecodecs decodes the pixels, because Pillow reads 16-bit colour as 8-bit."""

import math
import struct
from typing import IO, NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Changes, ImageFile, Series, colour_layout, in_workspace
from deblur_cli.formats.png.chunks import Chunk, metadata_of, read_chunks
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

_PALETTE = 3
_SAMPLES = {0: 1, 2: 3, _PALETTE: 3, 4: 2, 6: 4}
# The standard lets an editor copy an unknown chunk only if its last letter is small. These we know still hold.
_STILL_TRUE = {"gAMA", "cHRM", "sRGB", "iCCP", "cICP", "mDCV", "cLLI", "sPLT", "tIME", "sCAL", "sTER", "bKGD", "pCAL"}


class PngSource(NamedTuple):
    chunks: list[Chunk]  # to carry over
    depth: int
    colour_type: int


def read_png(file: IO[bytes]) -> ImageFile:
    """A PNG, with its chunks kept for the result."""
    changes = Changes()
    header, *chunks = read_chunks(file, changes)
    width, height, depth, colour_type, *_ = struct.unpack(">IIBBBBB", header.data)
    kinds = {chunk.kind for chunk in chunks}
    if header.kind != "IHDR" or colour_type not in _SAMPLES or depth not in (1, 2, 4, 8, 16):
        raise ValueError("its header is not valid")
    if "acTL" in kinds:
        raise DeblurError("it is an animated PNG, whose frames would be lost. Save the frames as a TIFF stack.")
    samples = _SAMPLES[colour_type] + ("tRNS" in kinds and colour_type < 4)
    shape = (height, width, samples)[: 2 if samples == 1 else 3]
    dtype = np.dtype(np.uint16 if depth == 16 else np.uint8)
    if colour_type == _PALETTE:
        changes.converted.append("palette to RGB")
    elif depth < 8:
        changes.converted.append(f"{depth}-bit to 8-bit, white to white")
    if samples != _SAMPLES[colour_type]:
        changes.converted.append("transparency (tRNS) to an alpha channel")

    def read(workspace: Workspace) -> np.ndarray:
        import imagecodecs

        if "IDAT" not in kinds:
            raise ValueError("it has no pixel data")
        file.seek(0)
        return in_workspace(imagecodecs.png_decode(file.read()).reshape(shape), workspace)

    consumed = {"IDAT", "tRNS", "PLTE"} if colour_type == _PALETTE else {"IDAT", "tRNS"}
    carried = []
    for chunk in (chunk for chunk in chunks if chunk.kind not in consumed and not chunk.holds_range):
        if chunk.kind in _STILL_TRUE or chunk.kind[3].islower():
            carried.append(chunk)
        else:
            changes.dropped.append(f"PNG chunk {chunk.kind}, which describes the old pixels")
    data_range = next((float(c.data.partition(b"\0")[2]) for c in chunks if c.holds_range), type_range(dtype))
    layout, colour = colour_layout(samples, data_range if 0 < data_range < math.inf else type_range(dtype))
    metadata = metadata_of(carried)
    calibration = metadata.resolution.calibration() if metadata.resolution else None
    series = Series(
        shape, dtype, layout, colour, read, file.seek(0, 2) + math.prod(shape) * dtype.itemsize, calibration
    )
    return ImageFile("png", [series], metadata, changes, PngSource(carried, depth, colour_type))
