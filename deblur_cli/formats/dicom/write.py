"""Writing DICOM without loss: a derived file for each file that was read, or a secondary capture of another format."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset

from deblur_cli.errors import DeblurError
from deblur_cli.formats.dicom.derived import mark_as_derived, secondary_capture
from deblur_cli.formats.dicom.instance import Instance, discreetly
from deblur_cli.formats.dicom.read import Frame, files_of
from deblur_cli.formats.image_file import ImageFile, upright
from deblur_cli.image.mapped import read
from deblur_cli.image.workspace import Workspace

_LONGEST_SIDE = 65535
_MOST_BYTES = (1 << 32) - 2


def check_fits(content: ImageFile) -> None:
    """Refuse an image that a new DICOM cannot hold."""
    if content.format == "dicom":
        return
    series = content.main_series[0]
    sizes = dict(zip(series.layout.axes, series.shape, strict=True))
    stacked = [axis for axis in sizes if axis not in "YXS"]
    is_plain = (series.colour, sizes.get("S", 1)) in (("grey", 1), ("rgb", 3)) or (series.colour, len(sizes)) == (
        "inverted",
        2,
    )
    is_small = max(series.shape) <= _LONGEST_SIDE and series.nbytes <= _MOST_BYTES
    if len(content.main_series) > 1 or len(stacked) > 1 or not (is_plain and is_small):
        raise DeblurError(
            "a DICOM file holds one picture or stack of up to 4 GB, in plain grey or RGB. Use --format tiff."
        )
    if series.dtype.name not in (("uint8",) if series.colour == "rgb" else ("uint8", "uint16")):
        raise DeblurError("a new DICOM file holds grey as uint8 or uint16, and RGB as uint8. Give such a --dtype.")


def write_dicom(target: IO[bytes] | Path, content: ImageFile, name: str, workspace: Workspace) -> None:
    """Write one file, or into a folder a file for each of a series."""
    series, changes = content.main_series[0], content.changes
    pixels = series.read(workspace)
    if content.format != "dicom":
        return _write_capture(target, pixels, content)
    results = pixels.reshape(-1, *content.native[0].instance.shape)
    room = _room_for(results, content.native)
    if room.factor > 1:
        changes.converted.append(f"its rescale slope to {room.factor:.3g} times as much, so that no peak is cut off")
    for instance, places in files_of(content.native):
        with discreetly("its tags cannot be written again"):
            dataset, old_frames = instance.decoded()
            if room.uses_all_bits and dataset.BitsStored < dataset.BitsAllocated:
                changes.converted.append(f"{dataset.BitsStored} stored bits to {dataset.BitsAllocated}, for its peaks")
                dataset.BitsStored, dataset.HighBit = dataset.BitsAllocated, dataset.BitsAllocated - 1
            for element in dataset.iterall() if room.factor > 1 else ():
                if element.keyword == "RescaleSlope":
                    element.value = f"{room.factor * float(element.value or 1):.8g}"
            stored, derived = (
                np.empty((instance.frames, *instance.shape), instance.dtype),
                Instance(instance.path, dataset),
            )
            for number, old in enumerate(old_frames):
                stored[number], clipped = _stored(read(results, places[number]), old, derived, number)
                changes.clipped_fraction += clipped / pixels.size
            mark_as_derived(dataset, content.history, content.recipe, _checksum(stored), changes)
            _save(target / instance.path.name if isinstance(target, Path) else target, dataset, stored)


class _Room(NamedTuple):
    """How the files of a series make room for a result that is beyond their stored bits. All do it alike."""

    uses_all_bits: bool
    factor: float  # on the slope


def _room_for(results: np.ndarray, frames: list[Frame]) -> _Room:
    first, peaks = frames[0].instance, []
    for at, (instance, number) in enumerate(frames):
        slope, intercept = instance.rescaling(number)
        peaks.append(float(((read(results, at).astype(np.float64) - intercept) / slope).max()))
    peak, top = round(max(peaks)), first.allocated_limits[1]
    return _Room(peak > first.limits[1], peak / (top - 1) if first.has_slope and peak > top else 1.0)


def _stored(result: np.ndarray, old: np.ndarray, instance: Instance, number: int) -> tuple[np.ndarray, int]:
    """A frame's result in stored values, with its old padding; and the count of values that its bits cannot hold."""
    (slope, intercept), (low, high) = instance.rescaling(number), instance.limits
    values, is_picture = np.rint((result.astype(np.float64) - intercept) / slope), ~instance.is_padding(old)
    clipped = np.count_nonzero(is_picture & ((values < low) | (values > high)))
    values = values.clip(low, high)
    if padding := instance.padding:  # a result must not turn into padding
        values = np.where(
            instance.is_padding(values), np.where(old > padding[1], padding[1] + 1, padding[0] - 1), values
        )
    return np.where(is_picture, values, old), int(clipped)


def _write_capture(target: IO[bytes] | Path, pixels: np.ndarray, content: ImageFile) -> None:
    series, axes = content.main_series[0], content.main_series[0].layout.axes
    order = sorted(range(len(axes)), key=lambda at: "YXS".find(axes[at]))
    pixels = upright(pixels, axes, content.metadata.orientation)
    stored = np.ascontiguousarray(pixels.transpose(order))
    dataset = secondary_capture(replace(series, shape=pixels.shape), content.history, _checksum(stored))
    if content.metadata.is_lossy:
        dataset.LossyImageCompression = "01"
    content.changes.dropped += content.metadata.portable()
    _save(target, dataset, stored)


def _checksum(stored: np.ndarray) -> str:
    return hashlib.sha256(stored.data).hexdigest()


def _save(target: IO[bytes] | Path, dataset: Dataset, stored: np.ndarray) -> None:
    if dataset.SamplesPerPixel == 3:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    is_little_endian = dataset.file_meta.TransferSyntaxUID.is_little_endian
    data = stored.astype(stored.dtype.newbyteorder("<" if is_little_endian else ">"), copy=False).tobytes()
    dataset.add_new("PixelData", "OB" if stored.itemsize == 1 else "OW", data + bytes(len(data) % 2))
    pydicom.dcmwrite(target, dataset, enforce_file_format=True)
