"""Real blur, from public sets that are not shipped. DATA names the folder that holds them; see docs/benchmarks.md."""

import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import PIL.Image
from loky import get_reusable_executor
from measure import table
from peers import lucy_rounds
from scenes import aligned
from scipy import io, ndimage
from skimage import util

from deblur_cli import DeblurWarning, deblur
from deblur_cli.tuning import ONE_BLAS_THREAD

HARM = -0.3  # dB


class Pair(NamedTuple):
    blurred: np.ndarray
    sharp: np.ndarray
    rim: int  # pixels that are not scored. 0 for a micrograph
    kernel: np.ndarray | None = None


def _grey(path: Path) -> np.ndarray:
    pixels = util.img_as_float32(iio.imread(path))
    return pixels.mean(-1) if pixels.ndim == 3 else pixels


def sets(folder: Path) -> Iterator[tuple[str, list[Pair]]]:
    files = map(io.loadmat, sorted(folder.glob("levin/*.mat")))
    yield "Levin, shaken", [Pair(one["y"].astype("float32"), one["x"], 32, one["f"][::-1, ::-1]) for one in files]
    paths = sorted(folder.glob("koehler/Blurry*"))
    yield "Koehler, shaken", [Pair(_grey(p), _grey(p.with_name(f"GroundTruth{p.name[6]}.jpg")), 64) for p in paths]
    paths = sorted(folder.glob("lai/*_kernel_*.png"))
    yield (
        "Lai, shaken",
        [Pair(_grey(p), _grey(p.with_name(p.name.split("_kernel")[0] + "_sharp.png")), 48) for p in paths],
    )
    paths = sorted(folder.glob("nuclei/*_blur.png"))
    yield (
        "Nuclei, out of focus",
        [Pair(_grey(p), _grey(p.with_name(p.name.replace("_blur", "_sharp"))), 0) for p in paths],
    )


def psnr(image: np.ndarray, pair: Pair) -> float:
    if pair.rim:
        errors = [(aligned(image, pair.sharp) - pair.sharp)[pair.rim : -pair.rim, pair.rim : -pair.rim]]
    else:  # exposures differ, and the frame in focus is itself a little soft
        softened = (ndimage.gaussian_filter(image.astype(float), sigma).ravel() for sigma in (0, 0.7, 1))
        errors = [np.polyval(np.polyfit(one, pair.sharp.ravel(), 1), one) - pair.sharp.ravel() for one in softened]
    return float(-10 * np.log10(min(np.mean(error**2) for error in errors)))


def _gains(pair: Pair) -> list[float]:
    warnings.simplefilter("ignore", DeblurWarning)
    scores = [psnr(deblur(pair.blurred, refine=refine, jobs=1), pair) for refine in (False, True)]
    if pair.kernel is not None:
        scores.append(psnr(deblur(pair.blurred, psf=pair.kernel, jobs=1), pair))
        rounds = lucy_rounds(pair.blurred, pair.kernel, 0, 60)
        scores.append(max(psnr(one, pair) for at, one in enumerate(rounds) if at % 6 == 5))
    return list(np.array(scores) - psnr(pair.blurred, pair))


def real() -> str:
    if not os.environ.get("DATA"):
        return "Give the folder of the public sets as DATA.\n"
    rows = []
    for name, pairs in sets(Path(os.environ["DATA"])):
        if pairs:
            gains = np.array(list(get_reusable_executor(env=ONE_BLAS_THREAD).map(_gains, pairs)))
            means = [f"{mean:+.1f}" for mean in gains.mean(0)] + ["", ""]
            rows.append([name, len(pairs), *means[:4], int((gains[:, :2] < HARM).any(1).sum())])
    return table(
        [
            "Set",
            "Images",
            "Told nothing",
            "and `--refine`",
            "Told the kernel",
            "Richardson-Lucy, told the kernel",
            "Harmed",
        ],
        rows,
    )


def _recorded_gains(path: Path, choices: list[dict[str, object]]) -> list[float]:
    """In grey, at the size of the sharp shot."""
    warnings.simplefilter("ignore", DeblurWarning)
    picture, sharp = np.atleast_3d(iio.imread(path)), _grey(path.with_name(path.name.replace("_blur", "_sharp")))

    def score(pixels: np.ndarray) -> float:
        grey = PIL.Image.fromarray(np.float32(pixels.mean(-1) / 255)).resize(sharp.shape[::-1], PIL.Image.BOX)
        return psnr(np.asarray(grey), Pair(picture, sharp, 40))

    restore = partial(
        deblur, picture, channel_axis=-1, jobs=1, scene="photograph"
    )  # as its being a JPEG tells the command
    return [score(restore(**options)) - score(picture) for options in choices]


def recorded() -> str:
    if not os.environ.get("DATA"):
        return "Give the folder of the public sets as DATA.\n"
    rows, pool = [], get_reusable_executor(env=ONE_BLAS_THREAD)
    for pattern, choices in (
        ("focus_*", [{}, {"kernel": "defocus", "refine": True}]),
        ("shake_tripod*", [{"refine": True}]),
    ):
        paths = sorted(Path(os.environ["DATA"]).glob(f"recorded/{pattern}_blur.jpg"))
        gains = np.array(list(pool.map(partial(_recorded_gains, choices=choices), paths)))
        rows += [
            [pattern, len(paths), options or "nothing", f"{own.mean():+.1f}", f"{own.min():+.1f}"]
            for options, own in zip(choices, gains.T, strict=False)
        ]
    return table(["Pairs", "Count", "Told", "Mean", "Least"], rows)


def _change(path: Path) -> float:
    """The RMS difference between a picture and its result, as a share of white."""
    warnings.simplefilter("ignore", DeblurWarning)
    pixels = iio.imread(path)
    result = deblur(pixels, channel_axis=-1 if pixels.ndim == 3 else None, jobs=1)
    return float(np.sqrt(np.mean((util.img_as_float(result) - util.img_as_float(pixels)) ** 2)))


def unblurred() -> str:
    if not os.environ.get("DATA"):
        return "Give the folder of the public sets as DATA.\n"
    paths = sorted(Path(os.environ["DATA"]).glob("unblurred/*"))
    changes = np.array(list(get_reusable_executor(env=ONE_BLAS_THREAD).map(_change, paths)))
    row = [len(paths), np.sum(changes == 0), np.sum(changes > 10**-1.5)]
    return table(["Sharp pictures", "Copied", "Changed to under 30 dB"], [row])
