"""The radial power spectral density (PSD): the periodogram averaged over rings of equal log frequency."""

from dataclasses import dataclass

import numpy as np

from deblur_cli.arrays.grid import Grid, radius
from deblur_cli.arrays.periodogram import Periodogram

STEP = 0.125  # width of a ring in ln(frequency)
_LEAST_COUNT = 8  # the innermost rings are merged until they hold this many coefficients


@dataclass(frozen=True)
class RadialPsd:
    """Frequencies are in radians per pixel, and power is per coefficient, in squared grey levels."""

    frequency: np.ndarray
    count: np.ndarray
    power: np.ndarray
    # For each cell of the `Periodogram`, flattened. The mean has no weight.
    cell_ring: np.ndarray
    cell_weight: np.ndarray
    cell_frequency: np.ndarray

    @classmethod
    def of(cls, power: Periodogram, grid: Grid) -> "RadialPsd":
        w = radius(power.frequencies).ravel() * grid.pixel
        count, energy = (np.where(w > 0, values.ravel(), 0) for values in (power.count, power.energy))
        log_w = np.log(np.maximum(w, w[w > 0].min()))
        fine = ((log_w - log_w.min()) / STEP).astype(np.intp)
        ring = _merge_thin(np.bincount(fine, count))[fine]
        total = np.bincount(ring, count)
        weight = count / total[ring]
        return cls(np.exp(np.bincount(ring, weight * log_w)), total, np.bincount(ring, energy) / total, ring, weight, w)

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean in each ring of a quantity given on the cells."""
        return np.bincount(self.cell_ring, self.cell_weight * values.ravel())


@dataclass(frozen=True)
class Bands:
    """Coefficients grouped by ring and by psi, so that a kernel need not be round."""

    ring: np.ndarray
    frequency: np.ndarray  # radians per pixel
    count: np.ndarray
    psi2: np.ndarray
    power: np.ndarray


def _merge_thin(counts: np.ndarray) -> np.ndarray:
    labels, label, held = np.empty(len(counts), np.intp), 0, 0.0
    for index, count in enumerate(counts.tolist()):
        labels[index], held = label, held + count
        if held >= _LEAST_COUNT:
            label, held = label + 1, 0.0
    return np.minimum(labels, max(label - 1, 0))
