"""Missed focus at any scale. The ladder is tried on ever finer binnings, and each result joins the next one's bank."""

import math
from collections.abc import Iterator

import numpy as np

from deblur_cli.image.resampling import enlarged
from deblur_cli.solvers.bank.filters import CELL, Bank, Hints, ladder_bank
from deblur_cli.solvers.bank.layers import Layer, Readings, Restored, change_upside_down, layer_of, tiling, weighed
from deblur_cli.solvers.bank.photograph import Box, Photograph

FACTORS = 16, 8, 4, 2, 1
LEAST_SIDE = 48  # binned pixels
SURVEY_PIXELS = 1_500_000  # at most, in the finest binning that a survey needs
WIDEST = 10.0  # pixels of radius: a tile is left to the coarser binnings if nearly all of its blur is wider
BOTH_WAYS = 2  # from this binning on, a second run of the networks costs little
LEAST_SHARE = 0.05  # of a tile's contrast, for "nearly all"


def survey_factor(shape: tuple[int, ...]) -> int:
    return min((factor for factor in FACTORS if math.prod(shape) / factor**2 <= SURVEY_PIXELS), default=FACTORS[0])


def ladder_layer(picture: Photograph, *, cleans: bool, finest: int = 1, start: Layer | None = None) -> Layer:
    """The layer at this binning, or at the last that is of use. It may go on from a coarser one."""
    layer = start
    for factor in _factors(picture, finest):
        if not layer or (2 * factor == layer.factor and _is_of_use(layer, picture)):
            layer = _finer_layer(picture, factor, layer, cleans)
    assert layer, "the finest binning is always tried"
    return layer


def radii_of(layer: Layer) -> np.ndarray:
    """The radius of the blur in each cell, in the picture's own pixels."""
    return np.asarray(layer.factor * np.exp(layer.readings.log_radius))


def handed_down(coarser: Layer, box: Box) -> Restored:
    """A box of the layer at twice its size. The box and the radii are in the finer pixels."""
    cells = tuple(slice(run.start // CELL, math.ceil(run.stop / CELL)) for run in box)
    return Restored(enlarged(coarser.change, 2, box, smooth=False), _finer_readings(coarser, cells))


def bank_after(before: Restored | None, colours: np.ndarray) -> Bank:
    """The ladder's bank for a tile, with what a coarser binning handed down."""
    if not before:
        return ladder_bank(colours, Hints(True))
    return ladder_bank(colours, Hints(True, True, before.readings.log_radius, before.readings.smear), before.change)


def _factors(picture: Photograph, finest: int) -> Iterator[int]:
    return (at for at in FACTORS if at == finest or (at > finest and min(picture.shape(at)) >= LEAST_SIDE))


def _is_of_use(coarser: Layer, picture: Photograph) -> bool:
    """Whether a finer binning would have any tile to restore."""
    tiles = tiling(picture.shape(coarser.factor // 2)).each()
    return any(_has_narrow_blur(_finer_readings(coarser, cells)) for cells, _ in tiles)


def _has_narrow_blur(readings: Readings) -> bool:
    return bool(np.average(readings.log_radius < math.log(WIDEST), weights=readings.contrast) > LEAST_SHARE)


def _finer_readings(coarser: Layer, cells: Box) -> Readings:
    readings = Readings(*(enlarged(values[None], 2, cells)[0] for values in coarser.readings))
    return readings._replace(log_radius=readings.log_radius + np.float32(math.log(2)))


def _finer_layer(picture: Photograph, factor: int, coarser: Layer | None, cleans: bool) -> Layer:
    """The layer at this binning. Only parts with a narrow blur are restored again."""

    def restore(box: Box) -> Restored:
        before = handed_down(coarser, box) if coarser else None
        if before and not _has_narrow_blur(before.readings):
            return before
        colours = picture.part(box, factor)
        bank = bank_after(before, colours)
        restored = weighed(bank, colours.shape, cleans=cleans)
        if cleans and factor >= BOTH_WAYS:
            return restored.averaged_with(change_upside_down(bank, colours.shape, cleans=True))
        return restored

    return layer_of(picture, factor, tiling(picture.shape(factor)), restore)
