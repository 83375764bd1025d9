"""A disc's radius and lighting, from the rings of zeros that it leaves in the spectrum.

The log of the radial PSD, less a cubic trend, is correlated with the same of each disc. After Cannon, Blind
deconvolution of spatially invariant image blurs with phase, IEEE Trans. Acoust. Speech 24, 58 (1976).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid, radius
from deblur_cli.arrays.periodogram import Periodogram
from deblur_cli.estimate.result import Estimate
from deblur_cli.kernels import defocus
from deblur_cli.kernels.heat import no_blur
from deblur_cli.spectrum.observation import Observation

RADII = 1.8, 70.0  # pixels
BAND = 1.5, 14.0  # frequency times radius
RIMS = (0.3, 0.5, 0.7, 0.85, 1.0, 1.15, 1.35, 1.6, 2.0, 2.6)
RING_STEP, RADIUS_STEP = 0.025, 0.025  # in their logarithms
FLOOR = 0.002  # of the squared OTF: real zeros are filled by noise, borders and an uneven focus
HIGHEST_FREQUENCY = 2.8  # radians per pixel
# Correlation and depth, of which a fit must reach one pair. Other blurs can correlate, but with shallow rings.
CONVINCING, IF_ASKED = ((0.75, 0.3), (0.62, 0.43)), ((0.5, 0.15),)
# The sRGB curve fills the rings of a scene with strong contrast. A second chance has a higher bar.
WORTH_A_LOOK_IN_LIGHT, CONVINCING_IN_LIGHT = ((0.55, 0.2),), ((0.73, 0.45),)
LIGHT_LEEWAY, SAME_RADIUS = 0.01, 0.1
# Percent. A lens's blades and rim matter less to a wide disc, whose higher rings are lost in the noise anyway.
ERROR_BY_RADIUS = (4, 10, 14, 26), (7.0, 5.5, 4.0, 1.2)
_SCENE_SLOPE, _LEAST_RINGS = 3.0, 16


class DiscFit(NamedTuple):
    radius: float  # pixels
    rim: float
    correlation: float
    depth: float  # of the rings, as a share of the model's


class FinePsd(NamedTuple):
    log_frequency: np.ndarray
    log_power: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, periodogram: Periodogram, grid: Grid) -> "FinePsd":
        w = radius(periodogram.frequencies).ravel() * grid.pixel
        used = (w > 0) & (w < HIGHEST_FREQUENCY)
        w, count, energy = w[used], periodogram.count.ravel()[used], periodogram.energy.ravel()[used]
        ring = ((np.log(w) - np.log(w.min())) / RING_STEP).astype(np.intp)
        total, x, power = (np.bincount(ring, values) for values in (count, count * np.log(w), energy * w**_SCENE_SLOPE))
        full = total > 0
        return cls(
            x[full] / total[full], np.log(power[full] / total[full] + 1e-300), 1 / np.sqrt(2 / total[full] + 0.02)
        )

    def fit(self, size: float, rims: tuple[float, ...]) -> DiscFit:
        x = self.log_frequency + np.log(size)
        band = (x > np.log(BAND[0])) & (x < np.log(BAND[1]))
        if band.sum() < _LEAST_RINGS:
            return DiscFit(size, 1.0, 0.0, 0.0)
        x, weight = x[band], self.weight[band]
        places, models = _models()
        curves = np.array([self.log_power[band], *(np.interp(x, places, models[rim]) for rim in rims)]) * weight
        trend = np.linalg.qr(np.vander(x - x.mean(), 4) * weight[:, None])[0]
        curves -= curves @ trend @ trend.T
        sizes, products = np.linalg.norm(curves, axis=1) + 1e-12, curves[1:] @ curves[0]
        best = int(np.argmax(products / sizes[1:]))
        return DiscFit(
            size,
            rims[best],
            float(products[best] / sizes[best + 1] / sizes[0]),
            float(products[best] / sizes[best + 1] ** 2),
        )


def estimate_defocus(
    periodogram: Periodogram, observation: Observation, rim: float | None, *, is_asked: bool, may_be_srgb: bool
) -> Estimate | None:
    fit = fit_disc(periodogram, observation.grid, rim)
    is_found, in_light = _reaches(fit, IF_ASKED if is_asked else CONVINCING), False
    if may_be_srgb and (is_found or _reaches(fit, WORTH_A_LOOK_IN_LIGHT)):
        linear = _fit_of(observation.sample.in_light(), rim)
        is_same_disc = abs(linear.radius / fit.radius - 1) < SAME_RADIUS
        if is_found:
            in_light = linear.correlation > _fit_of(observation.sample, rim).correlation - LIGHT_LEEWAY
        else:
            is_found = in_light = is_same_disc and _reaches(linear, CONVINCING_IN_LIGHT)
        fit = linear if in_light and is_same_disc else fit
    if not is_found:
        return None
    error = round(float(np.interp(fit.radius, *ERROR_BY_RADIUS)), 1)
    values = {"radius": float(f"{fit.radius * observation.grid.pixel:.4g}"), "rim": fit.rim if rim is None else rim}
    return Estimate(defocus.build(values, observation.full_grid), "defocus", np.inf, error=error, in_light=in_light)


def _reaches(fit: DiscFit, pairs: tuple[tuple[float, float], ...]) -> bool:
    return any(fit.correlation > correlation and fit.depth > depth for correlation, depth in pairs)


def _fit_of(part: Observation, rim: float | None) -> DiscFit:
    return fit_disc(part.periodogram(no_blur(part.grid), "reflect"), part.grid, rim)


def fit_disc(periodogram: Periodogram, grid: Grid, rim: float | None = None) -> DiscFit:
    psd = FinePsd.of(periodogram, grid)
    sizes = np.exp(np.arange(np.log(RADII[0]), np.log(max(min(RADII[1], min(grid.shape) / 10), 2)), RADIUS_STEP))
    best = max((psd.fit(size, (1.0,)) for size in sizes.tolist()), key=lambda fit: fit.correlation)
    rims = RIMS if rim is None else (min(RIMS, key=lambda one: abs(one - rim)),)
    nearby = (psd.fit(best.radius * factor, rims) for factor in np.linspace(0.92, 1.08, 25).tolist())
    return max(nearby, key=lambda fit: fit.correlation)


@cache
def _models() -> tuple[np.ndarray, dict[float, np.ndarray]]:
    """The log of the squared OTF against ln(w R), from the disc's projection, smoothed as the rings are."""
    places, across = np.linspace(np.log(BAND[0]) - 0.1, np.log(BAND[1]) + 0.1, 200), (np.arange(48) + 0.5) / 48
    chord, waves = np.sqrt(1 - across**2), np.cos(np.outer(np.exp(places), across))
    models = {}
    for rim in RIMS:
        projection = chord * (1 + (rim - 1) * (across**2 + chord**2 / 3))
        power = np.convolve((waves @ projection / projection.sum()) ** 2, np.array([1, 2, 3, 2, 1]) / 9, "same")
        models[rim] = np.log(power + FLOOR * np.exp(-places) * 4)
    return places, models
