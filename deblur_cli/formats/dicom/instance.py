"""One DICOM file: its header, and its frames as they are stored."""

import logging
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.datadict import keyword_for_tag
from pydicom.pixels import apply_color_lut, apply_modality_lut, get_decoder, pixel_array

from deblur_cli.errors import DeblurError
from deblur_cli.formats.damage import damage_named
from deblur_cli.formats.dicom import decoders

# The library quotes the values that it finds fault with, and those may name a patient.
warnings.filterwarnings("ignore", module=r"pydicom\b")
logging.getLogger("pydicom").propagate = False
decoders.register()

_PALETTE = "PALETTE COLOR"
_RETIRED_COLOURS = "HSV", "ARGB", "CMYK", "YBR_PARTIAL_422", "YBR_PARTIAL_420"
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_OVERLAY_BITS_ALLOCATED, _OVERLAY_DATA = 0x0100, 0x3000  # elements of such a group
_LARGE_TAG = 1 << 20  # bytes. A header is read without those that are larger

# pydicom's messages quote the file, and so may name a patient.
discreetly = partial(damage_named, "dicom")


def read_dataset(path: Path, *, with_pixels: bool) -> Dataset:
    dataset = pydicom.dcmread(path, None if with_pixels else _LARGE_TAG, stop_before_pixels=not with_pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
    if any(element.VR is None for element in dataset.values()):  # some files are implicit, and say that they are not
        dataset.set_original_encoding(True, True)
    return dataset


class Instance(NamedTuple):
    path: Path
    header: Dataset  # which describes the pixels as `decoded` gives them
    size: int = 0  # of the file, once it is unpacked

    @classmethod
    def at(cls, path: Path) -> "Instance":
        with discreetly("its header cannot be read"):
            instance = cls(path, read_dataset(path, with_pixels=False), path.stat().st_size)
            instance._check()
            instance._refuse_retired_layouts()
            instance.header.get(
                "PerFrameFunctionalGroupsSequence"
            )  # it can be large, and is read while the file is there
            _describe_as_decoded(instance.header)
        return instance

    def _check(self) -> None:
        """Refuse a DICOM that holds no image which can be read."""
        header, syntax = self.header, self.header.file_meta.TransferSyntaxUID
        if "Rows" not in header:
            raise DeblurError("this DICOM holds no image, or is cut short. Give the files of an image series.")
        if header.BitsAllocated not in (8, 16, 32) or "BitsStored" not in header:
            raise DeblurError("this DICOM holds a mask or floating-point values, which are not read. Export a TIFF.")
        try:
            get_decoder(syntax)
        except NotImplementedError:
            raise DeblurError("this DICOM is a video, or has a private compression. Export it uncompressed.") from None
        # Some layouts store two samples of colour for each three.
        least = self.frames * header.Rows * header.Columns * min(header.SamplesPerPixel, 2) * header.BitsAllocated // 8
        if (self.frames if syntax.is_compressed else least) > self.size:
            raise DeblurError("this DICOM is damaged: it claims more pixels than it stores. Copy or export it again.")

    def _refuse_retired_layouts(self) -> None:
        """pydicom reads the lowest bits of each pixel, and would misread or erase what lies elsewhere."""
        header, layout = self.header, None
        is_plain = header.file_meta.TransferSyntaxUID in (*uid.UncompressedTransferSyntaxes, uid.RLELossless)
        if is_plain and (header.get("HighBit") or 0) >= header.BitsStored:
            layout = f"its {header.BitsStored} stored bits end at high bit {header.HighBit}"
        elif (colours := header.get("PhotometricInterpretation")) in _RETIRED_COLOURS:
            layout = f"its colours are {colours}"
        for group in _OVERLAY_GROUPS:
            bits = header.get((group, _OVERLAY_BITS_ALLOCATED))
            if bits and (bits.value or 0) > 1 and (group, _OVERLAY_DATA) not in header:
                layout = "it has an overlay in the spare bits of its pixels"
        if layout:
            raise DeblurError(f"{layout}, which DICOM has retired. Export it again from a current viewer.")

    @property
    def frames(self) -> int:
        return max(int(self.header.get("NumberOfFrames") or 1), 1)

    @property
    def is_colour(self) -> bool:
        return bool(self.header.SamplesPerPixel == 3)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a frame."""
        return (self.header.Rows, self.header.Columns, 3)[: 2 + self.is_colour]

    @property
    def dtype(self) -> np.dtype:
        kind = "i" if self.header.PixelRepresentation else "u"
        return np.dtype(f"{kind}{self.header.BitsAllocated // 8}")

    @property
    def limits(self) -> tuple[int, int]:
        """The lowest and the highest value that can be stored."""
        count = 1 << self.header.BitsStored
        return (-count // 2, count // 2 - 1) if self.dtype.kind == "i" else (0, count - 1)

    @property
    def allocated_limits(self) -> tuple[int, int]:
        """The same, if all bits are in use."""
        return int(np.iinfo(self.dtype).min), int(np.iinfo(self.dtype).max)

    @property
    def has_slope(self) -> bool:
        return not self.is_colour and self.of_frame(0, "PixelValueTransformationSequence", "RescaleSlope") is not None

    def of_frame(self, number: int, group: str, keyword: str) -> Any:
        """A frame's value of a tag: its own in this functional group, or the one that all share. None if absent."""
        per_frame = self.header.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1]
        holders = [*per_frame, *self.header.get("SharedFunctionalGroupsSequence", [])]
        items = [item for holder in holders for item in holder.get(group, [])]
        return next((item.get(keyword) for item in (*items, self.header) if item.get(keyword) is not None), None)

    def rescaling(self, number: int) -> tuple[float, float]:
        """The slope and the intercept that turn a frame's stored values into measured ones."""
        slope, intercept = (
            self.of_frame(number, "PixelValueTransformationSequence", keyword)
            for keyword in ("RescaleSlope", "RescaleIntercept")
        )
        return (1.0, 0.0) if self.is_colour else (float(slope or 1), float(intercept or 0))

    @property
    def padding(self) -> tuple[int, int] | None:
        """The lowest and the highest stored value of pixels that are not picture."""
        if (value := self.header.get("PixelPaddingValue")) is None or self.is_colour:
            return None
        limit = self.header.get("PixelPaddingRangeLimit")
        # Some scanners write a negative value as an unsigned one.
        ends = np.array([value, value if limit is None else limit]).astype(self.dtype)
        return int(ends.min()), int(ends.max())

    def is_padding(self, stored: np.ndarray) -> np.ndarray:
        low, high = self.padding or (1, 0)
        return (stored >= low) & (stored <= high)

    def decoded(self) -> tuple[Dataset, np.ndarray]:
        """The whole dataset, and its frames as stored values. Tables are applied, and colours are RGB."""
        with discreetly("its pixels cannot be decoded"):
            dataset = read_dataset(self.path, with_pixels=True)
            pixels = pixel_array(dataset, allow_excess_frames=False)
            if dataset.get("PhotometricInterpretation") == _PALETTE:
                pixels = apply_color_lut(pixels, dataset)[..., :3]
                pixels = pixels >> 8 if pixels.itemsize > 1 and pixels.max() > 255 else pixels
            elif dataset.get("ModalityLUTSequence"):
                pixels = _looked_up(pixels, dataset)
            _describe_as_decoded(dataset)
            return dataset, pixels.astype(self.dtype, copy=False).reshape(self.frames, *self.shape)


def _looked_up(stored: np.ndarray, dataset: Dataset) -> np.ndarray:
    """The real values, by the modality's table. In the pixels' own type, the library's index could wrap."""
    return np.asarray(apply_modality_lut(stored.astype(np.int32), dataset))


def _describe_as_decoded(dataset: Dataset) -> None:
    """Make the tags true of pixels that a palette or the modality's table was applied to."""
    if dataset.get("PhotometricInterpretation") == _PALETTE:
        for tag in [tag for tag in dataset.keys() if "PaletteColor" in keyword_for_tag(tag)]:  # noqa: SIM118
            del dataset[tag]
        dataset.SamplesPerPixel, dataset.BitsAllocated, dataset.BitsStored, dataset.PixelRepresentation = 3, 8, 8, 0
    elif tables := dataset.get("ModalityLUTSequence"):
        for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
            if (value := dataset.get(keyword)) is not None:
                dataset.add_new(keyword, "US", int(_looked_up(np.array([value]), dataset)[0]))
        dataset.BitsAllocated, dataset.BitsStored, dataset.PixelRepresentation = 16, tables[0].LUTDescriptor[2], 0
        dataset.RescaleSlope, dataset.RescaleIntercept = 1, 0
        dataset.RescaleType = tables[0].get("ModalityLUTType") or "US"
        if dataset.get("PixelIntensityRelationship") == "LOG":
            dataset.PixelIntensityRelationship = "LIN"
        del dataset.ModalityLUTSequence
    dataset.HighBit = dataset.BitsStored - 1
