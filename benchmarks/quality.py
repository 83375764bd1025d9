"""PSNR on photographs that were cropped after blurring, beside each method's cost."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from measure import ours, peer, race, table
from peers import PEERS, restored
from scipy import ndimage
from skimage import color, data, metrics, util
from speed import KNOWN, SIGMA, blurred_file

from deblur_cli import deblur

PHOTOS = ("camera", "astronaut", "coffee", "chelsea", "coins", "brick")
CASES = ((1.2, 2), (SIGMA, 1), (3, 4))  # sigma, and noise in grey levels
SIDE, TIMED_SIDE = 256, 2048
OURS = {  # the keywords to score it with, and the options to time it with
    "`deblur`, not told the kernel": ({"sigma": None}, []),
    "`deblur --sigma`": ({}, [*KNOWN]),
    "`deblur --sigma --boundary free`": ({"boundary": "free"}, [*KNOWN, "--boundary", "free"]),
    "`deblur --sigma --refine`": ({"refine": True}, [*KNOWN, "--refine"]),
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


def tuned(method: str, pair: Pair, sigma: float) -> tuple[float, float]:
    """The best PSNR and its weight, chosen by looking at the truth."""
    weights = PEERS[method].weights
    psnr, weight = max(
        (metrics.peak_signal_noise_ratio(pair[0], restored(method, pair[1], sigma, w)), w) for w in weights
    )
    if len(weights) > 1 and weight in (weights[0], weights[-1]):
        print(f"{method}: the best weight, {weight:g}, is at the end of its range")
    return psnr, weight


def quality() -> str:
    timed = blurred_file(TIMED_SIDE, TIMED_SIDE, ".png")
    rows: list[list[object]] = [["The blurred input", *(mean_psnr(np.asarray, *case) for case in CASES), ""]]
    for label, (keywords, options) in OURS.items():
        scores = [mean_psnr(partial(deblur, **{"sigma": case[0], **keywords}), *case) for case in CASES]
        rows.append([label, *scores, *race([ours(timed, *options)], 3)])
    for method, one in PEERS.items():
        best = {case: [tuned(method, pair, case[0]) for pair in pairs(*case)] for case in CASES}
        scores = [f"{statistics.mean(psnr for psnr, _ in found):.2f}" for found in best.values()]
        weight = statistics.median(weight for _, weight in best[CASES[1]])
        rows.append(
            [
                one.label,
                *scores,
                *race([peer(method, SIGMA, weight, timed)], 3 if method in ("wiener", "tikhonov") else 1),
            ]
        )
    return table(["Method", *(f"Sigma {sigma}, noise {noise}" for sigma, noise in CASES), "4 MP PNG"], rows)
