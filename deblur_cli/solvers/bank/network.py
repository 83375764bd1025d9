"""The two small networks. One weighs a tile's bank in every place, and the other cleans the weighted result.

`make weights` trains them, and `training/restorer/model.py` shows their layers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur_cli import networks
from deblur_cli.arrays.fourier import frame_of
from deblur_cli.arrays.light import green_difference
from deblur_cli.arrays.resizing import binned, enlarged
from deblur_cli.solvers.bank.filters import CELL, Bank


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
