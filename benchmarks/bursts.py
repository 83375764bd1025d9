"""Merged exposures, beside the plain mean and Fourier burst accumulation. And the cost of many frames."""

from collections.abc import Iterator

import numpy as np
import tifffile
from harm import sampled_kernel
from measure import ours, race, table
from scenes import aligned
from scipy import ndimage, signal
from skimage import color, data

from deblur_cli import deblur

SCENES = "astronaut", "coffee", "rocket"
SHOTS, NOISE, RIM = 6, 0.008, 24
POWER = 11  # of the spectra's sizes, by which Fourier burst accumulation weighs them


def accumulated(frames: np.ndarray) -> np.ndarray:
    """Delbracio and Sapiro, Burst deblurring, CVPR (2015), without their final sharpening."""
    spectra = np.fft.fft2(frames)
    sizes = ndimage.gaussian_filter(np.abs(spectra), min(frames.shape[1:]) / 50, mode="wrap", axes=(1, 2))
    weights = (sizes / sizes.max(0)) ** POWER
    return np.fft.ifft2((weights * spectra).sum(0) / weights.sum(0)).real


def _gains(name: str) -> list[float]:
    rng, scene = np.random.default_rng(SCENES.index(name)), color.rgb2gray(getattr(data, name)())
    kernels = [sampled_kernel("shake", size, rng.integers(1 << 30)) for size in rng.uniform(1.8, 3.5, SHOTS)]
    frames = np.array([signal.fftconvolve(scene, kernel, "valid") for kernel in kernels])
    frames, truth = np.float32(frames + NOISE * rng.standard_normal(frames.shape)), scene[RIM:-RIM, RIM:-RIM]

    def error(image: np.ndarray) -> float:
        return float(np.mean((aligned(image, truth) - truth)[RIM:-RIM, RIM:-RIM] ** 2))

    best = min(frames, key=error)
    results = frames.mean(0), accumulated(frames), deblur(best), deblur(frames, merge=True)
    return [10 * np.log10(error(best) / error(result)) for result in results]


def bursts() -> str:
    rows = [[name, *(f"{gain:+.1f}" for gain in _gains(name))] for name in SCENES]
    return table(["Scene", "Plain mean", "Fourier accumulation", "The best shot, restored", "`--merge`"], rows)


def _planet(count: int) -> np.ndarray:
    """Frames of 512 x 512. Each has its own shift, blur and noise."""
    rng, disc = np.random.default_rng(0), np.hypot(*np.ogrid[-256:256, -256:256]) < 180
    blurred = [ndimage.gaussian_filter(8 + 0.7 * data.moon() * disc, width) for width in np.linspace(1.5, 3.5, 8)]
    moved = (np.roll(blurred[rng.integers(8)], rng.integers(-5, 6, 2), (0, 1)) for _ in range(count))
    return np.array([np.uint8((frame + rng.normal(0, 4, frame.shape)).clip(0, 255)) for frame in moved])


def _large_shots(count: int) -> Iterator[np.ndarray]:
    """Colour shots of 12 MP. Each has its own shift, shake and noise."""
    rng = np.random.default_rng(0)
    pictures = [getattr(data, name)()[:400, :500] for name in SCENES]
    parts = [np.roll(pictures[rng.integers(3)], rng.integers(0, 400, 2), (0, 1)) for _ in range(72)]
    scene = 0.9 * np.vstack([np.hstack(parts[at : at + 9]) for at in range(0, 72, 9)]).astype(np.float32)
    for seed, (top, left) in enumerate(rng.integers(0, 40, (count, 2))):
        kernel = np.float32(sampled_kernel("shake", rng.uniform(2.5, 4.5), seed))
        shot = signal.oaconvolve(scene, kernel[..., None], "valid", (0, 1))[top : top + 3000, left : left + 4000]
        yield np.uint8(np.rint(shot + 2 * rng.standard_normal(shot.shape, np.float32)).clip(0, 255))


def long_bursts() -> str:
    commands = {}
    for count in 100, 1000:
        tifffile.imwrite(f"{count}.tif", _planet(count), imagej=True, metadata={"axes": "TYX"})
        commands[f"{count} grey frames of a planet, 512 x 512"] = ours(f"{count}.tif", "--merge")
    shots = [f"shot{number}.tif" for number in range(8)]
    for name, shot in zip(shots, _large_shots(len(shots)), strict=True):
        tifffile.imwrite(name, shot)
    commands["8 colour shots of 12 MP"] = ours(*shots, "--merge")
    return table(["Exposures", "Cost"], zip(commands, race(list(commands.values()), rounds=1), strict=True))
