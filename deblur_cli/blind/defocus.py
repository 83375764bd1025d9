"""Discs to try: the radius and the lighting whose rings of zeros best match the spectrum's.

An evenly lit disc of radius R has psi = 2 J1(w R) / (w R), which is zero at w R = 3.83, 7.02, 10.17 and so on.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from deblur_cli.analysis.dips import BAND, STEP, FinePsd
from deblur_cli.analysis.observation import Observation
from deblur_cli.kernels import defocus
from deblur_cli.kernels.heat import no_blur
from deblur_cli.picture import Candidate, Picture

RADII = 1.8, 70.0  # pixels
RIMS = np.geomspace(1 / 3, 3, 11).round(2).tolist()
NO_RINGS = 0.5  # correlation of the spectrum with a disc's rings, under which no disc is proposed
ERROR = 5.0  # percent


class DiscFit(NamedTuple):
    correlation: float
    depth: float
    radius: float  # pixels
    rim: float


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield one disc, and another from linear RGB, since the sRGB curve fills the rings of a scene of high contrast."""
    observation, stated = picture, picture.settings.kernel.values.get("rim")
    for in_light in (False, True) if picture.intent.tries_linear_light else (False,):
        fit = fit_disc(
            picture.once(Observation.in_light).sample if in_light else observation, RIMS if stated is None else [stated]
        )
        if fit.correlation > NO_RINGS:
            values = {"radius": float(f"{fit.radius * observation.grid.pixel:.4g}"), "rim": fit.rim}
            kernel = defocus.build(values, observation.full_grid)
            yield Candidate.unbounded(kernel, ERROR, in_light=in_light)


def fit_disc(observation: Observation, rims: list[float]) -> DiscFit:
    """The disc whose rings correlate best. Its radius is found for even lighting, then refined with the rim."""
    grid = observation.grid
    psd = FinePsd(observation.periodogram(no_blur(grid), "reflect"), grid)

    def best_of(radii: np.ndarray, rims: list[float]) -> DiscFit:
        fits = []
        for size in radii.tolist():
            passed = np.array([np.interp(psd.log_frequency + np.log(size), *_squared_otf(rim)) for rim in rims])
            fits += [DiscFit(*fit, size, rim) for fit, rim in zip(psd.fit(passed, size), rims, strict=True)]
        return max(fits)

    rough = best_of(np.exp(np.arange(np.log(RADII[0]), np.log(min(RADII[1], min(grid.shape) / 10)), STEP)), [1.0])
    return best_of(rough.radius * np.exp(STEP * np.linspace(-3, 3, 25)), rims)


@cache
def _squared_otf(rim: float) -> tuple[np.ndarray, np.ndarray]:
    """Values of ln(w R), and the squared OTF there, from the disc's projection. It is smoothed as the rings are."""
    places, across = np.linspace(np.log(BAND[0]) - 0.1, np.log(BAND[1]) + 0.1, 200), (np.arange(48) + 0.5) / 48
    chord, waves = np.sqrt(1 - across**2), np.cos(np.outer(np.exp(places), across))
    projection = chord * (1 + (rim - 1) * (across**2 + chord**2 / 3))
    return places, np.convolve((waves @ projection / projection.sum()) ** 2, np.array([1, 2, 3, 2, 1]) / 9, "same")
