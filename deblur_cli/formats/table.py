"""The table of file formats."""

import os
import re
import zlib
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, Any, NamedTuple


class Format(NamedTuple):
    """Functions are named as module:function, and imported when they are needed."""

    signature: bytes  # a pattern for the first bytes
    suffixes: tuple[str, ...]  # the first is the one we write
    reader: str  # file -> ImageFile; or, if it has a `library`, path and ExitStack -> ImageFile
    writer: str | None = None  # file or folder, ImageFile, name, workspace
    checker: str | None = None  # ImageFile: refuses what the format cannot hold
    dtypes: tuple[str, ...] | None = None  # that it can hold, if not all
    output: str | None = None  # the format of its results, if not its own
    holds_arrays: bool = False  # whether it is for data, whose rows keep their stored order, and not for viewing

    library: str | None = None  # that it needs, and that is not always installed
    extra: str = "microscopy"  # which installs that
    needs_suffix: bool = False  # whether other kinds of file have its signature too
    is_folder: bool = False  # its signature is then a pattern for the name of a file in it
    keeps_type: bool = False  # whether a result in this format must have the type of an input in it
    unpacker: str | None = None  # file -> the blocks of its plain form, or None if it is not packed as a whole

    @property
    def missing(self) -> str | None:
        """How to install its library, if that is needed."""
        if self.library is None or find_spec(self.library):
            return None
        return f"this format needs the extra {self.extra}. In this project's folder, run: pip install '.[{self.extra}]'"

    def holds(self, dtype: str | None) -> bool:
        return dtype is None or self.dtypes is None or dtype in self.dtypes


def _vendor(signature: bytes, suffixes: str, reader: str, library: str) -> Format:
    names = tuple(suffixes.split())
    return Format(signature, names, f"microscopes.{reader}", output="tiff", holds_arrays=True, library=library)


SLICES = "slices"  # the format of a stack that was joined from a file for each plane
FRAMES = "frames"  # that of a video, and of one frame that was taken out of a stack
LOSSY = "jpeg", "webp", "avif", "heic"  # formats that only pictures for viewing come in
JPEG_QUALITY = 95
PACKINGS = {".gz": (b"\x1f\x8b", "gzip"), ".bz2": (b"BZh", "bz2")}  # the first bytes, and the module
_PILLOW = "pillow:read_with_pillow"
_DICOM_PREAMBLE = rb".{128}DICM"
_BARE_DICOM = rb"[\x02\x08]\0[\0-\x18]\0(UL|CS|UI|OB|.\0\0\0)"  # a first tag, as old scanners write it
# Its width, height, count of planes and type are small numbers. Then comes its mark, in either order of bytes.
_DELTAVISION = rb"(..\0\0){2}...\0.\0{3}.{80}\xa0\xc0|(\0\0..){2}\0...\0{3}..{80}\xc0\xa0"
FORMATS = {
    "dicom": Format(  # before TIFF, since its preamble may be a TIFF header
        _DICOM_PREAMBLE + b"|" + _BARE_DICOM,
        (".dcm", ".dicom"),
        "dicom.read:read_dicom",
        "dicom.write:write_dicom",
        "dicom.write:check_fits",
        holds_arrays=True,
        library="pydicom",
        extra="dicom",
        keeps_type=True,
        unpacker="dicom.deflated:inflated",
    ),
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
        (*(base + packing for base in (".fits", ".fit", ".fts") for packing in ("", ".fz", *PACKINGS)), ".fz"),
        "fits.read:read_fits",
        "fits.write:write_fits",
        "fits.write:check_fits",
        unpacker="fits.read:unpacked",
        holds_arrays=True,
        dtypes=("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float64", "float32"),
    ),
    "jpeg": Format(
        rb"\xff\xd8\xff", (".jpg", ".jpeg"), _PILLOW, "jpeg:write_jpeg", "jpeg:check_fits", ("uint8",), output="png"
    ),
    "bmp": Format(rb"BM.{4}\x00{4}", (".bmp",), _PILLOW, output="png"),
    "webp": Format(rb"RIFF.{4}WEBP", (".webp",), _PILLOW, output="png"),
    "gif": Format(rb"GIF8[79]a", (".gif",), _PILLOW, output="png"),
    "avif": Format(
        rb"\0\0\0.ftyp(avi[fs]|(mif1|msf1|miaf)(.{4}){1,8}avi[fs])", (".avif",), "heif:read_avif", output="png"
    ),
    "heic": Format(
        rb".{4}ftyp(hei[cxms]|mif1)",
        (".heic", ".heif", ".hif"),
        "heif:read_heic",
        output="png",
        library="pi_heif",
        extra="heif",
    ),
    "zarr": Format(
        rb"zarr\.json|\.zgroup|\.zarray",
        (".zarr",),
        "zarr.read:read_zarr",
        "zarr.write:write_zarr",
        "zarr.write:check_fits",
        ("uint8", "int8", "int16", "uint16", "int32", "uint32", "float64", "float32"),
        holds_arrays=True,
        library="zarr",
        is_folder=True,
    ),
    "zip": Format(
        rb"PK\x03\x04",
        (".zarr.zip", ".ozx"),
        "zarr.read:read_zipped_zarr",
        output="zarr",
        holds_arrays=True,
        library="zarr",
        needs_suffix=True,
    ),
    "nd2": _vendor(rb"\xda\xce\xbe\x0a", ".nd2", "nikon:read_nd2", "nd2"),
    "czi": _vendor(rb"ZISRAWFILE", ".czi", "zeiss:read_czi", "pylibCZIrw"),
    "lif": _vendor(rb"\x70\0\0\0.{4}\*", ".lif", "leica:read_lif", "liffile"),
    "ims": _vendor(rb"\x89HDF", ".ims", "imaris:read_ims", "h5py")._replace(needs_suffix=True),
    "dv": _vendor(_DELTAVISION, ".dv .r3d .d3d .r3d_d3d", "deltavision:read_dv", "mrc"),
}
WRITTEN = {name: form for name, form in FORMATS.items() if form.writer}
SUFFIXES = {suffix: name for name, form in FORMATS.items() for suffix in form.suffixes}
_VIDEOS = "mp4 mov m4v avi mkv webm mts mpg mpeg wmv 3gp ser"
# Files that a folder of pictures may hold, and that must not be passed over in silence.
UNREAD = {
    f".{suffix}": why
    for suffixes, why in {
        "jxl jp2 j2k jpx exr hdr psd tga ppm pgm pbm pnm pfm": "this format cannot be read. Convert it to TIFF or PNG.",
        "oib oif oir vsi ics mrc dm3 dm4 emd nii nrrd cbf edf xisf": "this format cannot be read. Convert it to TIFF.",
        "cr3 crw raf rw2 orf x3f raw": "camera raw cannot be read. Develop it to a 16-bit TIFF.",
        _VIDEOS: "it is a video. --merge makes one picture of its frames.",
        "xmp": "it is an XMP sidecar, which describes a picture. Copy it beside the result if you need it there.",
    }.items()
    for suffix in suffixes.split()
}


def load(function: str) -> Callable[..., Any]:
    found: Callable[..., Any] = resolve_name(f"deblur_cli.formats.{function}")
    return found


def holds_stacks(kind: str) -> bool:
    """Whether this is a microscope's own format, whose results are OME and whose optics are used unasked."""
    return kind == SLICES or (
        kind != FRAMES and FORMATS[kind].extra == "microscopy" and FORMATS[kind].library is not None
    )


def is_video(path: Path) -> bool:
    return path.suffix.lower()[1:] in _VIDEOS.split()


def suffix_of(path: Path) -> str:
    """The suffix in lower case, with both parts of one like .fits.gz."""
    both = "".join(path.suffixes[-2:]).lower()
    return both if both in SUFFIXES else path.suffix.lower()


def format_named(path: Path) -> str | None:
    return SUFFIXES.get(suffix_of(path))


def unpacking(file: IO[bytes]) -> Any:
    """A reader that unpacks this file, or None if it is neither gzip nor bzip2."""
    start = file.read(3)
    file.seek(0)
    packing = next((module for signature, module in PACKINGS.values() if start.startswith(signature)), None)
    return packing and import_module(packing).open(file)


def sniff(path: Path) -> str | None:
    """The format that a file's first bytes or a folder's names show, or None."""
    if path.is_dir():
        names = [os.fsencode(name) for name in os.listdir(path)]
        folders = {name: form.signature for name, form in FORMATS.items() if form.is_folder}
        return next(
            (kind for kind, pattern in folders.items() if any(re.fullmatch(pattern, file_name) for file_name in names)),
            None,
        )
    with path.open("rb") as file:
        if packed := unpacking(file):  # only FITS is read so
            try:
                return "fits" if packed.read(len(FORMATS["fits"].signature)) == FORMATS["fits"].signature else None
            except (OSError, EOFError, zlib.error):
                return None
        start = file.read(4096)
    possible = {name: form for name, form in FORMATS.items() if not form.needs_suffix or format_named(path) == name}
    return next(
        (name for name, form in possible.items() if not form.is_folder and re.match(form.signature, start, re.DOTALL)),
        None,
    )
