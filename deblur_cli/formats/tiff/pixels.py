"""Decoding a TIFF's pixels into a type that can hold a restored image."""

import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import tifffile

from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Changes
from deblur_cli.formats.tiff.ome import OmeImage
from deblur_cli.image.mapped import copy_blocks, write
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

RGB = 2
PALETTE = 3
YCBCR = 6
_JPEG = {6, 7, 33007, 34892}
_READ_BYTES = 1 << 22


@dataclass(frozen=True)
class Pages:
    """Pages that make one array."""

    tiff: tifffile.TiffFile
    first: Any
    indices: list[int]
    shape: tuple[int, ...]
    axes: str
    kind: str
    offset: int | None  # of the pixels, if they lie in one uncompressed run
    ome: OmeImage | None = None


class Decoder:
    def __init__(self, run: Pages, file: IO[bytes], changes: Changes) -> None:
        self.run, self.file, first = run, file, run.first
        if first.dtype is None or first.dtype.kind not in "buif":
            raise DeblurError("its samples are complex or of an unknown type. Save it with integer or float samples.")
        self.photometric, self.dtype = int(first.photometric), first.dtype
        self.bits = first.bitspersample if isinstance(first.bitspersample, int) else 8 * first.dtype.itemsize
        self.new_samples: tuple[int, ...] = ()
        self.data_range = type_range(self.dtype)
        # To ImageJ and OME a palette is a way to show measurements, and the values are what counts.
        if self.photometric == PALETTE and not (run.kind in ("imagej", "ome") and self.bits >= 8):
            self._expand_palette(changes)
        elif self.bits in (1, 2, 4) and self.dtype.kind in "bu":
            self.dtype, self.data_range = np.dtype(np.uint8), 255.0
            changes.converted.append(f"{self.bits}-bit to 8-bit, white to white")
        elif self.bits != 8 * self.dtype.itemsize:
            if self.dtype.kind != "f":
                self.data_range = 2.0 ** (self.bits - (self.dtype.kind == "i")) - 1
            changes.converted.append(f"{self.bits}-bit to {self.dtype.name}, with the same values")
        elif run.ome and self.dtype.kind in "ui" and 1 < run.ome.significant_bits < self.bits:
            self.data_range = 2.0 ** (run.ome.significant_bits - (self.dtype.kind == "i")) - 1
        if self.photometric == YCBCR and first.samplesperpixel >= 3:
            self.photometric = RGB
            changes.converted.append("YCbCr to RGB")
        self.shape, self.axes = run.shape + self.new_samples, run.axes + "S" * len(self.new_samples)

    def _expand_palette(self, changes: Changes) -> None:
        if self.run.first.samplesperpixel != 1:
            raise DeblurError("it has a palette and further samples. Convert it to RGBA first.")
        deep = any(_palette(self._page(index)).dtype == np.uint16 for index in self.run.indices)
        self.dtype = np.dtype(np.uint16 if deep else np.uint8)
        self.photometric, self.new_samples, self.data_range = RGB, (3,), type_range(self.dtype)
        changes.converted.append("palette to RGB")

    @property
    def _needs_libtiff(self) -> bool:
        """Whether libtiff must decode it: tifffile converts YCbCr only inside JPEG."""
        first = self.run.first
        return first.photometric == YCBCR and self.photometric == RGB and first.compression not in _JPEG

    @property
    def decode_bytes(self) -> int:
        first = self.run.first
        if self._needs_libtiff:
            return 3 * first.nbytes + self.run.tiff.filehandle.size
        if self.run.offset is not None or first.is_final:
            return 3 * _READ_BYTES
        return 3 * (math.prod(first.chunks) * first.dtype.itemsize + _READ_BYTES)

    def read(self, workspace: Workspace) -> np.ndarray:
        """The pixels of these pages. They are read in one piece where they are stored so."""
        run, first = self.run, self.run.first
        unchanged = self._conversion(first) is None and not self._needs_libtiff
        if unchanged and run.offset is not None:
            return self._read_run(run.offset, run.shape, workspace)
        result = workspace.allocate(self.shape, self.dtype)
        pages = result.reshape(-1, *first.shape, *self.new_samples)
        for number, target in enumerate(pages):
            page = self._page(run.indices[number]) if run.offset is None else first
            if self._needs_libtiff:
                copy_blocks(target, self._through_libtiff(page))
            elif convert := self._conversion(page):
                stored = workspace.allocate(first.shape, first.dtype)
                self._decode(page, stored, workspace, 0 if run.offset is None else number * first.nbytes)
                copy_blocks(target, stored, convert)
            else:
                self._decode(page, target, workspace)
        return result

    def _page(self, index: int) -> Any:
        return self.run.tiff.pages.get(index).aspage()

    def _conversion(self, page: Any) -> Callable[[np.ndarray], np.ndarray] | None:
        if self.new_samples:
            colours = _palette(page)
            colours = colours * np.uint16(257) if colours.dtype != self.dtype else colours
            return lambda indices: colours[indices.astype(np.intp)]
        if self.bits in (1, 2, 4) and self.dtype.kind == "u":
            return lambda values: values * np.uint8(255 // (2**self.bits - 1))
        return None

    def _read_run(self, offset: int, shape: tuple[int, ...], workspace: Workspace) -> np.ndarray:
        stored = self.run.first.dtype.newbyteorder(self.run.tiff.byteorder)
        self._check_end(offset + math.prod(shape) * stored.itemsize)
        if not workspace.pixels_on_disk:
            return self.run.tiff.filehandle.read_array(stored, math.prod(shape), offset).reshape(shape)
        mapped = np.ndarray(shape, stored, mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ), offset)
        if stored.isnative:
            return mapped
        result = workspace.allocate(shape, self.run.first.dtype)
        copy_blocks(result, mapped)
        return result

    def _decode(self, page: Any, target: np.ndarray, workspace: Workspace, skip: int = 0) -> None:
        if page.is_final:
            copy_blocks(target, self._read_run(page.dataoffsets[0] + skip, target.shape, workspace))
            return
        self._check_segments(page)
        shaped = target.reshape(page.shaped)
        threads = 1 if workspace.pixels_on_disk else min(workspace.threads, page.maxworkers or 1)
        for values, (sample, z, y, x, _), size in page.segments(maxworkers=threads, buffersize=_READ_BYTES):
            place = shaped[sample, z : z + size[0], y : y + size[1], x : x + size[2]]
            write(place, ..., page.nodata if values is None else values[tuple(map(slice, place.shape))])

    def _through_libtiff(self, page: Any) -> np.ndarray:
        """A page as RGB, for the colour layouts that tifffile does not convert."""
        import imagecodecs

        self._check_segments(page)
        self.file.seek(0)
        content, decompress = self.file.read(), tifffile.TIFF.DECOMPRESSORS[page.compression]
        for start, size in zip(page.dataoffsets, page.databytecounts, strict=False):
            decompress(content[start : start + size])  # raises where libtiff would paint black and go on
        rgb = imagecodecs.tiff_decode(content, index=page.index, asrgb=True)[..., :3]
        # libtiff flips by the orientation tag, which the output keeps.
        flip = (int(page.tags.valueof(274, 1)) - 1) % 4
        rgb = rgb[:: -1 if flip in (2, 3) else 1, :: -1 if flip in (1, 2) else 1]
        return np.moveaxis(rgb, -1, 0) if page.axes.startswith("S") else rgb

    def _check_segments(self, page: Any) -> None:
        if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(page.chunked):
            raise ValueError("some of its strips or tiles are missing")
        self._check_end(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))))

    def _check_end(self, end: int) -> None:
        if end > self.run.tiff.filehandle.size:
            raise ValueError("it is cut short")


def _palette(page: Any) -> np.ndarray:
    """One row for each index, in 8 bits if that loses nothing."""
    colours = np.asarray(page.colormap).T
    if colours.max() < 256:  # against the standard, but common
        return colours.astype(np.uint8)
    if not (colours % 257).any() or not (colours % 256).any():
        return (colours >> 8).astype(np.uint8)
    return colours.astype(np.uint16)
