"""The periodogram, summed over small cells of frequency: all that a rule for beta needs of the image.

Cells are cut along each axis separately, so they serve any kernel, round or not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur_cli.image.grid import Grid, outer_product
from deblur_cli.image.workspace import Workspace
from deblur_cli.mollify import Frequencies


@dataclass(frozen=True)
class Periodogram:
    frequencies: Frequencies  # of the cells' centres
    count: np.ndarray  # coefficients in each cell
    energy: np.ndarray  # their summed squares, in grey levels

    def __add__(self, other: "Periodogram") -> "Periodogram":
        return replace(self, count=self.count + other.count, energy=self.energy + other.energy)

    def at_zero_depth(self) -> "Periodogram":
        """The periodogram of the image's mean along its first axis."""
        return Periodogram([self.frequencies[0][:1], *self.frequencies[1:]], self.count[:1], self.energy[:1])


class Cells:
    """Runs of coefficients along each axis: single ones at low frequency, then a few percent wide."""

    def __init__(self, frequencies: Frequencies, grid: Grid) -> None:
        per_e_fold = {1: 64, 2: 24, 3: 12}.get(len(frequencies), 4)
        self.starts = [
            _run_starts(w * n * step / np.pi, per_e_fold)
            for w, n, step in zip(frequencies, grid.shape, grid.spacing, strict=True)
        ]
        self.lengths = [np.diff(starts, append=len(w)) for starts, w in zip(self.starts, frequencies, strict=True)]
        self.centres = [
            np.add.reduceat(w, starts) / n for w, starts, n in zip(frequencies, self.starts, self.lengths, strict=True)
        ]

    def sum_squares(self, block: np.ndarray, workspace: Workspace) -> np.ndarray:
        """The squares, summed over every axis but the second. Along that, the block may be one strip of many."""

        if block.ndim == 2 and block.size <= 1 << 19:  # a loop over the runs would take longer than the sums
            runs_of = np.repeat(np.eye(len(self.starts[0]), dtype=block.dtype), self.lengths[0], 1)
            return np.asarray(runs_of @ (block * block), np.float64)

        def one_run(run: tuple[int, int]) -> np.ndarray:
            rows = block[run[0] : run[0] + run[1]]
            total = np.einsum("i...,i...->...", rows, rows)
            for axis in range(1, total.ndim):
                total = np.add.reduceat(total, self.starts[axis + 1], axis)
            return total

        runs = zip(self.starts[0].tolist(), self.lengths[0].tolist(), strict=True)
        return np.array((workspace if block.size > 1 << 21 else workspace.single()).map(one_run, runs), np.float64)

    def periodogram(self, strips: Sequence[np.ndarray]) -> Periodogram:
        energy = strips[0] if strips[0].ndim == 1 else np.add.reduceat(np.concatenate(strips, 1), self.starts[1], 1)
        return Periodogram(self.centres, outer_product(self.lengths), energy)


def _run_starts(order: np.ndarray, per_e_fold: int) -> np.ndarray:
    size = np.round(np.abs(order), 6)
    stretched = np.where(size <= per_e_fold, size, per_e_fold * (1 + np.log(np.maximum(size, 1) / per_e_fold)))
    return np.flatnonzero(np.diff(np.sign(order) * np.floor(stretched), prepend=math.inf))
