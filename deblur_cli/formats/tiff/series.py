"""Which pages of a TIFF make which series. Axes come from tags alone."""

import logging
import math
import re
import threading
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import tifffile

from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Changes
from deblur_cli.formats.tiff import ome
from deblur_cli.formats.tiff.pixels import Pages

_MASK = 4
_MOSAIC = 32803
_LINEAR_RAW = 34892
_DNG_VERSION = 50706
_TRAILING_BYTES = 512  # more after the last known byte of a file are the start of further planes


class Structure(NamedTuple):
    tiff: tifffile.TiffFile
    runs: list[Pages]
    document: ome.OmeDocument | None = None
    is_stale: bool = False  # whether the description is of other pages than the file has


class _Complaints(logging.Handler):
    """tifffile logs damage and carries on, which would lose frames in silence."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.local = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        getattr(self.local, "logged", []).append(record.getMessage())


_COMPLAINTS = _Complaints()
logging.getLogger("tifffile").addHandler(_COMPLAINTS)


def read_structure(file: IO[bytes], changes: Changes) -> Structure:
    """How a TIFF's pages form images. A description that does not fit the pages is not believed."""
    _COMPLAINTS.local.logged = logged = list[str]()
    tiff = _opened(file)
    _refuse_raw(tiff, file)
    root = ome.parse(tiff.pages.first.description) if tiff.is_ome else None
    document = None if root is None else ome.read_document(root, Path(file.name), len(tiff.pages), changes)
    runs = _ome_runs(tiff, document) if root is not None else _described_runs(tiff, logged)
    if is_stale := runs is None:
        tiff, document = _opened(file), None
        if _ends_in_further_planes(tiff):
            raise ValueError("it is cut short")
        changes.converted.append("its pages to a plain stack, since its description is of other pages than it has")
    runs = runs or []
    runs += _plain_runs(tiff, {index for run in runs for index in run.indices}, changes)
    for message in logged:
        if "TiffPages" in message or ("corrupted" in message and "series" not in message):
            raise ValueError(message.rpartition("> ")[2])
    return Structure(tiff, runs if document else sorted(runs, key=lambda run: run.indices), document, is_stale)


def _opened(file: IO[bytes]) -> tifffile.TiffFile:
    file.seek(0)
    # Micro-Manager's own index cannot be carried over, but the OME-XML beside it can.
    return tifffile.TiffFile(file, _multifile=False, is_mmstack=False, is_ndtiff=False)


def _refuse_raw(tiff: tifffile.TiffFile, file: IO[bytes]) -> None:
    """Refuse a camera's raw file, which is a TIFF too, but whose first page is often only a preview."""
    first = tiff.pages.first
    hidden = list(first.pages or []) if first.subifds else []
    file.seek(8)
    if (
        _DNG_VERSION in first.tags
        or file.read(3) == b"CR\2"
        or any(page.photometric in (_MOSAIC, _LINEAR_RAW) for page in [first, *hidden])
    ):
        raise DeblurError("it is a camera raw file. Develop it to a 16-bit TIFF first, as darktable or RawTherapee do.")
    if any(page.size > first.size for page in hidden) and all(page.size <= first.size for page in tiff.pages):
        raise DeblurError("its page is only a preview of a picture in a sub-directory. Export that as a plain TIFF.")


def _ome_runs(tiff: tifffile.TiffFile, document: ome.OmeDocument | None) -> list[Pages] | None:
    """The pages of each OME image, or None if the document does not fit them."""
    if document is None:
        return None
    runs = []
    for image in document.images:
        first = tiff.pages.get(image.pages[0]).aspage()
        if (str(first.imagewidth), str(first.imagelength)) != (image.pixels.get("SizeX"), image.pixels.get("SizeY")):
            return None
        long = [(axis, n) for axis, n in zip(image.axes, image.sizes, strict=True) if n > 1]
        shape, axes = tuple(n for _, n in long) + first.shape, "".join(axis for axis, _ in long) + first.axes
        runs.append(replace(_run(tiff, first, image.pages, shape, axes, "ome"), ome=image))
    return runs


def _described_runs(tiff: tifffile.TiffFile, logged: list[str]) -> list[Pages] | None:
    """The series whose axes ImageJ, tifffile or a microscope's maker has recorded. None if that record is stale."""
    try:
        all_series = list(tiff.series)  # newer releases parse them only now
    except (IndexError, RuntimeError, ValueError):
        if not (tiff.is_imagej or tiff.is_shaped):
            raise
        return None
    if any(re.search("series .*(corrupted|not match|failed to reshape|but file)", message) for message in logged):
        return None
    runs = []
    for series in all_series:
        first, kind = series.keyframe, series.kind
        if kind in ("generic", "uniform") or not {"X", "Y"} <= set(series.axes) or not series.size:
            continue
        if kind == "shaped" and series.axes == first.axes:
            continue  # single pages, appended one by one, are better seen as a stack
        count = series.size // first.size
        if kind == "imagej" and not first.is_final and count > len(tiff.pages):
            return None
        offset = series.dataoffset
        if count > 1 and offset is not None and kind == "imagej":
            indices = list(range(min(len(tiff.pages), count)))
        elif any(page is None or len(page.treeindex) > 1 for page in series.pages):
            continue
        else:
            indices = [page.index for page in series.pages]
        is_whole = len(indices) == count if offset is None else offset + series.nbytes <= tiff.filehandle.size
        if kind in ("imagej", "shaped") and not (
            is_whole and tiff.pages.get(indices[-1]).aspage().shape == first.shape
        ):
            return None
        runs.append(Pages(tiff, first, indices, tuple(series.shape), series.axes, kind, offset))
    return runs


def _ends_in_further_planes(tiff: tifffile.TiffFile) -> bool:
    """Whether further planes follow the first page's. That tells a cut stack from a page that was split from one."""
    if len(tiff.pages) > 1:
        return False
    page = tiff.pages.first
    ends = [tag.valueoffset + tag.valuebytecount for tag in page.tags]
    ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return bool(tiff.filehandle.size - max(ends) > min(_TRAILING_BYTES, page.nbytes // 2 + 16))


def _plain_runs(tiff: tifffile.TiffFile, taken: set[int], changes: Changes) -> list[Pages]:
    """The other pages. Those of one size and kind make a stack."""
    alike: dict[Any, list[Any]] = {}
    for index in (index for index in range(len(tiff.pages)) if index not in taken):
        page = tiff.pages.get(index).aspage()
        if page.photometric == _MASK:
            changes.dropped.append("a transparency mask page")
            continue
        meaning = (page.photometric, page.bitspersample, page.extrasamples, page.compression, page.is_reduced)
        alike.setdefault((page.shape, page.axes, page.dtype, meaning), []).append(page)
    runs = []
    for (shape, axes, *_), pages in alike.items():
        if len(pages) > 1:
            shape, axes = (len(pages), *shape), "I" + axes
        runs.append(_run(tiff, pages[0], [page.index for page in pages], shape, axes, "plain"))
    return runs


def _run(
    tiff: tifffile.TiffFile, first: Any, indices: list[int], shape: tuple[int, ...], axes: str, kind: str
) -> Pages:
    offset = first.dataoffsets[0] if math.prod(shape) == first.size and first.is_final else None
    return Pages(tiff, first, indices, shape, axes, kind, offset)
