"""How wide the strongest edges are: a measure of the blur that owes nothing to the spectrum's shape.

Across a blurred step the gradient is a bell curve whose variance is the blur's. Three samples give its curvature:
variance = 1 / ln(g(0)^2 / (g(-1) g(1))). After Elder and Zucker, IEEE Trans. Pattern Anal. 20, 699 (1998).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from deblur_cli.image.sections import Section

_TILE = 160  # binned pixels, of the tiles in which edges are measured
_TILES_ACROSS = 4  # at most, along each axis
_MOST_SAMPLES = 1 << 23  # read for one measurement
_MARGIN = 3
_BINNED_WIDTH = 1.5  # pixels are binned until the blur is about this wide
_LEAST_SMOOTHING = 0.7  # binned pixels, against noise
_SMOOTHING = 0.5  # the same, as a share of the blur
_NEAR_HIDDEN = 0.05  # a stand-in's rim is no edge
_LEAST_CRESTS = 8
_STRONG = 0.6  # share of the top gradient
_TOP = 0.995  # the quantile that stands for the top gradient


class EdgeWidths(NamedTuple):
    """Gaussian sigmas in pixels. NaN where there are too few edges to tell."""

    typical: float
    upper: float  # the upper quartile: thin lines and points look narrower than the blur
    vertical: float  # of the edges whose gradient runs down the picture


NO_EDGES = EdgeWidths(math.nan, math.nan, math.nan)


def measure_edges(sections: Sequence[Section], guess: float) -> EdgeWidths:
    """The widths of the strongest edges, seen at the scale of a blur about `guess` pixels wide."""
    factor = max(1, int(guess / _BINNED_WIDTH))
    smoothing = max(_LEAST_SMOOTHING, _SMOOTHING * guess / factor)
    if min(sections[0].shape) // factor < 4 * _MARGIN:
        return NO_EDGES
    tiles, hidden = _tiles(sections, factor)
    tiles = _smooth(tiles, smoothing)
    known = _smooth(hidden, smoothing) < _NEAR_HIDDEN if hidden.any() else True
    variance, is_vertical = _crests(tiles, known)
    # Our own smoothing, differencing and binning have widened every edge.
    widths = factor * np.sqrt(np.maximum(variance - smoothing**2 - 1 / 3 - (1 - 1 / factor**2) / 12, 0))

    def quantile(values: np.ndarray, share: float) -> float:
        return float(np.sort(values)[int(share * len(values))]) if len(values) >= _LEAST_CRESTS else math.nan

    return EdgeWidths(quantile(widths, 0.5), quantile(widths, 0.75), quantile(widths[is_vertical], 0.75))


def _tiles(sections: Sequence[Section], factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The sections whole if they are small, and otherwise tiles spread evenly over them; and what is hidden there."""
    across = max(1, min(_TILES_ACROSS, math.isqrt(_MOST_SAMPLES) // (_TILE * factor)))
    across = max(1, math.ceil(across / math.sqrt(len(sections))))
    sides, starts = [], []
    for n in sections[0].shape:
        whole = n // factor <= across * _TILE
        sides.append(n // factor if whole else _TILE)
        starts.append([0] if whole else [int((i + 0.5) * n / across - _TILE * factor / 2) for i in range(across)])
    boxes = [(section, (y, x, sides[0], sides[1])) for section in sections for y in starts[0] for x in starts[1]]
    tiles = np.array([section.binned(box, factor) for section, box in boxes])
    tiles -= tiles.mean()
    hidden = np.array([section.hidden(box, factor) for section, box in boxes], np.float32)
    return (tiles / (np.abs(tiles).max() or 1)).astype(np.float32), hidden


def _smooth(tiles: np.ndarray, sigma: float) -> np.ndarray:
    """Each tile under a Gaussian whose peak is 1."""
    radius = math.ceil(3 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(scipy.ndimage.correlate1d(scipy.ndimage.correlate1d(tiles, taps, 1), taps, 2))


def _crests(tiles: np.ndarray, known: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """Where a strong gradient peaks: its variance across the edge, and whether it runs down the picture."""
    down, across = np.gradient(tiles, axis=(1, 2))
    size = np.sqrt(down * down + across * across)
    inner = (size * known)[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    rank = int(_TOP * inner.size)
    tile, y, x = np.nonzero(inner > max(_STRONG * float(np.partition(inner.ravel(), rank)[rank]), 1e-6))
    at = np.ravel_multi_index((tile, y + _MARGIN, x + _MARGIN), size.shape)
    peak = size.take(at)
    cos_y, cos_x = down.take(at) / peak, across.take(at) / peak
    # The nearest of the 8 neighbours.
    step_y, step_x = (np.rint(cos / (2 * math.sin(math.pi / 8))).astype(np.intp) for cos in (cos_y, cos_x))
    ahead, behind = (size.take(at + sign * (step_y * size.shape[2] + step_x)) for sign in (1, -1))
    curvature = np.maximum(np.log(peak * peak / (ahead * behind + 1e-30)), 1e-3)
    is_crest = (peak >= ahead) & (peak >= behind)
    return ((step_y * cos_y + step_x * cos_x) ** 2 / curvature)[is_crest], (step_x == 0)[is_crest]
