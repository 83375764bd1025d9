"""One quick pass over a slice for the places where it changes more abruptly than its noise explains.

Every other test looks at these places alone, so a clean frame costs little more than this pass.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deblur_cli.image.grid import MAD_OF_NORMAL, median
from deblur_cli.image.plane import Plane, working_type
from deblur_cli.image.workspace import Workspace, slabs

RADIUS = 4  # of the patch around a place
SCAN_SAMPLES = 1 << 19  # in smaller slabs, threads would queue for the interpreter
MAD_PER_SIGMA = MAD_OF_NORMAL * 6**0.5  # median size of a second difference of white noise
_SAMPLE_ROWS = 24  # in which the typical curvature is measured
_SAMPLE_COLUMNS = 512  # the same
_SIGNIFICANT = 8.0  # times the median second difference: 5.4 standard deviations
_ABRUPT = 0.35  # second difference, over the local range
_SPAN = 3  # pixels within which that range is taken
_MOST_SHARE = 0.12  # of the pixels that may be abrupt. More is a sharp picture, and no defect
_MOST_PLACES = 1 << 18  # that are kept, which bounds the memory


class Slice(NamedTuple):
    """A 2-D plane, or one slice of a volume."""

    plane: Plane
    lead: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.plane.source.shape[-2:]

    def stored(self, *index: Any) -> np.ndarray:
        return self.plane.recorded((*self.lead, *index))

    def load(self, *index: Any) -> np.ndarray:
        """The values, with stand-ins for pixels that are already known to be hidden."""
        return self.plane.load((*self.lead, *index), np.float64)

    def load_sparse(self, across: slice, axis: int) -> np.ndarray:
        """A few samples of every line: of every row for axis 0, and of every column for axis 1."""
        if axis:
            return self.load(across).T
        return np.concatenate([self.load(rows, across) for rows in slabs(self.shape, 1 << 22)])

    def around(self, rows: np.ndarray, columns: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """For each place, the values at these offsets, mirrored at the borders. `rows` must be in order."""
        extra, parts = (slice(None),) + (None,) * max(down.ndim, across.ndim), list[np.ndarray]()
        # In runs of rows, because a mapped file stays in memory until it is released.
        ends = np.searchsorted(rows, [run.stop for run in slabs(self.shape, 1 << 21)])
        for start, stop in zip([0, *ends], ends, strict=False):
            if stop > start or not parts:
                y, x = rows[start:stop][extra] + down, columns[start:stop][extra] + across
                parts.append(self.load(_folded(y, self.shape[0]), _folded(x, self.shape[1])))
        return np.concatenate(parts)


def _folded(index: np.ndarray, length: int) -> np.ndarray:
    return np.clip(length - 1 - np.abs(length - 1 - np.abs(index)), 0, length - 1)


@dataclass(frozen=True)
class Places:
    view: Slice
    rows: np.ndarray
    columns: np.ndarray
    noise: float  # a floor on the standard deviation, which covers rounding

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, chosen: np.ndarray | slice) -> "Places":
        return Places(self.view, self.rows[chosen], self.columns[chosen], self.noise)

    def sample(self, most: int) -> "Places":
        return self.where(slice(None, None, 1 + len(self) // most))

    def lines(self) -> np.ndarray:
        """The values through each place: axis, then place, then offset."""
        offsets = np.arange(-RADIUS, RADIUS + 1)
        down, across = np.array([[offsets, 0 * offsets], [0 * offsets, offsets]])
        return self.view.around(self.rows, self.columns, down, across).swapaxes(0, 1)

    def patches(self, radius: int) -> np.ndarray:
        offsets = np.arange(-radius, radius + 1)
        return self.view.around(self.rows, self.columns, offsets[:, None], offsets)


def typical_curvature(view: Slice) -> float:
    """The median second difference, which is mostly noise."""
    height, width = view.shape
    sample = view.load(slice(1, None, max(1, height // _SAMPLE_ROWS)))
    curvature = np.abs(np.diff(sample, 2)[:, :: max(1, width // _SAMPLE_COLUMNS)])
    # Exactly flat parts say nothing of the noise.
    return float(median(curvature[curvature > 0])) if curvature.any() else np.inf


def abrupt_places(view: Slice, typical: float, peak: float, workspace: Workspace) -> Places:
    """The places where values change far more abruptly than is typical. Only these can be outliers."""
    height, width = view.shape
    is_bytes = view.plane.source.itemsize == 1 and not view.plane.has_hidden and view.plane.alpha is None
    dtype = np.int16 if is_bytes else working_type(view.plane.source.dtype, peak)
    share = min(_MOST_SHARE, _MOST_PLACES / (height * width))

    least = int(min(_SIGNIFICANT * typical, 1 << 12)) if is_bytes else _SIGNIFICANT * typical

    def one_slab(rows: slice) -> np.ndarray:
        first = max(rows.start - _SPAN, 0)
        values = view.plane.load((*view.lead, slice(first, rows.stop + _SPAN)), dtype)
        size = _largest_curvature(values)[rows.start - first : rows.stop - first].ravel()
        found = np.flatnonzero(size > least)
        if not len(found):
            return found
        # A blurred edge curves too, but little beside how far it rises.
        at = found + (rows.start - first) * width
        rise = np.ptp([values.take(at + _SPAN * step, mode="clip") for step in (-width, -1, 0, 1, width)], axis=0)
        found = found[size[found] > _ABRUPT * rise]
        if len(found) > (most := int(share * size.size) + 1):
            found = np.sort(found[np.argpartition(size[found], -most)[-most:]])
        return found + rows.start * width

    found = np.concatenate(workspace.map_slabs(one_slab, view.shape, SCAN_SAMPLES))
    return Places(view, *np.divmod(found, width), typical / MAD_PER_SIGMA)


def _largest_curvature(values: np.ndarray) -> np.ndarray:
    """The larger second difference of the two axes. Flat arrays are quicker, and only the rim needs mending."""
    flat, width = values.ravel(), values.shape[1]
    twice, size = flat + flat, np.empty_like(flat)
    np.add(flat[:-2], flat[2:], out=size[1:-1])
    size[::width], size[width - 1 :: width] = twice[1::width], twice[width - 2 :: width]
    size -= twice
    twice[width:-width] -= flat[: -2 * width]
    twice[width:-width] -= flat[2 * width :]
    twice[:width], twice[-width:] = 2 * (values[0] - values[1]), 2 * (values[-1] - values[-2])
    return np.maximum(np.abs(size, out=size), np.abs(twice, out=twice), out=size).reshape(values.shape)
