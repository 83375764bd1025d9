"""Reading HEIC through pi-heif, and AVIF through imagecodecs. More than 8 bits are kept."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np
import PIL.Image

from deblur_cli.errors import DeblurError
from deblur_cli.formats.captions import xmp_upright
from deblur_cli.formats.ifd import exif_upright
from deblur_cli.formats.image_file import Changes, ImageFile, Series, colour_layout, in_workspace
from deblur_cli.formats.pillow import metadata_of
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

_HDR_CURVES = {16: "PQ", 18: "HLG"}  # by the code of their transfer characteristics
_SRGB_PRIMARIES = 1, 2  # BT.709, and not stated
_BYTES_IN_DECODING = 24


def read_heic(path: Path, opened: ExitStack) -> ImageFile:
    """The main picture of a HEIC file, upright."""
    import pi_heif

    file, changes = pi_heif.open_heif(path, convert_hdr_to_8bit=False), Changes()
    metadata, bits = metadata_of(file.info | {"exif": file.info.get("exif") or b""}, changes), file.info["bit_depth"]
    # The decoder has turned the pixels upright, and EXIF only repeats how.
    metadata.exif, metadata.xmp = metadata.exif and exif_upright(metadata.exif), xmp_upright(metadata.xmp)
    metadata.orientation = 1
    others = len(file) > 1 or file.info.get("depth_images") or file.info.get("aux")
    if others:
        metadata.native_only.append("the further pictures, depth maps and gain maps")
    if profile := file.info.get("nclx_profile"):
        _name_colour_space(profile["color_primaries"], profile["transfer_characteristics"], metadata.icc, changes)
    (width, height), samples = file.size, len(file.mode.partition(";")[0])
    if file.premultiplied_alpha:
        changes.converted.append("premultiplied alpha to straight alpha")

    def decode() -> np.ndarray:
        pixels = np.array(np.asarray(file)[:, :width])
        if bits > 8:
            pixels >>= 16 - bits  # the library has only shifted them up
        if file.premultiplied_alpha:
            colours, opacity = pixels[..., :-1], pixels[..., -1:] / np.float32((1 << bits) - 1)
            colours[...] = np.rint(colours / np.where(opacity > 0, opacity, 1)).clip(0, (1 << bits) - 1)
        return pixels

    series = _series((height, width, samples), bits, decode, changes)
    return ImageFile("heic", [series], metadata, changes)


def read_avif(file: IO[bytes]) -> ImageFile:
    """The picture of an AVIF file, at its full depth."""
    data, header, changes = file.read(), PIL.Image.open(file), Changes()
    if getattr(header, "n_frames", 1) > 1:
        raise DeblurError("it is an animation, whose frames would be lost. Save the frames as a TIFF stack.")
    metadata, boxes = metadata_of(header.info, changes), _box(data, b"meta")
    flags = found[1][0] if (found := re.search(rb"av1C..(.)", boxes, re.DOTALL)) else 0
    bits, samples = 12 if flags & 0x20 else 10 if flags & 0x40 else 8, len(header.mode)
    if found := re.search(rb"colrnclx.(.).(.)", boxes, re.DOTALL):
        _name_colour_space(found[1][0], found[2][0], metadata.icc, changes)

    def decode() -> np.ndarray:
        pixels = np.atleast_3d(imagecodecs.avif_decode(data))
        if (pixels.itemsize > 1) != (bits > 8):
            raise ValueError("its pixels have another depth than it states")
        return pixels[..., [0] * (samples - pixels.shape[2]) + list(range(pixels.shape[2]))][..., -samples:]

    series = _series((header.height, header.width, samples), bits, decode, changes)
    return ImageFile("avif", [series], metadata, changes)


def _box(data: bytes, kind: bytes) -> bytes:
    """The first box of this kind at the file's top level. They may stand in any order."""
    start = 0
    while start < len(data):
        size = int.from_bytes(data[start : start + 4])
        size = int.from_bytes(data[start + 8 : start + 16]) if size == 1 else size
        size = size or len(data) - start
        if data[start + 4 : start + 8] == kind:
            return data[start : start + size]
        start += size
    raise ValueError("it has no description of its picture")


def _series(sides: tuple[int, int, int], bits: int, decode: Callable[[], np.ndarray], changes: Changes) -> Series:
    """The picture of this height, width and number of samples. `decode` gives values of so many bits."""
    (height, width, samples), dtype = sides, np.dtype(np.uint16 if bits > 8 else np.uint8)
    shape, (layout, colour) = sides[: 2 + (samples > 1)], colour_layout(samples, type_range(dtype))
    if bits > 8:
        changes.converted.append(f"{bits} bits to 16, white to white")

    def read(workspace: Workspace) -> np.ndarray:
        pixels = np.rint(decode() * np.float32(65535 / ((1 << bits) - 1))) if bits > 8 else decode()
        return in_workspace(pixels.astype(dtype, copy=False).reshape(shape), workspace)

    return Series(shape, dtype, layout, colour, read, _BYTES_IN_DECODING * width * height)


def _name_colour_space(primaries: int, curve: int, icc: bytes | None, changes: Changes) -> None:
    if not icc and (curve in _HDR_CURVES or primaries not in _SRGB_PRIMARIES):
        kind = f"{_HDR_CURVES[curve]} curve" if curve in _HDR_CURVES else "wide gamut"
        changes.warnings.append(
            f"Its {kind} is stated by a code, which the result cannot carry, so its colours will look dull. "
            "Assign the profile in an editor, or export the picture with an ICC profile first."
        )
