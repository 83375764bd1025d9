"""What a user would write instead: peers.py METHOD SIGMA WEIGHT OUTPUT_DIR FILE...

Each method imports only its own library, gets borders padded with mirror images, and does not clip.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np


def gaussian_psf(sigma: float) -> np.ndarray:
    reach = int(np.ceil(5 * sigma))
    line = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return (np.outer(line, line) / line.sum() ** 2).astype(np.float32)


def padded(restore: Callable[[np.ndarray], np.ndarray], image: np.ndarray, margin: int) -> np.ndarray:
    """By at least `margin`, to a size whose FFT is fast. DIPlib scores higher with this than with its own."""

    def fast(n: int) -> int:
        return min(m for k in (1, 3, 5, 9, 15, 25, 27, 45, 75, 135) for e in range(1, 20) if (m := k << e) >= n)

    extra = [fast(n + 2 * margin) - n for n in image.shape]
    result = restore(np.pad(image, [(n // 2, n - n // 2) for n in extra], "symmetric"))
    return result[tuple(slice(n // 2, n // 2 + side) for n, side in zip(extra, image.shape, strict=True))]


def wiener(image: np.ndarray, psf: np.ndarray, weight: float) -> np.ndarray:
    from skimage import restoration

    return restoration.wiener(image, psf, weight, clip=False)


def unsupervised_wiener(image: np.ndarray, psf: np.ndarray, _: float) -> np.ndarray:
    from skimage import restoration

    return restoration.unsupervised_wiener(image, psf, clip=False, rng=0)[0]


def richardson_lucy(image: np.ndarray, psf: np.ndarray, rounds: float) -> np.ndarray:
    from skimage import restoration

    return restoration.richardson_lucy(image, psf, int(rounds), clip=False)


def lucy_rounds(counts: np.ndarray, psf: np.ndarray, ground: float, rounds: int) -> Iterator[np.ndarray]:
    """Richardson-Lucy at its strongest, round by round: with free borders and a known ground."""
    from scipy import signal

    counts, psf = counts.astype(np.float32), (psf / psf.sum()).astype(np.float32)
    seen = signal.fftconvolve(np.ones_like(counts), np.flip(psf))
    scene = np.full_like(seen, counts.mean())
    for _ in range(rounds):
        model = np.maximum(signal.fftconvolve(scene, psf, "valid") + np.float32(ground), 1e-9)
        scene *= (signal.fftconvolve(counts / model, np.flip(psf)).clip(0) + 1e-3) / (seen + 1e-3)
        yield scene[tuple(slice(n // 2, -(n // 2)) for n in psf.shape)] + ground


def tikhonov_miller(image: np.ndarray, psf: np.ndarray, weight: float) -> np.ndarray:
    import diplib

    return np.asarray(diplib.TikhonovMiller(image, psf, weight, options=set()))


def fista(image: np.ndarray, psf: np.ndarray, weight: float) -> np.ndarray:
    import diplib

    return np.asarray(diplib.FastIterativeShrinkageThresholding(image, psf, weight, maxIterations=100, options=set()))


class Peer(NamedTuple):
    label: str
    restore: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    weights: list[float]  # to tune over


PEERS = {
    "wiener": Peer("scikit-image `wiener`", wiener, np.geomspace(1e-4, 10, 31).tolist()),
    "unsupervised": Peer("scikit-image `unsupervised_wiener`", unsupervised_wiener, [0]),
    "lucy": Peer(
        "scikit-image `richardson_lucy`", richardson_lucy, [2, 4, 7, 12, 20, 35, 60, 100, 180, 320, 600, 1000]
    ),
    "tikhonov": Peer("DIPlib `TikhonovMiller`", tikhonov_miller, np.geomspace(1e-3, 1000, 37).tolist()),
    "fista": Peer("DIPlib `FastIterativeShrinkageThresholding`", fista, np.geomspace(1e-3, 3, 12).tolist()),
}


def restored(method: str, image: np.ndarray, sigma: float, weight: float) -> np.ndarray:
    psf = gaussian_psf(sigma)
    result = padded(lambda one: PEERS[method].restore(one, psf, weight), image.astype(np.float32), 2 * len(psf))
    return np.rint(np.clip(result, 0, np.iinfo(image.dtype).max, out=result), out=result).astype(image.dtype)


if __name__ == "__main__":
    method, sigma, weight, folder, *paths = sys.argv[1:]
    Path(folder).mkdir(exist_ok=True)
    for path in map(Path, paths):
        iio.imwrite(folder / Path(path.name), restored(method, iio.imread(path), float(sigma), float(weight)))
