"""Reading HEIC through pi-heif, and AVIF through imagecodecs. More than 8 bits are kept."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np
import PIL.Image

from deblur_cli.arrays.plane import type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError
from deblur_cli.formats.ifd import exif_upright
from deblur_cli.formats.image_file import Changes, ImageFile, Series, colour_layout, in_workspace
from deblur_cli.formats.pillow import metadata_of
from deblur_cli.formats.xmp import xmp_upright

_HDR_CURVES = {16: "PQ", 18: "HLG"}  # by the code of their transfer characteristics
_SRGB_PRIMARIES = 1, 2  # BT.709, and not stated
_BYTES_IN_DECODING = 24


def read_heic(path: Path, opened: ExitStack) -> ImageFile:
    import pi_heif

    file, changes = pi_heif.open_heif(path, convert_hdr_to_8bit=False), Changes()
    metadata, bits = metadata_of(file.info | {"exif": file.info.get("exif") or b""}, changes), file.info["bit_depth"]
    # The decoder has turned the pixels upright, and EXIF only repeats how.
    metadata.exif, metadata.xmp = metadata.exif and exif_upright(metadata.exif), xmp_upright(metadata.xmp)
    metadata.orientation = 1
    others = len(file) > 1 or file.info.get("depth_images") or file.info.get("aux")
    metadata.native_only += ["the further pictures, depth maps and gain maps"] * bool(others)
    if profile := file.info.get("nclx_profile"):
        _name_colour_space(profile["color_primaries"], profile["transfer_characteristics"], metadata.icc, changes)
    (width, height), samples = file.size, len(file.mode.partition(";")[0])
    series = _series((height, width, samples), bits, lambda: np.array(np.asarray(file)[:, :width]), changes)
    return ImageFile("heic", [series], metadata, changes)


def read_avif(file: IO[bytes]) -> ImageFile:
    data, header, changes = file.read(), PIL.Image.open(file), Changes()
    if getattr(header, "n_frames", 1) > 1:
        raise DeblurError("it is an animation, whose frames would be lost. Save the frames as a TIFF stack.")
    metadata, boxes = metadata_of(header.info, changes), data.partition(b"mdat")[0]
    flags = found[1][0] if (found := re.search(rb"av1C..(.)", boxes, re.DOTALL)) else 0
    bits, samples = 12 if flags & 0x20 else 10 if flags & 0x40 else 8, len(header.mode)
    if found := re.search(rb"colrnclx.(.).(.)", boxes, re.DOTALL):
        _name_colour_space(found[1][0], found[2][0], metadata.icc, changes)

    def decode() -> np.ndarray:
        pixels = np.atleast_3d(imagecodecs.avif_decode(data))
        pixels = pixels[..., [0] * (samples - pixels.shape[2]) + list(range(pixels.shape[2]))][..., -samples:]
        return np.rint(pixels * np.float32(65535 / ((1 << bits) - 1))) if bits > 8 else pixels

    series = _series((header.height, header.width, samples), bits, decode, changes)
    return ImageFile("avif", [series], metadata, changes)


def _series(sides: tuple[int, int, int], bits: int, decode: Callable[[], np.ndarray], changes: Changes) -> Series:
    """The picture of this height, width and number of samples. Over 8 bits, `decode` has white at 65535."""
    (height, width, samples), dtype = sides, np.dtype(np.uint16 if bits > 8 else np.uint8)
    shape, (layout, colour) = sides[: 2 + (samples > 1)], colour_layout(samples, type_range(dtype))
    changes.converted += [f"{bits} bits to 16, white to white"] * (bits > 8)

    def read(workspace: Workspace) -> np.ndarray:
        return in_workspace(decode().astype(dtype, copy=False).reshape(shape), workspace)

    return Series(shape, dtype, layout, colour, read, _BYTES_IN_DECODING * width * height)


def _name_colour_space(primaries: int, curve: int, icc: bytes | None, changes: Changes) -> None:
    if not icc and (curve in _HDR_CURVES or primaries not in _SRGB_PRIMARIES):
        kind = f"{_HDR_CURVES[curve]} curve" if curve in _HDR_CURVES else "wide gamut"
        changes.warnings.append(
            f"Its {kind} is stated by a code, which the result cannot carry, so its colours will look dull. "
            "Assign the profile in an editor, or export the picture with an ICC profile first."
        )
