"""One DICOM file: its header, and its frames as they are stored."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.pixels import apply_color_lut, get_decoder, iter_pixels

from deblur_cli.errors import DeblurError
from deblur_cli.formats.dicom import decoders

# The library quotes the values that it finds fault with, and those may name a patient.
warnings.filterwarnings("ignore", module=r"pydicom\b")
logging.getLogger("pydicom").propagate = False
decoders.register()

PALETTE = "PALETTE COLOR"


@contextmanager
def discreetly(what: str) -> Iterator[None]:
    """Turn an exception of the library into an error that quotes nothing from the file."""
    try:
        yield
    except (DeblurError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise  # the disk's fault, not the file's
        raise DeblurError(f"this DICOM is damaged or of an unsupported kind ({what}). Export it again.") from None


def read_dataset(path: Path, *, with_pixels: bool) -> Dataset:
    dataset = pydicom.dcmread(path, stop_before_pixels=not with_pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
    return dataset


class Instance(NamedTuple):
    path: Path
    header: Dataset

    @classmethod
    def at(cls, path: Path) -> "Instance":
        with discreetly("its header cannot be read"):
            own = cls(path, read_dataset(path, with_pixels=False))
            own._check()
        return own

    def _check(self) -> None:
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
        is_plain = not (syntax.is_compressed or syntax.is_deflated)
        if (least if is_plain else self.frames) > self.path.stat().st_size:
            raise DeblurError("this DICOM is damaged: it claims more pixels than it stores. Copy or export it again.")

    @property
    def frames(self) -> int:
        return max(int(self.header.get("NumberOfFrames") or 1), 1)

    @property
    def is_palette(self) -> bool:
        return self.header.get("PhotometricInterpretation") == PALETTE

    @property
    def is_colour(self) -> bool:
        return bool(self.header.SamplesPerPixel == 3 or self.is_palette)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a frame."""
        return (self.header.Rows, self.header.Columns, 3)[: 2 + self.is_colour]

    @property
    def dtype(self) -> np.dtype:
        kind = "i" if self.header.PixelRepresentation else "u"
        return np.dtype(np.uint8 if self.is_palette else f"{kind}{self.header.BitsAllocated // 8}")

    @property
    def limits(self) -> tuple[int, int]:
        """The lowest and the highest value that can be stored."""
        count = 1 << (8 if self.is_palette else self.header.BitsStored)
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
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1]
        holders = [*own, *self.header.get("SharedFunctionalGroupsSequence", [])]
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

    def stored_frames(self, dataset: Dataset) -> Iterator[np.ndarray]:
        """Yield each frame of the whole dataset. Colours are RGB."""
        with discreetly("its pixels cannot be decoded"):
            frames = iter_pixels(dataset)
            for _ in range(self.frames):
                frame = next(frames)
                if self.is_palette:
                    frame = apply_color_lut(frame, dataset)[..., :3]
                    frame = frame >> 8 if frame.itemsize > 1 and frame.max() > 255 else frame
                yield frame.astype(self.dtype).reshape(self.shape)
