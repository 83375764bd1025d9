"""The camera and the ground, from the image. Variance = gain (level - offset), where the offset absorbs read noise.

The photon-transfer method: Janesick, Scientific Charge-Coupled Devices (2001).
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import median
from deblur_cli.arrays.sections import Section

_SIDE, _CELL = 512, 3
_LEVELS, _LEAST_IN_LEVEL = 14, 60
_CLIPPED = 12.0  # a squared difference this far over its level's is picture, not noise
GROUND_SHARE = 0.05  # of the frame, which the darkest ground is taken to cover
FEWEST_PHOTONS = -3.0
LEAST_RISE = 0.15  # least growth of the variance over the picture's range, so that even noise has a finite offset


class Camera(NamedTuple):
    gain: float  # grey levels a photon
    offset: float

    def photons(self, levels: np.ndarray) -> np.ndarray:
        """Read noise leaves a few below zero. Clipping those would add light."""
        return np.maximum((levels - self.offset) / self.gain, FEWEST_PHOTONS).astype(np.float32, copy=False)


class NoiseCurve(NamedTuple):
    """The variance at several levels, from dark to bright."""

    levels: np.ndarray
    variances: np.ndarray
    counts: np.ndarray
    mean_variance: float

    @classmethod
    def of(cls, sections: list[Section]) -> "NoiseCurve":
        level, noise = (np.concatenate(parts) for parts in zip(*map(_levels_and_noise, sections), strict=True))
        order = np.argsort(level)
        # Ever smaller shares towards the bright end, where a dark scene has few pixels but the most to tell.
        above = np.geomspace(len(order), min(_LEAST_IN_LEVEL, len(order)), _LEVELS).astype(int)
        parts = [
            part
            for part in np.split(order, len(order) - above[1:])
            if len(part) >= min(len(order), _LEAST_IN_LEVEL / 2)
        ]
        rows = [(level[part].mean(), _clipped_mean(noise[part]), len(part)) for part in parts]
        levels, variances, counts = np.array(rows).T
        return cls(levels, variances, counts, float(np.average(variances, weights=counts)))

    @property
    def rise(self) -> float:
        """How many times noisier the bright parts are than the ground, in variance."""
        return float(median(self.variances[-5:]) / max(self.variances[0], 1e-300))

    def camera(self, noise_std: float, gain: float | None = None) -> Camera:
        """Scaled to at least `noise_std` on average, since correlated noise hardly shows from pixel to pixel."""
        variances = self.variances + 1e-6 * noise_std**2 + 1e-300
        if gain is None:
            variances = variances * max(1, noise_std**2 / max(self.mean_variance, variances.min()))
            rises, spans = variances[1:] - variances[0], self.levels[1:] - self.levels[0]
            # The lower quartile of the slopes: where the picture is steep, some of it leaks into the noise.
            slopes = np.sort((rises / np.maximum(spans, 1e-300))[spans > 0.15 * spans.max(initial=0)])
            least = LEAST_RISE * variances[0] / (spans.max(initial=0) or variances[0] ** 0.5)
            gain = float(max(slopes[len(slopes) // 3] if len(slopes) else 0, least))
        return Camera(gain, float(self.levels[0] - variances[0] / gain))


def _levels_and_noise(section: Section) -> tuple[np.ndarray, np.ndarray]:
    """For each known pixel: the local mean, and the square of a difference that passes white noise alone."""
    box = section.busiest((min(_SIDE, section.shape[0]), min(_SIDE, section.shape[1])))[0]
    values, hidden = np.pad(section.binned(box), 1, "reflect"), np.pad(section.hidden(box), 1)
    known = ~_cell_sums(hidden)
    return (_cell_sums(values) / _CELL**2)[known], ((np.diff(np.diff(values, 2, 0), 2, 1) / 6) ** 2)[known]


def _cell_sums(values: np.ndarray) -> np.ndarray:
    rows = values[:-2] + values[1:-1] + values[2:]
    return np.asarray(rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:])


def _clipped_mean(squares: np.ndarray) -> float:
    return float(np.minimum(squares, _CLIPPED * squares.mean()).mean())


def ground_level(cells: np.ndarray, noise_std: float) -> float:
    """Of the darkest part that is not a speck. `cells` are local means, whose own noise is `noise_std`."""
    level = float(np.quantile(cells, GROUND_SHARE))
    # Climb to the middle of that ground's scatter, and no further.
    for _ in range(4):
        level = (
            float(cells[np.abs(cells - level) <= 2 * noise_std].mean())
            if noise_std > 0 and (np.abs(cells - level) <= 2 * noise_std).any()
            else level
        )
    return min(level, float(np.quantile(cells, GROUND_SHARE)) + 1.65 * noise_std)
