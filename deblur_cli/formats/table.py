"""The table of file formats. `--help` imports this, so it loads no numpy."""

import re
import zlib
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
    holds_arrays: bool = False  # whether it is for data, whose rows keep their stored order, and not for viewing

    def holds(self, dtype: str | None) -> bool:
        return dtype is None or self.dtypes is None or dtype in self.dtypes


JPEG_QUALITY = 95
GZIP = b"\x1f\x8b"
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
        rb"II[*+]\x00|MM\x00[*+]",
        (".tif", ".tiff", ".btf", ".tf8"),
        "tiff.read:read_tiff",
        "tiff.write:write_tiff",
        holds_arrays=True,
    ),
    "fits": Format(
        rb"SIMPLE  =",
        (*(base + packing for base in (".fits", ".fit", ".fts") for packing in ("", ".gz", ".fz")), ".fz"),
        "fits.read:read_fits",
        "fits.write:write_fits",
        "fits.write:check_fits",
        holds_arrays=True,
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


def suffix_of(path: Path) -> str:
    """The suffix in lower case, with both parts of one like .fits.gz."""
    both = "".join(path.suffixes[-2:]).lower()
    return both if both in SUFFIXES else path.suffix.lower()


def format_named(path: Path) -> str | None:
    return SUFFIXES.get(suffix_of(path))


def _unzipped(start: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(start, 32)
    except zlib.error:
        return b""


def sniff(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(GZIP):  # only FITS is read through gzip
        return "fits" if _unzipped(start).startswith(FORMATS["fits"].signature) else None
    return next((name for name, one in FORMATS.items() if re.match(one.signature, start, re.DOTALL)), None)
