"""PSNR on photographs that were cropped after blurring."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from measure import table
from peers import PEERS, restored
from scipy import ndimage
from skimage import color, data, metrics, util

from deblur_cli import deblur

PHOTOS = ("camera", "astronaut", "coffee", "chelsea", "coins", "brick")
CASES = ((1.2, 2), (2, 1), (3, 4))  # sigma, and noise in grey levels
SIDE = 256
OURS = {
    "`deblur`, not told the kernel": {"sigma": None},
    "`deblur --sigma`": {},
    "`deblur --sigma --boundary free`": {"boundary": "free"},
    "`deblur --sigma --refine`": {"refine": True},
}

Pair = tuple[np.ndarray, np.ndarray]  # sharp and blurred, in 8 bits


def pairs(sigma: float, noise: float) -> Iterator[Pair]:
    for seed, name in enumerate(PHOTOS):
        photo = getattr(data, name)()
        sharp = util.img_as_ubyte(color.rgb2gray(photo)) if photo.ndim == 3 else photo
        blurred = ndimage.gaussian_filter(sharp.astype(float), sigma, truncate=6)
        blurred += np.random.default_rng(seed).normal(0, noise, sharp.shape)
        middle = tuple(slice((n - SIDE) // 2, (n + SIDE) // 2) for n in sharp.shape)
        yield sharp[middle], np.rint(np.clip(blurred[middle], 0, 255)).astype(np.uint8)


def mean_psnr(restore: Callable[[np.ndarray], np.ndarray], sigma: float, noise: float) -> str:
    scores = (metrics.peak_signal_noise_ratio(sharp, restore(blurred)) for sharp, blurred in pairs(sigma, noise))
    return f"{statistics.mean(scores):.2f}"


def tuned(method: str, pair: Pair, sigma: float) -> float:
    """The best PSNR, with the weight chosen by looking at the truth."""
    weights = PEERS[method].weights
    psnr, weight = max(
        (metrics.peak_signal_noise_ratio(pair[0], restored(method, pair[1], sigma, w)), w) for w in weights
    )
    if len(weights) > 1 and weight in (weights[0], weights[-1]):
        print(f"{method}: the best weight, {weight:g}, is at the end of its range")
    return psnr


def quality() -> str:
    rows = [["The blurred input", *(mean_psnr(np.asarray, *case) for case in CASES)]]
    for label, keywords in OURS.items():
        rows.append([label, *(mean_psnr(partial(deblur, **{"sigma": case[0], **keywords}), *case) for case in CASES)])
    for method, one in PEERS.items():
        means = (statistics.mean(tuned(method, pair, case[0]) for pair in pairs(*case)) for case in CASES)
        rows.append([one.label, *(f"{mean:.2f}" for mean in means)])
    return table(["Method", *(f"Sigma {sigma}, noise {noise}" for sigma, noise in CASES)], rows)
