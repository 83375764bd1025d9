"""Restoring a picture at one binning, in tiles that fade into each other."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur_cli import networks
from deblur_cli.image.fourier import frame_of
from deblur_cli.image.grid import outer_product
from deblur_cli.image.light import green_difference
from deblur_cli.image.mapped import paged
from deblur_cli.image.resampling import binned, enlarged
from deblur_cli.solvers.bank.filters import CELL, Bank
from deblur_cli.solvers.bank.photograph import Box, Photograph
from deblur_cli.solvers.tiles import Blocks

# The two small networks. One weighs a tile's bank in every place, and the other cleans the weighted result.
#
# `make weights` trains them, and `training/restorer/model.py` shows their layers.


class Readings(NamedTuple):
    """What the weigher says of each cell. White is 1, and lengths are in the tile's pixels."""

    removed: np.ndarray  # mean square of the change. For a change of least error, it is the expected fall in error
    left: np.ndarray  # mean squared error that is expected to remain
    unchanged: np.ndarray  # the weight of the input
    contrast: np.ndarray
    # Only the ladder gives the rest.
    log_radius: np.ndarray
    smear: np.ndarray  # the probability that the blur is a shake


class Restored(NamedTuple):
    change: np.ndarray  # what to add: colour, rows, columns
    readings: Readings

    def averaged_with(self, change: np.ndarray) -> "Restored":
        return self._replace(change=(self.change + change) / 2)


def weighed(
    bank: Bank, shape: tuple[int, ...], *, cleans: bool, run: Callable[..., list[np.ndarray]] = networks.run
) -> Restored:
    """The result for the tile of this shape, whose first axis is the colour."""
    weights, readings, contrast, features, coarse_features = run(
        "weigher", brightness=bank.brightness, changes=bank.changes, colour=bank.colour, hints=bank.hints
    )
    change = np.einsum("myx,myx->yx", enlarged(weights[1:], 4), bank.changes)[None]
    colour_change = np.einsum("myx,mcyx->cyx", enlarged(weights[1:], 2), bank.colour_changes)
    removed = binned(np.square(change[0]), CELL)
    if cleans:
        seen = {"contrast": contrast, "features": features, "coarse_features": coarse_features}
        residuals = run("cleaner", change=change, colour_change=colour_change, **seen)
        change, colour_change = change + residuals[0], colour_change + residuals[1]
    if shape[0] == 3:
        red, blue = enlarged(colour_change, 2)
        change = change + np.array([red, green_difference(red, blue), blue])
    log_left, log_radius, _, smear_odds = readings.clip(-20, 20)
    cell_contrast = binned(contrast[0], CELL // 2)
    cells = frame_of(tuple(math.ceil(length / CELL) for length in shape[1:]))
    said = Readings(
        removed=removed,
        left=np.exp(log_left) * cell_contrast**2,
        unchanged=binned(weights[0], CELL // 4),
        contrast=cell_contrast,
        log_radius=log_radius,
        smear=1 / (1 + np.exp(-smear_odds)),
    )
    return Restored(change[:, *frame_of(shape[1:])], Readings(*(values[cells] for values in said)))


def change_upside_down(bank: Bank, shape: tuple[int, ...], *, cleans: bool) -> np.ndarray:
    """The change, as the networks find it with the tile upside down. Its errors partly cancel those of `weighed`."""
    turned = Bank(*(values[..., ::-1, ::-1].copy() for values in bank))
    change = weighed(turned, (shape[0], *bank.brightness.shape[1:]), cleans=cleans).change
    return change[:, ::-1, ::-1][:, *frame_of(shape[1:])]


# Restoring a picture at one binning, in tiles that fade into each other.


CORE = 56  # cells: a tile's longest side, less its halo
HALO = 4  # cells, at the least


class Layer(NamedTuple):
    factor: int  # of binning
    change: np.ndarray  # colour, rows, columns
    readings: Readings


def tiling(shape: tuple[int, ...], halo: int = HALO, least: int = 1) -> Blocks:
    """The tiles for a picture of this shape, measured in cells. There are `least` along each axis, if they fit."""
    cells = tuple(math.ceil(length / CELL) for length in shape)
    counts = tuple(max(math.ceil((length - 2 * HALO) / CORE), min(least, length // (2 * halo)), 1) for length in cells)
    return Blocks(cells, counts, (halo, halo))


def layer_of(picture: Photograph, factor: int, tiles: Blocks, restore: Callable[[Box], Restored]) -> Layer:
    """The layer that `restore` gives. It takes a box of binned pixels."""
    workspace, shape = picture.workspace, picture.shape(factor)
    change = workspace.zeros((picture.colours, *shape), np.float32)
    readings = np.zeros((len(Readings._fields), *tiles.shape), np.float32)
    picture.prepare(factor)
    waiting, at_once = list(tiles.each()), 2 * workspace.threads
    step = workspace.stepper(len(waiting))
    for first in range(0, len(waiting), at_once):
        batch = waiting[first : first + at_once]
        boxes = [_in_pixels(cells, shape) for cells, _ in batch]
        results = workspace.map(restore, boxes)
        # They are added in a fixed order, so that the sums do not depend on the count of threads.
        for (cells, fades), box, (tile_change, said) in paged(zip(batch, boxes, results, strict=True), change):
            fade = outer_product([_for_pixels(along, run) for along, run in zip(fades, box, strict=True)], np.float32)
            change[:, *box] += fade * tile_change
            readings[:, *cells] += outer_product(fades, np.float32) * np.array(said)
            step()
    networks.release()
    return Layer(factor, change, Readings(*readings))


def _in_pixels(cells: Box, shape: tuple[int, ...]) -> Box:
    return tuple(
        slice(CELL * run.start, min(CELL * run.stop, length)) for run, length in zip(cells, shape, strict=True)
    )


def _for_pixels(fade: np.ndarray, run: slice) -> np.ndarray:
    return np.interp((np.arange(run.stop - run.start) + 0.5) / CELL - 0.5, np.arange(len(fade)), fade)
