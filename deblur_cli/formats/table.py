"""The table of file formats. `--help` imports this, so it loads no numpy."""

import re
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple


class Format(NamedTuple):
    """Functions are named as module:function, and imported when they are needed."""

    signature: bytes  # a pattern for the first bytes
    suffixes: tuple[str, ...]  # the first is the one we write
    reader: str  # file -> ImageFile
    writer: str | None = None  # file, ImageFile, name, workspace
    checker: str | None = None  # ImageFile: refuses what the format cannot hold
    dtypes: tuple[str, ...] | None = None  # that it can hold, if not all
    output: str | None = None  # the format of its results, if not its own

    def holds(self, dtype: str | None) -> bool:
        return dtype is None or self.dtypes is None or dtype in self.dtypes


JPEG_QUALITY = 95
_PILLOW = "pillow:read_with_pillow"
FORMATS = {
    "png": Format(
        rb"\x89PNG\r\n\x1a\n",
        (".png",),
        "png.read:read_png",
        "png.write:write_png",
        "png.write:check_fits",
        dtypes=("uint8", "uint16"),
    ),
    "tiff": Format(
        rb"II[*+]\x00|MM\x00[*+]", (".tif", ".tiff", ".btf", ".tf8"), "tiff.read:read_tiff", "tiff.write:write_tiff"
    ),
    "fits": Format(
        rb"SIMPLE  =",
        (".fits", ".fit", ".fts", ".fz"),
        "fits:read_fits",
        "fits:write_fits",
        "fits:check_fits",
        dtypes=("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float64", "float32"),
    ),
    "jpeg": Format(
        rb"\xff\xd8\xff", (".jpg", ".jpeg"), _PILLOW, "jpeg:write_jpeg", "jpeg:check_fits", ("uint8",), output="png"
    ),
    "bmp": Format(rb"BM.{4}\x00{4}", (".bmp",), _PILLOW, output="png"),
    "webp": Format(rb"RIFF.{4}WEBP", (".webp",), _PILLOW, output="png"),
    "gif": Format(rb"GIF8[79]a", (".gif",), _PILLOW, output="png"),
}
WRITTEN = {name: one for name, one in FORMATS.items() if one.writer}
SUFFIXES = {suffix: name for name, one in FORMATS.items() for suffix in one.suffixes}
# Pictures that a folder may hold, and that must not be passed over in silence.
UNREAD_SUFFIXES = frozenset(
    f".{suffix}"
    for kind in (
        "heic heif hif avif jxl jp2 j2k jpx exr hdr psd tga ppm pgm pbm pnm pfm",
        "cr3 crw raf rw2 orf x3f raw",
        "czi nd2 lif oib oif oir vsi ims ics dv mrc dm3 dm4 ser emd dcm nii nrrd cbf edf xisf",
    )
    for suffix in kind.split()
)


def load(function: str) -> Callable[..., Any]:
    found: Callable[..., Any] = resolve_name(f"deblur_cli.formats.{function}")
    return found


def sniff(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(32)
    return next((name for name, one in FORMATS.items() if re.match(one.signature, start, re.DOTALL)), None)
