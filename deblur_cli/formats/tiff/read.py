"""Reading TIFF: what the samples of each series mean, and how they were stored."""

import math
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.ifd import Dialect, Tag
from deblur_cli.formats.image_file import Calibration, Changes, ChannelLabel, ImageFile, Series
from deblur_cli.formats.optics import lens_named, positive, recorded_optics
from deblur_cli.formats.tiff import descriptions
from deblur_cli.formats.tiff import tags as tiff_tags
from deblur_cli.formats.tiff.ome import OmeDocument, labels_of
from deblur_cli.formats.tiff.pixels import PALETTE, RGB, Decoder, Pages
from deblur_cli.formats.tiff.series import Structure, read_structure
from deblur_cli.image.image import Layout

# What Zeiss's LSM files, which are TIFF, record of their voxels, optics and channels.


_FINEST = 1e-10  # metres: a smaller step is a dummy


def with_lsm_metadata(series: Series, metadata: dict[str, Any]) -> Series:
    """The series, with the voxel size, colours and optics that Zeiss's LSM block records."""
    size = {axis: 1e6 * step for axis in "XYZ" if (step := abs(metadata.get(f"VoxelSize{axis}", 0))) > _FINEST}
    scan, shown = metadata.get("ScanInformation") or {}, metadata.get("ChannelColors") or {}
    lens, optics = lens_named(str(scan.get("Objective", ""))), []
    for track in (track for track in scan.get("Tracks", ()) if track.get("Acquire")):
        lasers = [laser.get("Wavelength") for laser in track.get("IlluminationChannels", ())]
        for detector in (detector for detector in track.get("DetectionChannels", ()) if detector.get("Acquire")):
            band = [positive(detector.get(f"SpiWavelength{end}")) or 0 for end in ("Start", "Stop")]
            # Its diameter is in a plane whose magnification is not recorded, so it only shows that there is a pinhole.
            modality = "confocal" if detector.get("PinholeDiameter") else "transmitted light"
            laser = lasers[0] if len(lasers) == 1 else None
            optics.append(
                recorded_optics(**lens, emission=sum(band) / 2 * all(band), excitation=laser, modality=modality)
            )
    pairs = zip(shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False)
    return replace(
        series,
        calibration=Calibration(size, "um") if {"X", "Y"} <= size.keys() else series.calibration,
        optics=optics if len(optics) == series.layout.count("C", series.shape) else [recorded_optics(**lens)],
        labels=[ChannelLabel(name, tuple(colour[:3])) for name, colour in pairs],
    )


# Reading TIFF: what the samples of each series mean, and how they were stored.


_COLOURS = {0: "inverted", 1: "grey", RGB: "rgb", PALETTE: "grey", 5: "cmyk", 8: "lab", 9: "lab", 10: "lab"}
_LEAST_SAMPLES = {RGB: 3, 5: 4, 8: 3, 9: 3, 10: 3}
_CIELAB = 8
_ASSOCIATED = 1
_STRAIGHT = 2
_LARGE_TILE = 1 << 26  # samples
_LOSSY = 6, 7, 34892, 50001  # the compressions JPEG, in three forms, and WebP


class TiffSource(NamedTuple):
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


class TiffContainer(NamedTuple):
    dialect: Dialect
    document: OmeDocument | None = None  # of the first series, which are written first
    is_imagej: bool = False
    is_lsm: bool = False


def read_tiff(file: IO[bytes]) -> ImageFile:
    """A TIFF of any dialect, with its tags kept for the result."""
    changes = Changes()
    structure = read_structure(file, changes)
    tiff, dialect = structure.tiff, Dialect(structure.tiff.byteorder, structure.tiff.is_bigtiff)
    only_previews = all(run.first.is_reduced for run in structure.runs)
    all_series = [_series(structure, file, dialect, run, changes, only_previews) for run in structure.runs]
    if tiff.is_lsm:
        all_series = [
            series if series.is_preview else with_lsm_metadata(series, tiff.lsm_metadata) for series in all_series
        ]
    main: list[Tag] = next((series.native.pages[0][1] for series in all_series if not series.is_preview), [])
    container = TiffContainer(dialect, structure.document, tiff.is_imagej and not structure.document, tiff.is_lsm)
    metadata = tiff_tags.metadata_of(main, tiff.byteorder)
    metadata.is_lossy = any(run.first.compression in _LOSSY and not run.first.is_reduced for run in structure.runs)
    return ImageFile("tiff", all_series, metadata, changes, container)


def _series(
    structure: Structure, file: IO[bytes], dialect: Dialect, run: Pages, changes: Changes, only_previews: bool
) -> Series:
    """One run of pages as a series."""
    tiff, decoder, first = structure.tiff, Decoder(run, file, changes), run.first
    if decoder.photometric not in _COLOURS:
        name = getattr(first.photometric, "name", first.photometric)
        raise DeblurError(f"its colour model ({name}) cannot be filtered as it is. Convert it to RGB or grey first.")
    _check_page(first)
    page_shape = tuple(n for n, axis in zip(first.shape, first.axes, strict=True) if axis != "Z") + decoder.new_samples
    regular = len(run.indices) * math.prod(page_shape) == math.prod(decoder.shape)
    needs_shape = run.kind not in ("imagej", "ome") and (not regular or run.kind == "lsm")
    as_series = needs_shape or run.kind in ("imagej", "shaped")
    pages, skipped = [], list[int]()
    for index in run.indices[: 2 if as_series else None]:
        tags = tiff_tags.carried(dialect.read(file, tiff.pages.get(index).offset, skipped), changes)
        pages.append((index, descriptions.without_structure(tags) if structure.is_stale else tags))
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
        (run.ome and run.ome.calibration) or tiff_tags.calibration_of(tiff, tags),
        is_preview=first.is_reduced and not only_previews and not run.ome,
        optics=run.ome.optics if run.ome else (),
        labels=labels_of(run.ome.pixels) if run.ome else (),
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
    """What the axes and samples of a series mean, and its white."""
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
