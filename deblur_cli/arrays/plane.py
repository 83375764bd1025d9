"""One 2-D or 3-D array on its way from stored values to floats and back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.arrays.holes import fill_holes
from deblur_cli.arrays.workspace import Workspace, release, slabs

FILL_SAMPLES = 1 << 21


def type_range(dtype: DTypeLike) -> float:
    return float(np.iinfo(np.dtype(dtype).name).max) if np.dtype(dtype).kind in "ui" else 1.0


def working_type(dtype: np.dtype, peak: float = 1.0) -> np.dtype:
    """float32, unless the values have more digits than it holds or their squares would leave its range."""
    wide = dtype.itemsize > (4 if dtype.kind == "f" else 2) or (peak > 0 and not 1e-9 < peak < 1e9)
    return np.dtype(np.float64 if wide else np.float32)


def saturate(values: np.ndarray, dtype: np.dtype) -> int:
    """Round and limit `values` in place to what `dtype` holds. Gives how many were out of range."""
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


@dataclass(frozen=True)
class Statistics:
    """What one look at every value found."""

    low: float
    high: float
    missing: int  # NaN, infinite or no-data
    hidden: int  # those, and the fully transparent
    saturated: int


@dataclass(eq=False)
class Plane:
    source: np.ndarray
    target: np.ndarray
    data_range: float
    scale: float = 1.0  # of the target's grey levels to the source's
    nodata: float | None = None
    alpha: np.ndarray | None = None
    premultiplied: bool = False
    clipped: list[int] = field(default_factory=list)  # a count for each slab: appending is safe on threads
    _filled: np.ndarray | None = None

    def statistics(self, workspace: Workspace) -> Statistics:
        """Look at the values, and prepare stand-ins for any that hold no data."""
        low, high, *counts = np.array(workspace.map_slabs(self._slab_statistics, self.source.shape)).T
        found = Statistics(low.min(), high.max(), *(int(count.sum()) for count in counts))
        if found.hidden and self._filled is None:
            dtype = working_type(self.source.dtype, max(found.high, -found.low))
            filled = workspace.allocate(self.source.shape, dtype)
            level = (found.low + found.high) / 2 if found.low <= found.high else 0.0
            for rows in slabs(self.source.shape, FILL_SAMPLES):
                filled[rows] = fill_holes(self.load(rows, dtype), self._hidden(rows), level)
                release(filled)
            self._filled = filled
        return found

    def _slab_statistics(self, rows: slice) -> tuple[float, ...]:
        values, missing, hidden = self.source[rows], 0, 0
        low, high = float(values.min()), float(values.max())
        if self.alpha is not None or self.nodata is not None or not np.isfinite(high - low):
            missing = int(np.count_nonzero(self._missing(rows)))
            values = values[~self._hidden(rows)]
            hidden = self.source[rows].size - values.size
            low, high = (float(values.min()), float(values.max())) if values.size else (np.inf, -np.inf)
        at_white = self.source.dtype.kind != "f" and high == self.data_range
        saturated = int(np.count_nonzero(values == values.max())) if at_white else 0
        release(self.source)
        return low, high, missing, hidden, saturated

    def _missing(self, rows: Any) -> np.ndarray:
        values = self.source[rows]
        with np.errstate(over="ignore"):
            return ~np.isfinite(values) if self.nodata is None else ~np.isfinite(values) | (values == self.nodata)

    def _hidden(self, rows: Any) -> np.ndarray:
        return self._missing(rows) if self.alpha is None else self._missing(rows) | (self.alpha[rows] == 0)

    def _opacity(self, rows: Any, dtype: DTypeLike) -> np.ndarray:
        assert self.alpha is not None
        alpha = self.alpha[rows]
        return np.where(alpha > 0, alpha.astype(dtype) / self.data_range, 1)

    def load(self, rows: Any, dtype: DTypeLike, out: np.ndarray | None = None) -> np.ndarray:
        stored = self.source if self._filled is None else self._filled
        out = np.empty(stored[rows].shape, dtype) if out is None else out
        out[...] = stored[rows]
        if self.premultiplied and self._filled is None:
            out /= self._opacity(rows, dtype)
        release(stored)
        return out

    def store(self, rows: slice, values: np.ndarray) -> None:
        """Write results, which this overwrites. Pixels without data keep what they had."""
        if self.premultiplied:
            values *= self._opacity(rows, values.dtype)
        if self._filled is not None:
            hidden = self._hidden(rows)
            with np.errstate(over="ignore"):
                values[hidden] = self.source[rows][hidden]
        self._convert(rows, values)
        if self._filled is not None and self.source.dtype == self.target.dtype:
            self.target[rows][hidden] = self.source[rows][hidden]
            if self.nodata is not None and self.target.dtype.kind != "f":
                # A result that lands on the no-data value would turn into a hole.
                landed = (self.target[rows] == self.nodata) & ~hidden
                self.target[rows][landed] = self.nodata + (1 if self.nodata < self.data_range else -1)
        release(self.source)
        release(self.target)

    def copy(self) -> None:
        """Pass the values through, exactly where the types allow."""
        for rows in slabs(self.source.shape):
            if self.source.dtype == self.target.dtype and self.scale == 1:
                self.target[rows] = self.source[rows]
            else:
                self._convert(rows, self.source[rows].astype(np.float64))
            release(self.source)
            release(self.target)

    def _convert(self, rows: slice, values: np.ndarray) -> None:
        if self.scale != 1:
            values = values.astype(np.float64) * self.scale
        if self.target.dtype.kind != "f" and self.source.dtype.kind == "f":
            np.nan_to_num(values, copy=False)
        self.clipped.append(saturate(values, self.target.dtype))
        self.target[rows] = values
