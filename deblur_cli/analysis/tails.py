"""A small network that says how likely each heat kernel is, by the edges and spots of a picture.

A spectrum can hardly tell heavy tails from a scene's own power law. An edge can: under a Gaussian it ends, and under
heavy tails it goes on rising far from its middle. `make weights` trains the network.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deblur_cli import networks
from deblur_cli.analysis.widths import TAIL_STRETCH
from deblur_cli.image.sections import Section, Turn
from deblur_cli.networks.cells import QUIET, cell_means, smoothed, whole_cells

TAUS = 1.0, 0.7, 0.5
WIDTHS = 0.5, 5.0  # pixels: the network knows blurs that look like Gaussians between these
OUTPUTS = 3 * len(TAUS) + 1  # for each tau the log odds, the log sigma and its log doubt; and the cell's log weight
MOST_WEIGHT = 5.0  # of that log weight, either way
SIDE = 384  # binned pixels that are read, at most
LEAST_SIDE = 64
WIDEST = 3.5  # pixels are binned until the blur is no wider than this


class Shown(NamedTuple):
    """One plane, ready for the network."""

    pixels: np.ndarray  # rows, columns, and the detail and the height over the darkest part, by the local contrast
    contrast: np.ndarray  # of each cell

    @classmethod
    def of(cls, plane: np.ndarray) -> "Shown":
        values = whole_cells((plane - plane.mean()) / (plane.std() or 1)).astype(np.float32)
        means = cell_means(values)
        detail = values - smoothed(means)
        energy = cell_means(detail**2) + np.float32(1e-12)
        scale = np.sqrt(smoothed(energy) + QUIET * energy.mean())
        return cls(np.stack([detail / scale, np.arcsinh((values - means.min()) / scale) / 2], -1), np.sqrt(energy))


class Reading(NamedTuple):
    """For each of `TAUS`: its probability, and the middle and the spread of the log of sigma."""

    chance: np.ndarray
    log_sigma: np.ndarray
    doubt: np.ndarray

    def chance_of(self, tau: float) -> float:
        return _between(self.chance, tau)

    def width_at(self, tau: float) -> float:
        """The likeliest sigma, if the blur has this tau."""
        return math.exp(_between(self.log_sigma, tau) + TAIL_STRETCH * math.log(max(min(TAUS) / tau, 1)))

    def doubt_at(self, tau: float) -> float:
        return _between(self.doubt, tau)


def _between(values: np.ndarray, tau: float) -> float:
    return float(np.interp(tau, TAUS[::-1], values[::-1]))


def read(plane: np.ndarray, folder: Path = networks.FOLDER) -> Reading:
    """What the network reads in this plane. Widths are in its pixels."""
    shown = Shown.of(plane)
    cells = networks.run("tails", folder, pixels=shown.pixels)[0][..., :OUTPUTS].reshape(-1, OUTPUTS)
    say = shown.contrast.ravel() * np.exp(cells[:, -1].clip(-MOST_WEIGHT, MOST_WEIGHT))
    odds, log_sigma, log_doubt = np.average(cells[:, :-1], 0, say).astype(float).reshape(3, -1)
    chance = np.exp(odds - odds.max())
    return Reading(chance / chance.sum(), log_sigma, np.exp(log_doubt))


def read_section(section: Section, width: float) -> Reading | None:
    """The reading of its busiest part, for a blur of about this many pixels. None if it is too small."""
    factor = math.ceil(width / WIDEST)
    if min(section.shape) // factor < LEAST_SIDE:
        return None
    plane = section.binned(section.busiest_box(SIDE, factor), factor)
    reading = read(Turn.to_standard(plane).apply(plane))
    return reading._replace(log_sigma=reading.log_sigma + math.log(factor))
