"""Writing TIFF: the same pages in the same order, with their own tags, strip by strip."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from deblur_cli.errors import DeblurError
from deblur_cli.formats import ifd
from deblur_cli.formats.ifd import Dialect, Tag
from deblur_cli.formats.image_file import Changes, ImageFile, Series
from deblur_cli.formats.ome_images import new_document, ome_images
from deblur_cli.formats.table import holds_stacks
from deblur_cli.formats.tiff import descriptions
from deblur_cli.formats.tiff import tags as tiff_tags
from deblur_cli.formats.tiff.ome import OmeDocument, OmeImage
from deblur_cli.formats.tiff.ome_write import described
from deblur_cli.formats.tiff.pixels import PALETTE, RGB
from deblur_cli.formats.tiff.read import TiffContainer, TiffSource
from deblur_cli.image.mapped import paged
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

CLASSIC_LIMIT = (1 << 32) - (1 << 27)  # bytes, with room for directories
_NONE = 1
_LZW = 5
_DEFLATE = 8
_PACKBITS = 32773
_LOSSLESS = {_NONE, _LZW, _DEFLATE, _PACKBITS, 32946, 34925, 50000}
_COLOUR_MAP = 320
_STRIP_BYTES = 1 << 18  # before compression
_STRIPS_AT_ONCE = 32  # that are compressed side by side, which bounds the memory
_SET_BY_ARGUMENT = {tiff_tags.X_RESOLUTION, tiff_tags.Y_RESOLUTION, tiff_tags.RESOLUTION_UNIT, tiff_tags.SOFTWARE}


class _Piece(NamedTuple):
    """Pages that are written together."""

    position: int
    series: Series
    source: TiffSource
    pages: np.ndarray
    tags: list[Tag]


def write_tiff(file: IO[bytes], content: ImageFile, name: str, workspace: Workspace) -> None:
    """Write a TIFF in the input's own dialect, or an OME-TIFF if its name or its axes call for one."""
    is_ome = ".ome." in name.lower() or (content.format != "tiff" and holds_stacks(content.format))
    if is_ome and not (content.format == "tiff" and content.native.document):
        content, container, sources = _as_new_ome(content)
    elif content.format == "tiff":
        container, sources = content.native, [series.native for series in content.series]
    else:
        container, sources = _foreign(content)
    pairs = list(zip(content.series, sources, strict=True))
    # Compression can make noise half as large again.
    size = sum(series.nbytes * (1 if source.compression == _NONE else 1.5) for series, source in pairs)
    dialect = Dialect(container.dialect.order, container.dialect.big or size > CLASSIC_LIMIT)
    _note_imagej_limits(content, container, dialect)
    results = [series.read(workspace) for series in content.series]
    pieces = []
    for (series, source), pixels in zip(pairs, results, strict=True):
        pages = pixels.reshape(-1, *source.page_shape)
        for number, (position, tags) in enumerate(source.pages[: 1 if source.as_series else None]):
            tags = _updated(tags, series, source, dialect, content.changes)
            if content.metadata.xmp and series is content.main_series[0] and not number:  # which may have a new history
                tags = [
                    *(tag for tag in tags if tag.code != tiff_tags.XMP),
                    Tag(tiff_tags.XMP, 1, content.metadata.xmp),
                ]
            pieces.append(
                _Piece(position, series, source, pages if source.as_series else pages[number : number + 1], tags)
            )
    if container.document:
        pieces = _as_ome(pieces, container.document, pairs, results, name, content.changes)
    else:
        pieces.sort(key=lambda piece: piece.position)
    with tifffile.TiffWriter(file, bigtiff=dialect.big, byteorder=dialect.order, ome=False, shaped=False) as tiff:
        for _, series, source, pages, tags in pieces:
            storage = _storage(series, source, content.changes)
            if storage["photometric"] != PALETTE and (colours := storage.pop("colormap")) is not None:
                # tifffile writes a table for palette images only, and ImageJ keeps one beside 16-bit grey too.
                tags = [*tags, Tag(_COLOUR_MAP, ifd.SHORT, colours.astype(f"{dialect.order}u2").tobytes())]
            tiff.write(
                _strips(pages, source, storage, dialect, workspace),
                shape=pages.shape if len(pages) > 1 else pages.shape[1:],
                dtype=pages.dtype,
                metadata=None,
                **storage,
                **_tag_arguments(tiff, dialect, tags, source),
            )


def _as_ome(
    pieces: list[_Piece],
    document: OmeDocument,
    pairs: list[tuple[Series, TiffSource]],
    results: list[np.ndarray],
    name: str,
    changes: Changes,
) -> list[_Piece]:
    """Planes in their own order, whichever pages held them, with the new XML on the first."""
    count, moved = len(document.images), any(piece.position != at for at, piece in enumerate(pieces))
    if any(piece.pages.dtype == np.float16 for piece in pieces):
        changes.converted.append("float16 to float32, since OME has no float16")
        pieces = [piece._replace(pages=piece.pages.astype(np.float32)) for piece in pieces]
        results = [pixels.astype(np.float32) for pixels in results]
    retyped = [series.dtype != source.dtype for series, source in pairs[:count]]
    xml = Tag.of_text(tiff_tags.DESCRIPTION, described(document, results[:count], retyped, name))

    def tags_of(piece: _Piece) -> list[Tag]:
        kept = descriptions.without_structure(piece.tags) if moved else piece.tags
        return [tag for tag in kept if not descriptions.is_ome(tag)]

    return [piece._replace(tags=([xml] if at == 0 else []) + tags_of(piece)) for at, piece in enumerate(pieces)]


def _note_imagej_limits(content: ImageFile, container: TiffContainer, dialect: Dialect) -> None:
    """Add a note if ImageJ cannot open the result."""
    series = content.main_series[0]
    if (
        series.colour == "rgb"
        and series.dtype.name not in ("uint8", "uint16")
        and series.dtype != getattr(series.native, "dtype", None)
    ):
        what = f"{series.dtype.name} colour"
    elif container.is_imagej and dialect.big:
        what = "a BigTIFF, which this stack needs"
    elif container.is_imagej and series.dtype.name in ("int8", "float16"):
        what = series.dtype.name
    else:
        return
    content.changes.notes.append(f"ImageJ itself cannot open {what}. In Fiji, use File > Import > Bio-Formats.")


def _as_new_ome(content: ImageFile) -> tuple[ImageFile, TiffContainer, list[TiffSource]]:
    """The content as OME's images, with a new document and the way to store each."""
    if any(series.colour not in ("grey", "rgb") for series in content.main_series):
        raise DeblurError("OME-TIFF cannot hold its colour model. Leave .ome out of the output's name.")
    if content.format == "tiff":
        content.changes.converted.append("TIFF to OME-TIFF")
        content.changes.dropped += content.metadata.native_only
    text = {key: value for key, value in content.metadata.text.items() if key != "Description"}
    if len(text) < len(content.metadata.text):
        content.changes.dropped.append("the old description")
    content = replace(content, series=ome_images(content), metadata=replace(content.metadata, text=text))
    (container, sources), root = _foreign(content), new_document(content.series)
    planes = (math.prod(series.shape[: series.layout.axes.index("Y")]) for series in content.series)
    pairs = zip(root.iterfind(".//{*}Pixels"), planes, strict=True)
    document = OmeDocument(root, [OmeImage(pixels, "TCZ", (), list(range(count))) for pixels, count in pairs])
    return content, container._replace(document=document), [source._replace(needs_shape=False) for source in sources]


def _foreign(content: ImageFile) -> tuple[TiffContainer, list[TiffSource]]:
    """How to store an image that came from another format."""
    order, tags = tiff_tags.tags_of(content.metadata, content.changes)

    def source_of(position: int, series: Series) -> TiffSource:
        is_planar = series.layout.axes.endswith("SYX")
        page_shape = series.shape[series.layout.axes.index("Y") - is_planar :]
        is_stack = page_shape != series.shape or len(content.series) > 1
        grey = tifffile.PHOTOMETRIC.MINISWHITE if series.colour == "inverted" else tifffile.PHOTOMETRIC.MINISBLACK
        return TiffSource(
            pages=[(position, tags)],
            page_shape=page_shape,
            photometric=RGB if series.colour == "rgb" and "S" in series.layout.axes else grey,
            planar=is_planar,
            extrasamples=() if series.layout.alpha is None else (2,),
            colormap=None,
            subfiletype=0,
            compression=_NONE,
            predictor=False,
            dtype=series.dtype,
            as_series=is_stack,
            needs_shape=is_stack,
        )

    return TiffContainer(Dialect(order)), [source_of(*pair) for pair in enumerate(content.series)]


def _storage(series: Series, source: TiffSource, changes: Changes) -> dict[str, Any]:
    """tifffile's arguments for the pixels. Lossy compression becomes lossless."""
    compression, photometric, colormap = source.compression, source.photometric, source.colormap
    if compression not in _LOSSLESS:
        changes.converted.append(f"{tifffile.COMPRESSION(compression).name} compression to lossless Deflate")
        compression = _DEFLATE
    whole = (3, 256**series.dtype.itemsize)
    if colormap is not None and (series.dtype != source.dtype or (photometric == PALETTE and colormap.shape != whole)):
        changes.dropped.append("the colour table")
        photometric, colormap = 1 if photometric == PALETTE else photometric, None
    has_samples = len(source.page_shape) == 3
    rows = source.page_shape[1 if source.planar else 0]
    row_bytes = math.prod(source.page_shape[2 if source.planar else 1 :]) * series.dtype.itemsize
    predicts = source.predictor and compression not in (_NONE, _PACKBITS) and series.dtype.kind != "f"
    return {
        "photometric": photometric,
        "planarconfig": ("separate" if source.planar else "contig") if has_samples else None,
        "extrasamples": source.extrasamples if has_samples and source.extrasamples else None,
        "colormap": colormap,
        "subfiletype": source.subfiletype & 3,
        "compression": compression,
        "predictor": 2 if predicts and series.dtype.itemsize <= 4 else None,
        "rowsperstrip": min(rows, max(1, _STRIP_BYTES // row_bytes)),
    }


def _strips(
    pages: np.ndarray, source: TiffSource, storage: dict[str, Any], dialect: Dialect, workspace: Workspace
) -> Iterator[Any]:
    """Yield the packed strips. Given a mapped page itself, tifffile would bring all of it into memory."""
    step, compression = storage["rowsperstrip"], storage["compression"]

    def encode(strip: np.ndarray) -> bytes:
        if storage["predictor"]:
            strip = np.diff(strip, axis=1, prepend=np.zeros_like(strip[:, :1]))
        stored = np.ascontiguousarray(strip, strip.dtype.newbyteorder(dialect.order))
        if compression == _NONE:
            return stored.tobytes()
        octets = stored.reshape(len(strip), -1).view(np.uint8)
        level = {"level": 1} if compression in (_DEFLATE, 32946) else {"axis": -1} if compression == _PACKBITS else {}
        return bytes(tifffile.TIFF.COMPRESSORS[compression](octets, **level))

    workers = workspace.single() if compression == _NONE else workspace
    for plane in pages.reshape(-1, *pages.shape[2:]) if source.planar else pages:
        strips = [plane[start : start + step] for start in range(0, len(plane), step)]
        for first in paged(range(0, len(strips), _STRIPS_AT_ONCE), pages):
            yield from workers.map(encode, strips[first : first + _STRIPS_AT_ONCE], least=4)


def _updated(tags: list[Tag], series: Series, source: TiffSource, dialect: Dialect, changes: Changes) -> list[Tag]:
    """The tags, true of the new pixels."""
    tags = [tag for tag in tags if not tiff_tags.is_range_tag(tag)]
    if series.layout.data_range != type_range(series.dtype):
        tags.append(tiff_tags.range_tag(series.layout.data_range))
    if series.layout.nodata is not None and not tiff_tags.find(tags, tiff_tags.GDAL_NODATA):
        tags.append(Tag.of_text(tiff_tags.GDAL_NODATA, f"{series.layout.nodata:.17g}"))
    if series.dtype != source.dtype:
        stale = tiff_tags.TIED_TO_DEPTH
        changes.dropped += [tiff_tags.tag_name(tag.code) for tag in tags if tag.code in stale]
        tags = [tag for tag in tags if tag.code not in stale]
        tags = descriptions.retyped(tags, source.dtype, series.dtype, series.scale, dialect.order, changes)
    if source.needs_shape:
        shape, axes = (series.shape, series.layout.axes) if source.as_series else (source.page_shape, "YXS")
        tags = descriptions.reshaped(tags, shape, axes)
    return descriptions.gdal_updated(tags, series.scale, series.is_changed, changes)


def _tag_arguments(tiff: tifffile.TiffWriter, dialect: Dialect, tags: list[Tag], source: TiffSource) -> dict[str, Any]:
    """tifffile's arguments for the tags that are carried over."""
    description, software = (tiff_tags.find(tags, code) for code in (tiff_tags.DESCRIPTION, tiff_tags.SOFTWARE))
    on_every_page = {tag.code for tag in source.pages[-1][1]} if len(source.pages) > 1 else {ifd.ORIENTATION}
    arguments: dict[str, Any] = {
        "description": description and description.data.rstrip(b"\0"),
        "software": software.data.rstrip(b"\0") if software else False,
        "extratags": [
            (*_extratag(tiff, dialect, tag), tag.code not in on_every_page)
            for tag in tags
            if tag is not description and tag.code not in _SET_BY_ARGUMENT and tag.data
        ],
    }
    if resolution := tiff_tags.rationals(tags, dialect.order):
        arguments |= {"resolution": resolution[:2], "resolutionunit": resolution[2] if 0 < resolution[2] < 6 else 1}
    return arguments


def _extratag(tiff: tifffile.TiffWriter, dialect: Dialect, tag: Tag) -> tuple[int | str, int, int, Any]:
    """A tag in the form of tifffile's `extratags`. A directory that it points to is written now."""
    # tifffile refuses pointers, colour tables and second descriptions by number, but takes them by name.
    if tag.children is not None:
        handle = tiff.filehandle
        handle.seek(0, 2)
        handle.write(b"\0" * (handle.tell() % 2))
        offset = handle.tell()
        handle.write(dialect.pack(tag.children, offset))
        return tifffile.TIFF.TAGS[tag.code], ifd.LONG8 if dialect.big else ifd.LONG, 1, offset
    if tag.type in (ifd.RATIONAL, ifd.SIGNED_RATIONAL):
        numbers = f"{dialect.order}{2 * tag.count}{'I' if tag.type == ifd.RATIONAL else 'i'}"
        return tag.code, tag.type, tag.count, struct.unpack(numbers, tag.data)
    by_name = tag.code in (tiff_tags.DESCRIPTION, _COLOUR_MAP)
    return tifffile.TIFF.TAGS[tag.code] if by_name else tag.code, tag.type, tag.count, tag.data
