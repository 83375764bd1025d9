"""Star fields as they are recorded, beside Richardson-Lucy: false stars, the scatter of flux, and the cost."""

import time

import numpy as np
from astropy.io import fits
from measure import ours, race, table
from peers import lucy_rounds
from scipy import ndimage

from deblur_cli import deblur

SIDE, ITERATIONS, FWHM, SKY = 512, 30, 4.0, 200.0


def moffat(offset: tuple[float, float] = (0, 0), stretch: float = 1) -> np.ndarray:
    y, x = np.ogrid[-16:17, -16:17]
    psf = (1 + ((y - offset[0]) ** 2 + ((x - offset[1]) / stretch) ** 2) / (FWHM / 1.02) ** 2) ** -3
    return psf / psf.sum()


def star_field(
    shape: tuple[int, int], rng: np.random.Generator, step: int = 40, stretch: float = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The light of stars on a jittered grid, their places and their fluxes. They may stretch toward the corners."""
    places = np.mgrid[24 : shape[0] - 24 : step, 24 : shape[1] - 24 : step].reshape(2, -1).T
    places, light = places + rng.uniform(-6, 6, places.shape), np.zeros(shape, np.float32)
    fluxes = np.exp(rng.uniform(np.log(1e4), np.log(3e5), len(places)))
    for place, (y, x), flux in zip(places, np.rint(places).astype(int), fluxes, strict=True):
        wider = 1 + stretch * np.square(2 * place / shape - 1).mean()
        light[y - 16 : y + 17, x - 16 : x + 17] += flux * moffat(place - (y, x), wider)
    return light, places, fluxes


def exposed(light: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal(light.shape, np.float32) * np.sqrt(light)
    return (light + ndimage.gaussian_filter(noise, grain)).astype(np.float32)


def _skies(rng: np.random.Generator) -> dict[str, tuple[np.ndarray, float]]:
    """Each sky's level, and the width over which its noise is correlated."""
    clouds = sum(n * ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), n) for n in (4, 10, 25))
    flat = np.full((SIDE, SIDE), SKY)
    return {
        "Flat": (flat, 0),
        "Stacked": (flat, 0.7),
        "Sloping": (flat + 1.5 * np.arange(SIDE), 0),
        "Nebula": (flat + 500 * np.exp(0.5 * clouds / clouds.std()), 0),
    }


def _scores(result: np.ndarray, noise: np.ndarray, places: np.ndarray, fluxes: np.ndarray) -> list[str]:
    """Of a result less the true sky."""
    is_star = np.zeros(result.shape, bool)
    is_star[*np.rint(places).astype(int).T] = True
    is_empty = ndimage.distance_transform_edt(~is_star) > 2.5 * FWHM
    false = np.sum((result == ndimage.maximum_filter(result, 5)) & (result > 5 * noise) & is_empty)
    boxes = np.array([result[y - 7 : y + 8, x - 7 : x + 8] for y, x in np.rint(places).astype(int)])
    shares, width = boxes.sum((1, 2)) / fluxes, boxes.sum((1, 2)) / np.sqrt(2.266 * (boxes**2).sum((1, 2)))
    return [f"{np.median(width):.1f}", str(false), f"{100 * shares.mean():.0f} ± {100 * shares.std():.1f} %"]


def sky() -> str:
    rng, rows = np.random.default_rng(4), []
    for name, (level, grain) in _skies(rng).items():
        light, places, fluxes = star_field((SIDE, SIDE), rng)
        frame = exposed(light + ndimage.gaussian_filter(level, FWHM / 2.2), grain, rng)
        rounds = lucy_rounds(frame.clip(0), moffat(), float(np.quantile(level, 0.01)), ITERATIONS)
        methods = {
            "input": frame.copy,
            "deblur-cli": lambda frame=frame: deblur(frame, jobs=1),
            "Richardson-Lucy": lambda rounds=rounds: list(rounds)[-1],
        }
        for label, method in methods.items():
            started, result = time.perf_counter(), method()
            seconds = f"{time.perf_counter() - started:.1f} s" * (label != "input")
            noise = np.sqrt(level) * np.std((frame - light - level) / np.sqrt(light + level))
            rows.append([f"{name}, {label}", *_scores(result - level, noise, places, fluxes), seconds])
    return table(["Sky", "Width of stars", "False stars", "Flux", "Time"], rows)


def large_sky() -> str:
    rng, shape = np.random.default_rng(5), (4000, 6000)
    light = star_field(shape, rng, step=90, stretch=0.4)[0]
    colours = np.array([exposed(share * light + SKY, 0.6, rng) for share in (0.8, 1, 0.6)])
    fits.writeto("large.fits", colours, fits.Header({"CTYPE3": "RGB"}))
    common = "large.fits", "--max-memory", "2G", "--psf-degree"
    costs = race([ours(*common, degree) for degree in (0, 2)], 1)
    return table(["24 MP in colour", "Cost"], zip(("One PSF", "A PSF of degree 2"), costs, strict=True))
