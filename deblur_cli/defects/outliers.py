"""Hot, dead and struck pixels: runs of up to three that stand clear of both sides, with no skirt.

All that came through the optics has a skirt. A real spot a pixel wide has only a faint one, so the frame's spots
are judged together. The contrast test follows van Dokkum, Publ. Astron. Soc. Pac. 113, 1420 (2001).
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.defects.scan import MAD_PER_SIGMA, RADIUS, Places
from deblur_cli.image.grid import median

SIGNIFICANCE = 8.0  # height over the local noise
MOST_SKIRT = 0.15  # as a share of the height
LEAST_FLATNESS = 0.6  # of a run of three, which would otherwise be a narrow peak with its skirt
SKIRT_SIGNIFICANCE = 5.0
NARROW_SKIRT = 0.008  # a spot's skirt over its peak, for a Gaussian of sigma 0.32
BROAD_SKIRT = 0.45  # the same for sigma 0.75
LEAST_SPOT_SHARE = 0.15  # of the outliers: fewer narrow spots do not show that the optics are that sharp
SHARP_STEP = 0.4  # second difference of a step, over the local range. A blur of sigma 1 stays below it
SHARP_RIDGE = 1.1  # the same for a ridge
LEAST_DETAIL = 0.3  # count of sharp details over that of the outliers, from which the picture itself is sharp
BEYOND_DETAIL = 3.0  # how many times as strong as those details an outlier must then be
DRAWING_SHARE = 0.004  # of the pixels: more lines than this, unless they are whole rows or columns, are a drawing
# The pixels of each run through the middle of a line. The short ones repeat one.
_RUNS = RADIUS + np.array([(0, 0, 0), (-1, 0, 0), (0, 0, 1), (-2, -1, 0), (-1, 0, 1), (0, 1, 2)])
_BATCH = 1 << 13  # places that are measured at once, which bounds the memory
_SAMPLE = 800  # places for a quick first test
_SHARP_BESIDE_OUTLIER = 7  # an outlier and its four neighbours all look sharp


class Shapes(NamedTuple):
    """What each place looks like."""

    is_outlier: np.ndarray
    is_point: np.ndarray  # a maximum along both axes
    is_sharp: np.ndarray  # sharper than a blurred scene could be
    size: np.ndarray  # the larger second difference, in grey levels
    height: np.ndarray  # of the one pixel, over the local noise
    skirt: np.ndarray  # of the one pixel, along the axis with less, over the local noise
    wider_skirt: np.ndarray  # along the other, of either sign

    @classmethod
    def joined(cls, parts: list["Shapes"]) -> "Shapes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def find_outliers(places: Places) -> Places:
    """The places that are hot pixels or cosmic rays: sharper than the optics allow."""
    if not len(places) or _is_plainly_sharp(places):
        return places.where(slice(0))
    batches = [places.where(slice(at, at + _BATCH)) for at in range(0, len(places), _BATCH)]
    if not any(_has_suspects(batch) for batch in batches):
        return places.where(slice(0))
    shapes = Shapes.joined(list(map(_shapes, batches)))
    found = shapes.is_outlier
    if found.any() and (skirt := _skirt_of_narrow_spots(shapes)):
        found = found & shapes.is_point & (shapes.wider_skirt + SKIRT_SIGNIFICANCE < skirt / 4 * shapes.height)
    elif found.any() and _is_drawing(places, shapes):
        found = np.zeros_like(found)
    elif found.any() and (detail := _sharp_detail(places, shapes)):
        found = found & (shapes.size > BEYOND_DETAIL * detail)
    return places.where(found)


def with_whole_lines(found: Places) -> Places:
    """A row or column that is mostly bad is bad throughout, even where the picture hides that."""
    height, width = found.view.shape
    rows = np.flatnonzero(np.bincount(found.rows, minlength=height) > width / 2)
    columns = np.flatnonzero(np.bincount(found.columns, minlength=width) > height / 2)
    lines = (rows[:, None] * width + np.arange(width), np.arange(height)[:, None] * width + columns)
    flat = np.unique(np.concatenate([found.rows * width + found.columns, *(line.ravel() for line in lines)]))
    return Places(found.view, *np.divmod(flat, width), found.noise)


def in_border_lines(found: Places) -> np.ndarray:
    """Which places lie in a whole line along the picture's edge. Cropping or an editor left that, and not a sensor."""
    is_border = np.zeros(len(found), bool)
    for at, count, length in zip((found.rows, found.columns), found.view.shape, found.view.shape[::-1], strict=True):
        is_border |= ((at == 0) | (at == count - 1)) & (np.bincount(at)[at] == length)
    return is_border


def _has_suspects(places: Places) -> bool:
    lines = places.lines()
    return bool(_stand_clear((lines - lines[..., RADIUS, None]) / places.noise, SIGNIFICANCE).any())


def _is_plainly_sharp(places: Places) -> bool:
    """Whether a sample shows a sharp picture, which then needs no full test."""
    if len(places) < _SAMPLE:
        return False
    shapes = _shapes(places.sample(_SAMPLE))
    return bool(shapes.is_sharp.sum() > max(_SHARP_BESIDE_OUTLIER * shapes.is_outlier.sum(), _SAMPLE / 50))


def _shapes(places: Places) -> Shapes:
    """How each place stands out from its neighbours, in units of the noise there."""
    lines, patches = places.lines(), places.patches(RADIUS - 1)
    curvatures = [np.abs(np.diff(patches, 2, axis)).reshape(len(places), -1) for axis in (1, 2)]
    # Along a bad line the differences are small and across it large, so each axis alone could mislead.
    noise = np.maximum(median(np.concatenate(curvatures, 1)) / MAD_PER_SIGMA, places.noise)
    lines = (lines - lines[..., RADIUS, None]) / noise[:, None]
    is_outlier = _stand_clear(lines, SIGNIFICANCE)
    sides = lines[..., RADIUS - 1] + lines[..., RADIUS + 1]
    span, rise = np.ptp(lines[..., 1:-1], axis=-1), np.abs(lines[..., 1] - lines[..., -2])
    bound = np.where(rise > span / 2, SHARP_STEP, SHARP_RIDGE) * span
    is_sharp = (np.abs(sides) > np.maximum(bound, SIGNIFICANCE)).any(0)
    is_point = (lines[..., RADIUS - 1 : RADIUS + 2].max(-1) <= 0).all(0) & (-sides > SIGNIFICANCE).all(0)
    size, skirts = np.abs(sides).max(0) * noise, _skirt(np.moveaxis(lines, -1, 0), RADIUS, RADIUS)
    return Shapes(is_outlier, is_point, is_sharp, size, -sides.mean(0) / 2, skirts.min(0), np.abs(skirts).max(0))


def _stand_clear(lines: np.ndarray, least_height: float) -> np.ndarray:
    """Whether each place is in a run, bright or dark, that stands so high over both its neighbours."""
    values = np.ascontiguousarray(np.moveaxis(np.stack([lines, -lines]), -1, 0), np.float32)
    runs, background = values[_RUNS], np.maximum(values[_RUNS[:, 0] - 1], values[_RUNS[:, -1] + 1])
    height = runs.min(1) - background
    is_flat = (height > LEAST_FLATNESS * (runs.max(1) - background)) | (np.ptp(_RUNS, axis=1) < 2).reshape(-1, 1, 1, 1)
    clear = (height > least_height) & (np.abs(_skirt(values, _RUNS[:, 0], _RUNS[:, -1])) < MOST_SKIRT * height)
    return np.asarray((clear & is_flat).any((0, 1, 2)))


def _skirt(values: np.ndarray, first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
    """How far a run's neighbours stand over the next pixels out. A slope does not affect it."""
    return np.asarray((values[first - 1] - values[first - 2] + values[last + 1] - values[last + 2]) / 2)


def _skirt_of_narrow_spots(shapes: Shapes) -> float:
    """The light beside real spots about a pixel wide, as a share of their height. 0 if there are none."""
    height, skirt = shapes.height[shapes.is_point], shapes.skirt[shapes.is_point]
    share, doubtful = skirt / height, shapes.is_outlier[shapes.is_point]
    narrow = (skirt > SKIRT_SIGNIFICANCE) & (share > NARROW_SKIRT) & (share < BROAD_SKIRT)
    broad = (skirt > SKIRT_SIGNIFICANCE) & (share >= BROAD_SKIRT)
    if narrow.sum() > max(LEAST_SPOT_SHARE * doubtful.sum(), broad.sum() / 2):
        return float(np.quantile(share[narrow], 0.25))
    # Too faint to tell one by one. The lesser of two noisy skirts is below zero on average, so above it means much.
    if doubtful.sum() > 2 * broad.sum() and np.median(skirt[doubtful]) * doubtful.sum() ** 0.5 > SKIRT_SIGNIFICANCE / 2:
        pooled = float(np.median(share[doubtful]))
        return pooled if pooled > NARROW_SKIRT else 0.0
    return 0.0


def _sharp_detail(places: Places, shapes: Shapes) -> float:
    """How strong the picture's own sharp detail is, or 0 if it has too little to cast doubt on the outliers."""
    width, steps = places.view.shape[1], np.arange(-2, 3)
    flat = places.rows * width + places.columns
    beside_outliers = np.isin(flat, flat[shapes.is_outlier][:, None] + (width * steps[:, None] + steps).ravel())
    detail = shapes.size[shapes.is_sharp & ~beside_outliers]
    return float(np.quantile(detail, 0.9)) if len(detail) > LEAST_DETAIL * shapes.is_outlier.sum() else 0.0


def _is_drawing(places: Places, shapes: Shapes) -> bool:
    height, width = places.view.shape
    strokes = places.where(shapes.is_outlier & ~shapes.is_point)
    flat = strokes.rows * width + strokes.columns
    joined = np.isin(flat[:, None] + [1, width - 1, width, width + 1], flat).any(1)
    whole = (np.bincount(strokes.rows, minlength=height) > width / 2)[strokes.rows]
    whole |= (np.bincount(strokes.columns, minlength=width) > height / 2)[strokes.columns]
    return bool((joined & ~whole).sum() > DRAWING_SHARE * height * width)
