"""Fitting the radial PSD with a blurred scene and noise.

The model is power = scene * psi^(2 k) + noise. The scene is near a power law and the noise near flat, but both
may bend, so that JPEG history, correlated noise and border errors count as noise. The exponent k is near 1 and
takes up an error in the kernel's width. Gauss-Newton finds the most probable curves in log-log coordinates.
For the scene's power law: Field, J. Opt. Soc. Am. A 4, 2379 (1987).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur_cli.image.grid import Grid, radius
from deblur_cli.image.periodogram import Periodogram

# The radial power spectral density (PSD): the periodogram averaged over rings of equal log frequency.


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


# Fitting the radial PSD with a blurred scene and noise.


TINY = 1e-300
SCENE_SCATTER = 0.05  # variance of a scene's ln(power) from ring to ring, beyond sampling
_NOISE_SCATTER = 0.001  # the same for noise, which is far more even
_NOISE_STIFFNESS = (5.0, 1.6)  # weights on the squared first and second derivatives
_SCENE_BENDING = 0.3
_SEAM_LEVEL = -7.0  # mean of ln(border error / scene) where the blur sets in
_SEAM_WEIGHT = 0.5  # 1 / variance of the same


@dataclass(frozen=True)
class Prior:
    slope: float  # the scene's power falls as w^-slope
    slope_weight: float
    exponent_weight: float  # 1 / variance of ln k
    grainy: bool = True  # start by counting as noise whatever the blur should have blocked
    seam_level: float = _SEAM_LEVEL


class PsdFit(NamedTuple):
    """For each ring that was fitted. Signal, noise and border add up to the smooth curve through the measured power."""

    scene: np.ndarray  # before the blur
    signal: np.ndarray  # after it
    noise: np.ndarray
    border: np.ndarray
    exponent: float
    cost: float  # -2 ln(probability), comparable between fits to the same rings


def fit_psd(rings: RadialPsd, log_psi2: np.ndarray, prior: Prior, floor: float, band: slice = slice(None)) -> PsdFit:
    """The split of the spectrum into scene and noise. Power under `floor` is taken as rounding error."""
    x, count, log_psi2 = np.log(rings.frequency[band]), rings.count[band], log_psi2[band]
    y, n = np.log(rings.power[band] + floor + TINY), len(x)
    stiffness = np.zeros((2 * n + 2, 2 * n + 2))
    stiffness[:n, :n] = _roughness(x, prior.slope_weight, _SCENE_BENDING)
    stiffness[n:-2, n:-2] = _roughness(x, *_NOISE_STIFFNESS)
    stiffness[-2, -2], stiffness[-1, -1] = _SEAM_WEIGHT, prior.exponent_weight
    covariance = np.linalg.inv(stiffness + 0.01 * np.eye(2 * n + 2))  # damped
    passed = (log_psi2 > -2.5) | (np.arange(n) < 2)
    level = np.average((y + prior.slope * x - log_psi2)[passed], weights=np.minimum(count, 100)[passed])
    # The kink where the image meets its mirror image: nothing where psi is 1, then a power law.
    knee = x[passed].max()
    seam = level - prior.slope * knee - 5 * (x - knee) + 2 * np.log(1e-9 - np.expm1(log_psi2 / 2)) + prior.seam_level
    # The unknowns: ln(scene w^slope) and ln(noise) in each ring, the seam's strength, and ln k.
    counted = count >= min(100, count.max())
    blocked = prior.grainy & counted & ~passed & (y > level - prior.slope * x + 0.6 * log_psi2 + 2)
    start_noise = np.maximum.accumulate(np.where(blocked, y, y[counted].min() - 0.1)[::-1])[::-1]
    state = np.concatenate([np.full(n, level), start_noise, [0, 0]])
    jacobian, ring = np.zeros((n, 2 * n + 2)), np.arange(n)
    for steps_left in range(24, -1, -1):
        blur = log_psi2 * np.exp(state[-1])
        parts = np.array([state[:n] - prior.slope * x + blur, state[n:-2], seam + state[-2]])
        model = np.logaddexp.reduce(parts)
        shares = np.exp(parts - model)
        weight = 1 / (2 / count + SCENE_SCATTER * shares[0] ** 2 + _NOISE_SCATTER)
        jacobian[ring, ring], jacobian[ring, ring + n], jacobian[:, -2] = shares
        jacobian[:, -1] = shares[0] * blur
        # By Woodbury's identity, which leaves a system of half the size.
        reach, step = jacobian @ covariance, -covariance @ (stiffness @ state)
        system = reach @ jacobian.T
        system[ring, ring] += 1 / weight
        step += np.linalg.solve(system, y - model - jacobian @ step) @ reach
        size = max(np.abs(step).max(), 6 * abs(step[-1]))
        if size < 0.03 or not steps_left:
            break
        state += step / max(1, size / 2)
    cost = state @ stiffness @ state + weight @ (y - model) ** 2 - np.log(weight).sum()
    signal, noise, border = np.exp(parts)
    return PsdFit(np.exp(parts[0] - blur), signal, noise, border, float(np.exp(state[-1])), float(cost))


def _roughness(x: np.ndarray, first: float, second: float) -> np.ndarray:
    """The quadratic form of first * integral(f'^2) + second * integral(f''^2)."""
    gaps = np.diff(x)[:, None]
    middles = (gaps[1:] + gaps[:-1]) / 2
    slope = np.diff(np.eye(len(x)), axis=0) / gaps
    bend = np.diff(slope, axis=0) / middles
    return first * slope.T @ (gaps * slope) + second * bend.T @ (middles * bend)
