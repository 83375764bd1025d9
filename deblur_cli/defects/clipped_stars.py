"""Saturated stars that are not clipped at one level. A dark and a flat leave their cores at unlike levels, and a
photographic plate saturates gradually.

So they are known by their shape: they have a flat top, and are far larger than the frame's fainter stars.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.flags import Flag
from deblur_cli.arrays.mapped import paged
from deblur_cli.arrays.workspace import slabs
from deblur_cli.defects.scan import Slice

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
    places = np.argwhere(cells == ndimage.maximum_filter(cells, 3))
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
            distance = ndimage.distance_transform_edt(~body) if core.sum() >= LEAST_CORE else np.inf
            glow = _connected((values > GLOW * values[peak]) & (distance < 2 + body.sum() ** 0.5), peak)
            narrow, wide = np.linalg.eigvalsh(np.cov(np.nonzero(body), bias=True) + np.eye(2) / 12)
            yield ClippedStar(index, core, glow, int(body.sum()), float(np.sqrt(wide / narrow)))


def _connected(mask: np.ndarray, place: tuple[int, ...]) -> np.ndarray:
    labels = ndimage.label(mask)[0]
    return np.asarray(mask & (labels == labels[place]))
