"""A small network that says how much of a change was right. It scores results, and never draws any part of one.

With input g, result u and truth t, let d = u - g and share = <t - g, d> / <d, d>. The squared error falls by
<d, d> (2 share - 1), so a change does harm exactly when its share is under 1/2. Convolutions predict the share and the
errors of g and u in each cell of 8 x 8 pixels. Dense layers turn their sums, and facts about the spectrum, into a
score. `make weights` trains them.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deblur_cli import networks
from deblur_cli.measure.evidence import BlurOdds, Score
from deblur_cli.networks.cells import (
    CELL,
    QUIET,
    cell_means,
    smoothed,
    whole_cells,
)

BLURS = "none", "round", "directional"
OUTPUTS = 2 + len(BLURS)
_TINY = 1e-12


class View(NamedTuple):
    """One plane, ready for the network. Energies are means over each cell, in units of the input's variance."""

    pixels: np.ndarray  # rows, columns, and the input's detail and the change over their local RMS
    scale: np.ndarray  # the energy that they were divided by
    detail: np.ndarray
    change: np.ndarray

    @classmethod
    def of(cls, data: np.ndarray, change: np.ndarray, unit: float) -> "View":
        data, change = (whole_cells(values / unit).astype(np.float32) for values in (data - data.mean(), change))
        detail = data - smoothed(cell_means(data))
        energies = cell_means(detail**2), cell_means(change**2)
        scale = smoothed(np.add(*energies)) + np.float32(QUIET * np.add(*energies).mean() + _TINY)
        return cls(np.stack([detail, change], -1) / np.sqrt(scale)[..., None], cell_means(scale), *energies)


def score(views: Sequence[View], facts: Sequence[float], folder: Path = networks.FOLDER) -> Score:
    """The score of one result, from its views and from facts about its spectrum."""
    return score_of(judged(views, facts, folder)[:OUTPUTS])


def judged(views: Sequence[View], facts: Sequence[float], folder: Path = networks.FOLDER) -> np.ndarray:
    """The outputs of the dense layers, and then their inputs."""
    values = summary(views, facts, folder)
    return np.concatenate([networks.run("scorer", folder, values=values)[0], values])


def score_of(outputs: np.ndarray) -> Score:
    """The score that a network's outputs stand for: the gain's asinh, and log odds."""
    gain, odds, *blur = outputs.tolist()
    chances = np.exp(np.subtract(blur, max(blur)))
    return Score(float(np.sinh(gain)), float(1 + np.tanh(odds / 2)) / 2, BlurOdds(*(chances / chances.sum()).tolist()))


def summary(views: Sequence[View], facts: Sequence[float], folder: Path = networks.FOLDER) -> np.ndarray:
    """The input of the dense layers: what the convolutions find in the views, and then the facts."""
    outputs = [networks.run("scorer_cells", folder, pixels=view.pixels.astype(np.float32))[0] for view in views]
    return np.concatenate([pooled(views, outputs), facts]).astype(np.float32)


def pooled(views: Sequence[View], outputs: Sequence[np.ndarray]) -> np.ndarray:
    """Sums over the cells of all views, as ratios that do not depend on the size or the contrast.

    A cell's outputs are the share, the two log errors over `View.scale`, the log odds of `BLURS`, and the features.
    """
    cells = np.concatenate([output.reshape(-1, output.shape[-1]) for output in outputs]).astype(np.float64)
    scale, detail, change = (np.concatenate([view[at].ravel() for view in views]) + _TINY for at in (1, 2, 3))
    before, after = scale @ np.exp(np.minimum(cells[:, 1:3], 8))
    share = np.average(cells[:, 0], weights=change)
    each = [
        np.average(output[..., 0], weights=view.change + _TINY) for view, output in zip(views, outputs, strict=True)
    ]
    return np.array(
        [
            share,
            min(each),
            np.average(cells[:, 0] < 0.5, weights=change),
            np.average(cells[:, 0], weights=change / scale),
            np.arcsinh(10 * (2 * share - 1) * change.sum() / before),
            *np.log(np.array([after, change.sum(), detail.sum()]) / before + 1e-4),
            np.log(change.sum() ** 2 / (change @ change)),  # how many cells carry the change
            *detail / detail.sum() @ cells[:, 3:],
            *change / change.sum() @ cells[:, 3:],
            *regularities(views[0]),
        ]
    )


def regularities(view: View) -> np.ndarray:
    """Logs of what repeats across the whole view, which no cell can see.

    In the change: the shares of stripes, and of a few waves. In the input: how far the curvature ripples from line to
    line, with the period of JPEG's blocks, and with any other, as after enlarging (Gallagher, CRV 2005).
    """
    detail, change = np.moveaxis(view.pixels.astype(np.float32), -1, 0)
    power = np.abs(np.fft.rfft2(change * np.sqrt(view.scale).repeat(CELL, 0).repeat(CELL, 1))) ** 2
    stripes, waves = max(power[0].sum(), power[:, 0].sum() / 2), np.partition(power, -CELL, None)[-CELL:].sum()
    ripples = []
    for lines in (detail, detail.T):
        curvature = np.abs(np.diff(lines, 2, axis=0)).mean(1)
        height = np.abs(np.fft.rfft(curvature / (curvature.mean() + _TINY) - 1, len(lines))) / len(lines)
        blocks = np.s_[:: len(lines) // CELL]
        height[: blocks.step] = 0  # the scene's own
        ripples.append([height[blocks].max(), np.delete(height, blocks).max()])
    return np.log(np.array([*np.array([stripes, waves]) / (power.sum() + _TINY), *np.min(ripples, 0)]) + 1e-3)
