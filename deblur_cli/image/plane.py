"""One 2-D or 3-D array on its way from stored values to floats and back."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.image.holes import fill_in_slabs
from deblur_cli.image.light import from_light, to_light
from deblur_cli.image.mapped import paged, read, write
from deblur_cli.image.workspace import SLAB_SAMPLES, Workspace, slabs

# Why a pixel is not picture. A plane's mask holds one of these for each pixel, and 0 for picture.


class Flag(IntEnum):
    OUTLIER = 1  # hot, dead or struck. The only kind that is replaced in the result
    GLOW = 2  # true data, but so near a saturated light that a linear filter would ring
    SATURATED = 3
    FILL = 4
    BAR = 5
    OVERLAY = 6
    GLINT = 7  # a light far over white in a photograph of floats, with its glow
    MASKED = 8  # by the user


# One 2-D or 3-D array on its way from stored values to floats and back.


CLIPPED = 0.97  # of white, in stored values. Noise and JPEG leave clipped pixels a little under it


def type_range(dtype: DTypeLike) -> float:
    return float(np.iinfo(np.dtype(dtype).name).max) if np.dtype(dtype).kind in "ui" else 1.0


def working_type(dtype: np.dtype, peak: float = 1.0) -> np.dtype:
    """The type to compute in: float32, unless the values or their squares do not fit it."""
    wide = dtype.itemsize > (4 if dtype.kind == "f" else 2) or (peak > 0 and not 1e-9 < peak < 1e9)
    return np.dtype(np.float64 if wide else np.float32)


def saturate(values: np.ndarray, dtype: np.dtype) -> int:
    """The count of values that `dtype` cannot hold. All are rounded and limited in place."""
    if dtype.kind == "f":
        if dtype.itemsize >= values.itemsize:
            return 0
        low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    else:
        np.rint(values, out=values)
        low, high = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
        if int(values.dtype.type(high)) > np.iinfo(dtype).max:
            high = float(np.nextafter(values.dtype.type(high), 0))
    if low <= values.min() and values.max() <= high:
        return 0
    finite = np.isfinite(values) if dtype.kind == "f" else True
    clipped = int(np.count_nonzero(((values < low) | (values > high)) & finite))
    np.clip(values, low, high, out=values, where=finite)
    return clipped


def in_slabs(*arrays: np.ndarray, samples: int = SLAB_SAMPLES) -> Iterator[slice]:
    """Yield runs of rows, for a loop that works in place on these arrays, however large they are."""
    return paged(slabs(arrays[0].shape, samples), *arrays)


class Statistics(NamedTuple):
    """What one look at every value found."""

    low: float
    high: float
    missing: int  # NaN, infinite or no-data
    hidden: int  # those, the fully transparent and the flagged


@dataclass(eq=False)
class Plane:
    source: np.ndarray
    target: np.ndarray
    data_range: float
    scale: float = 1.0  # of the target's grey levels to the source's
    nodata: float | None = None
    alpha: np.ndarray | None = None
    premultiplied: bool = False
    number: int = 0  # in its channel
    flags: np.ndarray | None = None  # a `Flag` or 0 for each pixel
    clipped: list[int] = field(default_factory=list)  # a count for each slab: appending is safe on threads
    in_light: bool = False  # whether loading undoes the sRGB curve, and storing applies it
    limits: tuple[float, float] | None = None  # that its result must keep to, if the file has no wider type
    _filled: np.ndarray | None = None

    def statistics(self, workspace: Workspace) -> Statistics:
        """The statistics of the pixels that are picture."""
        low, high, *counts = np.array(workspace.map_slabs(self._slab_statistics, self.source.shape, 4 * SLAB_SAMPLES)).T
        return Statistics(float(low.min()), float(high.max()), *(int(count.sum()) for count in counts))

    def fill_hidden(self, found: Statistics, workspace: Workspace) -> None:
        """Prepare stand-ins for the pixels that are not picture."""
        self._filled = None
        if found.hidden:
            dtype = working_type(self.source.dtype, max(found.high, -found.low))
            filled = workspace.allocate(self.source.shape, dtype)
            level = (found.low + found.high) / 2 if found.low <= found.high else 0.0
            fill_in_slabs(lambda rows: (self.load(rows, dtype), self.hidden(rows)), filled, level)
            self._filled = filled

    def _slab_statistics(self, rows: slice) -> tuple[float, ...]:
        values, missing, hidden = read(self.source, rows), 0, 0
        low, high = float(values.min()), float(values.max())
        if self.alpha is not None or self.nodata is not None or self.flags is not None or not np.isfinite(high - low):
            missing = int(np.count_nonzero(self._missing(rows)))
            values = values[~self.hidden(rows)]
            hidden = self.source[rows].size - values.size
            low, high = (float(values.min()), float(values.max())) if values.size else (np.inf, -np.inf)
        return low, high, missing, hidden

    @property
    def keeps_nodata(self) -> bool:
        """Whether there is a no-data value, and the target's type holds it exactly."""
        if self.nodata is None:
            return False
        if self.target.dtype.kind != "f":
            return bool(
                np.iinfo(self.target.dtype).min <= self.nodata <= type_range(self.target.dtype) and self.nodata % 1 == 0
            )
        with np.errstate(over="ignore"):
            return self.source.dtype == self.target.dtype or float(self.target.dtype.type(self.nodata)) == self.nodata

    @property
    def has_hidden(self) -> bool:
        return self._filled is not None

    def _missing(self, rows: Any) -> np.ndarray:
        values = read(self.source, rows)
        with np.errstate(over="ignore"):
            return ~np.isfinite(values) if self.nodata is None else ~np.isfinite(values) | (values == self.nodata)

    def hidden(self, index: Any, above: int = 0) -> np.ndarray:
        """A mask of the pixels that are not picture. Flags up to `above` do not count."""
        hidden = self._missing(index)
        if self.alpha is not None:
            hidden |= read(self.alpha, index) == 0
        if self.flags is not None:
            hidden |= read(self.flags, index) > above
        return hidden

    def at_white(self, index: Any) -> np.ndarray:
        """A mask of the pixels that were recorded as white. `load` may give stand-ins for them."""
        return np.asarray(read(self.source, index) >= CLIPPED * self.data_range)

    def _opacity(self, rows: Any, dtype: DTypeLike) -> np.ndarray:
        assert self.alpha is not None
        alpha = read(self.alpha, rows)
        return np.where(alpha > 0, alpha.astype(dtype) / self.data_range, 1)

    def load(self, rows: Any, dtype: DTypeLike, out: np.ndarray | None = None) -> np.ndarray:
        stored = self.source if self._filled is None else self._filled
        values = read(stored, rows)
        out = np.empty(values.shape, dtype) if out is None else out
        with np.errstate(over="ignore"):  # only what is hidden can be too large
            out[...] = values
        if self.premultiplied and self._filled is None:
            out /= self._opacity(rows, dtype)
        if self.in_light:
            out[...] = to_light(out, self.data_range)
        return out

    def with_glow(self, index: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values with the true glow of saturated lights in place of its stand-ins, and where they are data."""
        values, known = self.load(index, np.float64), ~self.hidden(index)
        if self.flags is not None:
            glow = read(self.flags, index) == Flag.GLOW
            known[glow], values[glow] = True, read(self.source, index)[glow]
        return values, known

    def with_lights(self, index: Any, dtype: DTypeLike) -> np.ndarray:
        """The values with saturated lights and their glow as they were recorded, in place of their stand-ins."""
        values = self.load(index, dtype)
        if self.flags is not None:
            is_light = self.hidden(index, Flag.OUTLIER) & ~self.hidden(index, Flag.SATURATED)
            recorded = read(self.source, index)[is_light].astype(dtype)
            values[is_light] = to_light(recorded, self.data_range) if self.in_light else recorded
        return values

    def recorded(self, index: Any) -> np.ndarray:
        """The input's values as they are, with no stand-ins."""
        return read(self.source, index)

    def stored(self, index: Any) -> np.ndarray:
        return read(self.target, index)

    def result(self, index: Any) -> np.ndarray:
        """The values that were stored, in the units of `load`."""
        values = self.stored(index) / np.float64(self.scale)
        if self.premultiplied:
            values /= self._opacity(index, values.dtype)
        return to_light(values, self.data_range) if self.in_light else np.asarray(values)

    def view(self, index: Any) -> "Plane":
        """A part that shares its pixels and its target with the whole. Its hidden pixels are yet to be filled."""
        alpha, flags = (None if layer is None else layer[index] for layer in (self.alpha, self.flags))
        source, target = self.source[index], self.target[index]
        return replace(self, source=source, target=target, alpha=alpha, flags=flags, clipped=[], _filled=None)

    def part(self, index: tuple[slice, ...], dtype: DTypeLike) -> "Plane":
        """A copy in floats, with a target of its own. What is hidden here is masked there, but a glow stays one."""
        values = np.empty([run.stop - run.start for run in index], dtype)
        part = Plane(values, np.empty_like(values), self.data_range, number=self.number)
        if self.has_hidden:
            part.flags, part._filled = np.zeros(values.shape, np.uint8), np.empty_like(values)
        for rows in slabs(values.shape):
            here = (slice(index[0].start + rows.start, index[0].start + rows.stop), *index[1:])
            self.load(here, dtype, values[rows])
            if part.flags is not None and part._filled is not None:
                part._filled[rows], part.flags[rows] = values[rows], self.hidden(here) * np.uint8(Flag.MASKED)
                if self.flags is not None and (glow := read(self.flags, here) == Flag.GLOW).any():
                    part.flags[rows][glow], values[rows][glow] = Flag.GLOW, read(self.source, here)[glow]
        return part

    def store(self, rows: slice, values: np.ndarray, *, replaced: int = Flag.OUTLIER) -> None:
        """Write these results, and change `values`. Hidden pixels stay, unless their flag is at most `replaced`."""
        if self.in_light:
            values = from_light(values, self.data_range)
        if self.premultiplied:
            values *= self._opacity(rows, values.dtype)
        kept = self.hidden(rows, replaced) if self.has_hidden else None
        if kept is not None:
            values[kept] = 0
        stored = self._limited(values)
        if self.keeps_nodata or kept is not None:
            stored = stored.astype(self.target.dtype)
        if self.keeps_nodata:
            self._step_off_nodata(stored)
        if kept is not None and kept.any():
            stored[kept] = self._as_target(read(self.source, rows)[kept])
        write(self.target, rows, stored)

    def _step_off_nodata(self, stored: np.ndarray) -> None:
        """Move results off the no-data value, where they would turn into holes."""
        assert self.nodata is not None
        if stored.dtype.kind == "f":
            nodata = stored.dtype.type(self.nodata)
            stored[stored == nodata] = np.nextafter(nodata, stored.dtype.type(nodata == 0))
        else:
            stored[stored == self.nodata] = self.nodata + (1 if self.nodata < type_range(stored.dtype) else -1)

    def _as_target(self, values: np.ndarray) -> np.ndarray:
        """The input's values in the target's type. They are exact where the types allow."""
        if self.source.dtype == self.target.dtype and self.scale == 1:
            return values
        return self._limited(values.astype(np.float64))

    def copy(self) -> None:
        """Pass the values through."""
        for rows in in_slabs(self.source, self.target):
            self.target[rows] = self._as_target(self.source[rows])
            if self.keeps_nodata and self.source.dtype != self.target.dtype:
                self._step_off_nodata(self.target[rows])
                self.target[rows][self.source[rows] == self.nodata] = self.nodata

    def put(self, rows: slice, values: np.ndarray) -> None:
        """Write values that are in the target's grey levels already."""
        self.clipped.append(saturate(values, self.target.dtype))
        write(self.target, rows, values)

    def _limited(self, values: np.ndarray) -> np.ndarray:
        """The values in the target's grey levels, limited to its range."""
        if self.scale != 1:
            values = values.astype(np.float64) * self.scale
        if self.target.dtype.kind != "f" and self.source.dtype.kind == "f":
            np.nan_to_num(values, copy=False)
        self.clipped.append(saturate(values, self.target.dtype))
        return values
