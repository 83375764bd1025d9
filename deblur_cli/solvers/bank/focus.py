"""Missed focus at any scale. The ladder is tried on ever finer binnings, and their results are joined in every place.

A change of least squared error lowers that error by its own mean square. So a binning counts by that,
but for less where the blur lies at the wide end of its ladder: on real lenses it then changes too much.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.fourier import smooth_step
from deblur_cli.arrays.resizing import enlarged
from deblur_cli.solvers.bank.filters import ladder
from deblur_cli.solvers.bank.layers import Layer, layer_of, tiling
from deblur_cli.solvers.bank.network import CELL, Readings, restore_tile
from deblur_cli.solvers.bank.picture import Box, Picture

FACTORS = 8, 4, 3, 2, 1
LEAST_SIDE = 64  # binned pixels
SURVEY_PIXELS = 1_500_000  # at most, in the finest binning that a survey needs
WIDEST = 6.5  # pixels of radius: a tile is left to the coarser binnings if nearly all of its blur is wider
LEAST_SHARE = 0.05  # of a tile's contrast, for "nearly all"
SMOOTHING = 2.0  # cells, of the readings that the binnings are weighed by
HALF_TRUSTED = 4.5  # pixels of radius, at which a binning counts half
WELL_READ = 4.0, 8.0  # pixels of radius, between which a binning's own reading gives way to the coarser one's


def survey_factor(shape: tuple[int, ...]) -> int:
    return min((factor for factor in FACTORS if math.prod(shape) / factor**2 <= SURVEY_PIXELS), default=FACTORS[0])


def ladder_layer(picture: Picture, *, cleans: bool, finest: int = 1, start: Layer | None = None) -> Layer:
    """The joined layer, down to this binning or to the last that is of use. It may go on from a coarser one."""
    layer = start
    for factor in _factors(picture, finest):
        if not layer or (factor < layer.factor and _is_of_use(layer, factor, picture)):
            layer = _joined(picture, factor, layer, cleans)
    assert layer, "the finest binning is always tried"
    return layer


def radii_of(layer: Layer) -> np.ndarray:
    """The radius of the blur in each cell, in the picture's own pixels."""
    return np.asarray(layer.factor * np.exp(layer.readings.log_radius))


def _factors(picture: Picture, finest: int) -> Iterator[int]:
    return (at for at in FACTORS if at == finest or (at > finest and min(picture.shape(at)) >= LEAST_SIDE))


def _is_of_use(coarser: Layer, factor: int, picture: Picture) -> bool:
    readings = _readings_at(coarser, factor, picture)
    tiles = tiling(picture.shape(factor)).each()
    return any(_has_narrow_blur(Readings(*readings[:, *cells])) for cells, _ in tiles)


def _has_narrow_blur(readings: Readings) -> bool:
    return bool(np.average(readings.log_radius < math.log(WIDEST), weights=readings.contrast) > LEAST_SHARE)


def _readings_at(coarser: Layer, factor: int, picture: Picture) -> np.ndarray:
    """The layer's readings on the cells of a finer binning, and in its pixels."""
    ratio, cells = coarser.factor / factor, tuple(slice(0, count) for count in tiling(picture.shape(factor)).shape)
    readings = coarser.readings._replace(log_radius=coarser.readings.log_radius + np.float32(math.log(ratio)))
    return enlarged(np.array(readings), ratio, cells)


def _joined(picture: Picture, factor: int, coarser: Layer | None, cleans: bool) -> Layer:
    all_before = _readings_at(coarser, factor, picture) if coarser else np.empty(0)

    def restore(box: Box) -> tuple[np.ndarray, Readings]:
        if not coarser:
            return _on_the_ladder(picture.part(box, factor), cleans)
        cells = tuple(slice(run.start // CELL, math.ceil(run.stop / CELL)) for run in box)
        old, before = (
            enlarged(coarser.change, coarser.factor / factor, box, smooth=False),
            Readings(*all_before[:, *cells]),
        )
        if not _has_narrow_blur(before):
            return old, before
        new, now = _on_the_ladder(picture.part(box, factor), cleans)
        share, readings = _weighed(before, now)
        return old + enlarged(share[None], CELL)[:, : old.shape[1], : old.shape[2]] * (new - old), readings

    return layer_of(picture, factor, tiling(picture.shape(factor)), restore)


def _on_the_ladder(colours: np.ndarray, cleans: bool) -> tuple[np.ndarray, Readings]:
    change, readings = restore_tile(colours, ladder(), cleans=cleans)
    removed, log_radius = ndimage.gaussian_filter([readings.removed, readings.log_radius], (0, SMOOTHING, SMOOTHING))
    return change, readings._replace(say=removed / (1 + (np.exp(log_radius) / HALF_TRUSTED) ** 4))


def _weighed(before: Readings, now: Readings) -> tuple[np.ndarray, Readings]:
    """The finer binning's share of the change in each cell, and the readings of both together."""
    share = now.say / (before.say + now.say + np.float32(1e-30))
    is_read = np.float32(smooth_step((WELL_READ[1] - np.exp(now.log_radius)) / (WELL_READ[1] - WELL_READ[0])))
    read = Readings(*(earlier + is_read * (other - earlier) for earlier, other in zip(before, now, strict=True)))
    return np.asarray(share), read._replace(
        removed=before.removed + share * (now.removed - before.removed),
        say=before.say + now.say,
        left=now.left,
        unchanged=np.minimum(before.unchanged, now.unchanged),
    )
