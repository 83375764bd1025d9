"""Restoring a picture at one binning, in tiles that fade into each other."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur_cli import networks
from deblur_cli.arrays.grid import outer_product
from deblur_cli.arrays.mapped import paged
from deblur_cli.solvers.bank.filters import CELL
from deblur_cli.solvers.bank.network import Readings, Restored
from deblur_cli.solvers.bank.picture import Box, Picture
from deblur_cli.solvers.tiles import Blocks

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


def layer_of(picture: Picture, factor: int, tiles: Blocks, restore: Callable[[Box], Restored]) -> Layer:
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
        for (cells, fades), box, (own, said) in paged(zip(batch, boxes, results, strict=True), change):
            fade = outer_product([_for_pixels(along, run) for along, run in zip(fades, box, strict=True)], np.float32)
            change[:, *box] += fade * own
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
