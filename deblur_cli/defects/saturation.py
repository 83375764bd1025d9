"""Saturation at any depth: pixels that pile up at the highest value.

A light that was clipped only a little is still close to a blurred scene, and is restored with the rest. Where the
picture is still at its steepest when it meets the ceiling, most of the light is missing. That rim is masked, with
the glow around it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from deblur_cli.defects.scan import SCAN_SAMPLES, Slice
from deblur_cli.image.grid import median
from deblur_cli.image.mapped import paged
from deblur_cli.image.plane import Flag, in_slabs
from deblur_cli.image.workspace import Workspace, slabs

LEAST_PIXELS = 6
PILE_UP = 3.0  # over the count at the next lower level
LEAST_STEP = 0.002  # the first step down from a clipped level, as a share of the range
KINK = 0.1  # and as a share of the first three steps. A smooth peak leaves its top more slowly
STEEPEST = 0.75  # the slope at the rim, as a share of the steepest further out
LEAST_FALL = 0.25  # of the glow, as a share of the picture's range
GLOW_END = 0.06  # the slope at which the glow ends, as a share of that at the rim
LEAST_DEEP_SHARE = 0.3  # of the rim that falls so far
_PROFILE = 32  # pixels
_MOST_RIM = 1 << 12


@dataclass(frozen=True)
class Saturation:
    level: float
    count: int
    rows: np.ndarray  # of the rim of lights that were clipped deeply
    columns: np.ndarray
    margin: int


def find_saturation(view: Slice, low: float, high: float, workspace: Workspace) -> Saturation | None:
    """The pixels at `high`, if it is a ceiling. Any that are over it count too, and show that it is one."""

    def one_slab(rows: slice) -> tuple[int, np.ndarray]:
        first = max(rows.start - 1, 0)
        top = reaches(view, slice(first, rows.stop + 1), ceiling)
        if np.count_nonzero(top) < 2:
            return 0, np.zeros(0, np.intp)
        inside = np.pad(top, 1, "edge")
        beside = inside[:-2, 1:-1].astype(np.uint8) + inside[2:, 1:-1] + inside[1:-1, :-2] + inside[1:-1, 2:]
        core = slice(rows.start - first, rows.stop - first)
        rim = np.flatnonzero((top & (beside > 0) & (beside < 4))[core]) + rows.start * view.shape[1]
        return int(np.count_nonzero((top & (beside > 0))[core])), rim[:: 1 + len(rim) // 2000]

    ceiling = np.array(high).astype(view.plane.source.dtype)
    counts, rims = zip(*workspace.map_slabs(one_slab, view.shape, SCAN_SAMPLES), strict=True)
    if sum(counts) < LEAST_PIXELS:
        return None
    rim = np.concatenate(rims)
    rows, columns = np.divmod(rim[:: 1 + len(rim) // _MOST_RIM], view.shape[1])
    steps = np.arange(_PROFILE)
    down, across = np.array([[steps, -steps, 0 * steps, 0 * steps], [0 * steps, 0 * steps, steps, -steps]])
    profiles = view.around(rows, columns, down, across)
    is_exceeded, profiles = (profiles > ceiling).any(), np.minimum(profiles, high)
    leaves = profiles[..., 1] < high
    is_white = high == view.plane.data_range and ceiling.dtype.kind != "f"
    least_step = max(LEAST_STEP * (high - low), 0 if ceiling.dtype.kind == "f" else 3)
    if not (is_white or is_exceeded) and not _piles_up(profiles[leaves], sum(counts), high, least_step):
        return None
    slopes = -np.diff(profiles[..., 1:])
    falls = leaves & (high - profiles.min(-1) > LEAST_FALL * (high - low))
    deep = falls & (slopes[..., 0] > STEEPEST * slopes.max(-1)) & (slopes[..., 1] > GLOW_END / 2 * slopes[..., 0])
    # Steep from the first pixel on: otherwise it is the shoulder of an edge that only just reaches the ceiling.
    deep &= high - profiles[..., 3] > LEAST_FALL * (high - low) / 4
    if deep.sum() < max(LEAST_PIXELS, LEAST_DEEP_SHARE * falls.sum()):
        return Saturation(high, sum(counts), rows[:0], columns[:0], 0)
    slope = median(slopes[deep].T)
    margin = 1 + int(np.argmax(np.append(slope, [0.0]) < GLOW_END * slope[0]))
    return Saturation(high, sum(counts), rows[deep.any(1)], columns[deep.any(1)], margin)


def _piles_up(profiles: np.ndarray, count: int, high: float, least_step: float) -> bool:
    """A phantom's plateau is as full, but the picture meets it with no slope, by the smallest steps."""
    if not len(profiles):
        return False
    gaps = high - profiles[:, 1]
    kink = median(gaps / (high - profiles[:, :4].min(1)))
    return bool(
        count > PILE_UP * np.count_nonzero(gaps == gaps.min()) / 4 and median(gaps) > least_step and kink > KINK
    )


def reaches(view: Slice, rows: slice, level: np.ndarray | float) -> np.ndarray:
    """A mask of the pixels that are at this level, or picture and over it."""
    stored = view.stored(rows)
    if (over := stored > level).any():
        over &= ~view.plane.hidden((*view.lead, rows))
    return np.asarray(over | (stored == level))


def mark_saturation(
    view: Slice, found: Saturation, out: np.ndarray, kinds: tuple[Flag, Flag] = (Flag.GLOW, Flag.SATURATED)
) -> None:
    """Flag the glow and the light itself, as these two kinds."""
    down, across = np.nonzero(np.hypot(*np.ogrid[(slice(-found.margin, found.margin + 1),) * 2]) <= found.margin)
    for rows in in_slabs(out, samples=1 << 19):
        near = (found.rows >= rows.start - found.margin) & (found.rows < rows.stop + found.margin)
        glow = np.zeros(out[rows].shape, bool)
        for some in slabs((near.sum(), len(down))):
            y = found.rows[near][some, None] + down - found.margin - rows.start
            x = found.columns[near][some, None] + across - found.margin
            inside = (y >= 0) & (y < len(glow))
            glow[y[inside], x[inside].clip(0, view.shape[1] - 1)] = True
        core = reaches(view, rows, found.level)
        out[rows][glow & (out[rows] == 0)] = kinds[0]
        out[rows][core & (out[rows] <= Flag.GLOW)] = kinds[1]


# Saturated stars that are not clipped at one level. A dark and a flat leave their cores at unlike levels, and a
# photographic plate saturates gradually.
#
# So they are known by their shape: they have a flat top, and are far larger than the frame's fainter stars.


BRIGHT = 0.5  # of the highest peak: a star over this may be clipped, since vignetting may halve that level
FAINT = 0.01  # of the highest peak: a star over this shows the shape that the others should have
TOP = 0.8  # of a star's peak: its core is the pixels over this
FLAT = 0.4  # share of the pixels over half the peak that are in the core. A Gaussian has 0.32
LEAST_CORE = 9  # pixels. A smaller core may be flat by chance
LARGER = 1.7  # in area, than the fainter stars, which are flat too if they are out of focus
GLOW = 0.02  # of the peak
_CELL = 8  # pixels, of the cells in which peaks are sought
_RADIUS = 48  # pixels that are cut out around a star
_MOST_STARS = 3000  # bright ones that are looked at, which bounds the time
_SAMPLE = 30  # faint stars that they are compared with


class ClippedStar(NamedTuple):
    box: tuple[slice, slice]
    core: np.ndarray
    glow: np.ndarray
    area: int  # pixels over half its peak
    elongation: float  # of those. Two stars that touch are large and flat too, but only along one axis


def find_clipped_stars(view: Slice) -> list[ClippedStar]:
    places, heights = _peaks(view)
    bright = places[heights > BRIGHT * heights.max(initial=0)][:_MOST_STARS]
    found = [star for star in _stars_at(view, bright) if star.core.sum() >= max(FLAT * star.area, LEAST_CORE)]
    faint = places[(heights < BRIGHT * heights.max(initial=0)) & (heights > FAINT * heights.max(initial=0))][:_SAMPLE]
    usual = [star.area / star.elongation for star in _stars_at(view, faint)] if found else []
    return [star for star in found if usual and star.area / star.elongation > LARGER * np.median(usual)]


def mark_clipped_stars(stars: list[ClippedStar], flags: np.ndarray) -> None:
    for index, core, glow, *_ in paged(stars, flags):
        flags[index][glow & (flags[index] == 0)] = Flag.GLOW
        flags[index][core & (flags[index] <= Flag.GLOW)] = Flag.SATURATED


def _values(view: Slice, index: tuple[slice, slice]) -> np.ndarray:
    """The values with stand-ins for defects, but with saturated parts as they are stored."""
    values, flags = view.load(*index), view.plane.flags
    if flags is None:
        return values
    return np.where((flags[index] == Flag.GLOW) | (flags[index] == Flag.SATURATED), view.stored(*index), values)


def _peaks(view: Slice) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the cells that hold a peak, highest first; and the heights over the sky."""
    height, width = (n // _CELL for n in view.shape)
    cells = np.empty((height, width))
    for rows in slabs((height, _CELL * view.shape[1]), 1 << 20):
        values = _values(view, (slice(rows.start * _CELL, rows.stop * _CELL), slice(width * _CELL)))
        cells[rows] = values.reshape(-1, _CELL, width * _CELL).max(1).reshape(-1, width, _CELL).max(2)
    places = np.argwhere(cells == scipy.ndimage.maximum_filter(cells, 3))
    heights = cells[*places.T] - np.median(cells)
    order = np.argsort(-heights)
    return _CELL * places[order], heights[order]


def _stars_at(view: Slice, corners: np.ndarray) -> Iterator[ClippedStar]:
    """Yield each peak as if it were clipped. Objects too large for a star are left out."""
    for corner in corners.tolist():
        top, left = (max(at - _RADIUS, 0) for at in corner)
        index = slice(top, corner[0] + _CELL + _RADIUS), slice(left, corner[1] + _CELL + _RADIUS)
        values = _values(view, index)
        values -= np.quantile(values[::4, ::4], 0.25)
        cell = values[corner[0] - top :, corner[1] - left :][:_CELL, :_CELL]
        peak = tuple(np.add(np.unravel_index(cell.argmax(), cell.shape), (corner[0] - top, corner[1] - left)))
        body = _connected(values > values[peak] / 2, peak)
        if 0 < body.sum() < _RADIUS**2:
            core = body & (values > TOP * values[peak])
            distance = scipy.ndimage.distance_transform_edt(~body) if core.sum() >= LEAST_CORE else np.inf
            glow = _connected((values > GLOW * values[peak]) & (distance < 2 + body.sum() ** 0.5), peak)
            narrow, wide = np.linalg.eigvalsh(np.cov(np.nonzero(body), bias=True) + np.eye(2) / 12)
            yield ClippedStar(index, core, glow, int(body.sum()), float(np.sqrt(wide / narrow)))


def _connected(mask: np.ndarray, place: tuple[int, ...]) -> np.ndarray:
    labels = scipy.ndimage.label(mask)[0]
    return np.asarray(mask & (labels == labels[place]))
