"""Reading TIFF: which pages make which series, and what their samples mean. Axes come from tags alone."""

import logging
import math
import threading
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import tifffile

from deblur_cli.arrays.image import Layout
from deblur_cli.errors import DeblurError
from deblur_cli.formats.ifd import Dialect, Tag
from deblur_cli.formats.image_file import Changes, ImageFile, Series
from deblur_cli.formats.tiff import tags as tiff_tags
from deblur_cli.formats.tiff.pixels import PALETTE, RGB, Decoder, Pages

_COLOURS = {0: "inverted", 1: "grey", RGB: "rgb", PALETTE: "grey", 5: "cmyk", 8: "lab", 9: "lab", 10: "lab"}
_LEAST_SAMPLES = {RGB: 3, 5: 4, 8: 3, 9: 3, 10: 3}
_MASK, _CIELAB = 4, 8
_ASSOCIATED, _STRAIGHT = 1, 2
_LARGE_TILE = 1 << 26  # samples


@dataclass(frozen=True)
class TiffSource:
    """How a series was stored, so that it can be written back the same way."""

    pages: list[tuple[int, list[Tag]]]  # position in the file, and tags to carry over
    page_shape: tuple[int, ...]
    photometric: int
    planar: bool
    extrasamples: tuple[int, ...]
    colormap: np.ndarray | None
    subfiletype: int
    compression: int
    predictor: bool
    dtype: np.dtype  # as stored
    as_series: bool  # to be written in one piece, with the first page's tags
    needs_shape: bool  # whether the description must record the axes anew


class _Complaints(logging.Handler):
    """tifffile logs damage and carries on, which would lose frames in silence."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.local = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        getattr(self.local, "logged", []).append(record.getMessage())


_COMPLAINTS = _Complaints()
logging.getLogger("tifffile").addHandler(_COMPLAINTS)


def read_tiff(file: IO[bytes]) -> ImageFile:
    _COMPLAINTS.local.logged = logged = list[str]()
    changes = Changes()
    file.seek(0)
    # Micro-Manager's own index cannot be carried over, but the OME-XML beside it can.
    tiff = tifffile.TiffFile(file, _multifile=False, is_mmstack=False, is_ndtiff=False)
    runs = _described_runs(tiff, changes)
    runs += _plain_runs(tiff, {index for run in runs for index in run.indices}, changes)
    for message in logged:
        if "TiffPages" in message or "corrupted" in message:
            raise ValueError(message.rpartition("> ")[2])
    dialect = Dialect(tiff.byteorder, tiff.is_bigtiff)
    only_previews = all(run.first.is_reduced for run in runs)
    all_series = [
        _series(tiff, file, dialect, run, changes, only_previews) for run in sorted(runs, key=lambda r: r.indices)
    ]
    if any(series.is_preview for series in all_series):
        changes.converted.append("preview pages copied without restoring")
    main: list[Tag] = next((series.native.pages[0][1] for series in all_series if not series.is_preview), [])
    return ImageFile("tiff", all_series, tiff_tags.metadata_of(main, tiff.byteorder), changes, dialect)


def _described_runs(tiff: tifffile.TiffFile, changes: Changes) -> list[Pages]:
    """The series whose axes ImageJ, OME, tifffile or a microscope's maker has recorded."""
    runs = []
    for number, series in enumerate(tiff.series):
        first, kind = series.keyframe, series.kind
        if kind in ("generic", "uniform") or not {"X", "Y"} <= set(series.axes) or not series.size:
            continue
        if kind == "shaped" and series.axes == first.axes:
            continue  # single pages, appended one by one, are better seen as a stack
        if series.size > first.size and series.dataoffset is not None and kind == "imagej":
            indices = list(range(min(len(tiff.pages), series.size // first.size)))
        elif any(page is None or len(page.treeindex) > 1 for page in series.pages):
            changes.converted.append("one file of a multi-file set, read as plain pages")
            continue
        else:
            indices = [page.index for page in series.pages]
        runs.append(Pages(tiff, first, indices, tuple(series.shape), series.axes, kind, series.dataoffset, number))
    return runs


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
        offset = pages[0].dataoffsets[0] if len(pages) == 1 and pages[0].is_final else None
        runs.append(Pages(tiff, pages[0], [page.index for page in pages], shape, axes, "plain", offset))
    return runs


def _series(
    tiff: tifffile.TiffFile, file: IO[bytes], dialect: Dialect, run: Pages, changes: Changes, only_previews: bool
) -> Series:
    decoder, first = Decoder(run, file, changes), run.first
    if decoder.photometric not in _COLOURS:
        name = getattr(first.photometric, "name", first.photometric)
        raise DeblurError(f"its colour model ({name}) cannot be filtered as it is. Convert it to RGB or grey first.")
    _check_page(first)
    page_shape = tuple(n for n, axis in zip(first.shape, first.axes, strict=True) if axis != "Z") + decoder.new_samples
    regular = len(run.indices) * math.prod(page_shape) == math.prod(decoder.shape)
    needs_shape = run.kind != "imagej" and (not regular or run.kind == "lsm")
    as_series = needs_shape or run.kind in ("imagej", "shaped")
    pages, skipped = [], list[int]()
    for index in run.indices[: 2 if as_series else None]:
        pages.append((index, tiff_tags.carried(dialect.read(file, tiff.pages.get(index).offset, skipped), changes)))
    if vital := tiff_tags.STORAGE.intersection(skipped):
        raise ValueError(f"{tiff_tags.tag_name(min(vital))} cannot be read")
    changes.dropped += [f"{tiff_tags.tag_name(code)}, which is damaged" for code in skipped]
    source = TiffSource(
        pages=pages,
        page_shape=page_shape,
        photometric=decoder.photometric,
        planar=first.axes.startswith("S"),
        extrasamples=tuple(map(int, first.extrasamples)),
        colormap=None if decoder.new_samples else first.colormap,
        subfiletype=int(first.subfiletype),
        compression=int(first.compression),
        predictor=first.predictor != 1,
        dtype=first.dtype,
        as_series=as_series,
        needs_shape=needs_shape or (first.is_shaped and bool(decoder.new_samples)),
    )
    tags = pages[0][1]
    return Series(
        decoder.shape,
        decoder.dtype,
        _layout(decoder, source, tags),
        _COLOURS[decoder.photometric],
        decoder.read,
        decoder.decode_bytes,
        tiff_tags.calibration_of(tiff, tags, run.series),
        is_preview=first.is_reduced and not only_previews,
        native=source,
    )


def _check_page(page: Any) -> None:
    if page.samplesperpixel < _LEAST_SAMPLES.get(page.photometric, 1):
        raise ValueError("it has too few samples for its colour model")
    if max(page.extrasamples, default=0) > _STRAIGHT:
        raise ValueError("its extra samples are of no known kind")
    # A tile is decoded whole, however little of it the image covers.
    if page.is_tiled and math.prod(page.chunks) > max(4 * page.size, _LARGE_TILE):
        raise ValueError("its tiles are far larger than the image")


def _layout(decoder: Decoder, source: TiffSource, tags: list[Tag]) -> Layout:
    samples = decoder.shape[decoder.axes.index("S")] if "S" in decoder.axes else 1
    extra = source.extrasamples if samples > len(source.extrasamples) else ()
    alphas = [i for i, kind in enumerate(extra) if kind in (_ASSOCIATED, _STRAIGHT)]
    is_signed_lab = decoder.photometric == _CIELAB and decoder.dtype.kind == "u" and samples >= 3
    return Layout(
        decoder.axes,
        tiff_tags.recorded_range(tags) or decoder.data_range,
        alpha=samples - len(extra) + alphas[0] if alphas else None,
        premultiplied=bool(alphas) and extra[alphas[0]] == _ASSOCIATED,
        nodata=tiff_tags.nodata_of(tags),
        signed=(1, 2) if is_signed_lab else (),
        colours=3 if decoder.photometric == RGB and samples >= 3 else 1,
    )
