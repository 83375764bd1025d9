"""Few photons on a dark ground, beside Richardson-Lucy; and how well the flux of spots survives."""

from pathlib import Path

import numpy as np
import tifffile
from measure import HERE, ours, race, table
from peers import lucy_rounds
from scenes import filaments, nuclei, stars
from scipy import signal

from deblur_cli import blur, deblur

GAIN, OFFSET, READ_NOISE = 2.0, 100, 1.5  # grey levels
SEEING = (1 + np.hypot(*np.ogrid[-18:19, -18:19]) ** 2 / 24) ** -3  # Moffat's profile, 5 pixels at half maximum
SEEING /= SEEING.sum()


def _widefield() -> np.ndarray:
    point = np.pad(np.ones((1, 1, 1)), [(10, 10), (18, 18), (18, 18)])
    psf = blur(point, na=1.4, wavelength=520, pixel_size=(0.15, 0.065, 0.065), volume=True, boundary="periodic").clip(0)
    return psf / psf.sum()


def _exposed(
    scene: np.ndarray, psf: np.ndarray, peak: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A camera's frame, with `peak` photons at most, and its truth."""
    blurred = signal.fftconvolve(scene, psf, "valid").clip(0)
    truth, scale = scene[tuple(slice(n // 2, -(n // 2)) for n in psf.shape)], peak / blurred.max()
    frame = GAIN * rng.poisson(scale * blurred) + rng.normal(OFFSET, READ_NOISE, blurred.shape)
    return frame.astype(np.float32), GAIN * scale * truth + OFFSET


def _gain(result: np.ndarray, frame: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(np.mean((frame - truth) ** 2) / np.mean((result - truth) ** 2)))


def dark() -> str:
    rng, rows = np.random.default_rng(1), []
    for label, make, shape, psf, peak in (
        ("Filaments, 100 photons", filaments, (292, 292), SEEING, 100),
        ("Filaments, 10 photons", filaments, (292, 292), SEEING, 10),
        ("Nuclei, 300 photons", nuclei, (292, 292), SEEING, 300),
        ("Stars, 5000 photons", stars, (292, 292), SEEING, 5000),
        ("Widefield stack, 300 photons", filaments, (52, 132, 132), _widefield(), 300),
    ):
        scene = make(shape, rng)
        frame, truth = _exposed(scene, psf, peak, rng)
        choices = {}, {"refine": True}, {"solver": "linear"}
        results = (deblur(frame, psf=psf, volume=psf.ndim == 3, **options) for options in choices)
        rounds = lucy_rounds(
            ((frame - OFFSET) / GAIN).clip(0), psf, (truth.min() - OFFSET) / GAIN, 500 if psf.ndim == 2 else 150
        )
        best = max(_gain(GAIN * one + OFFSET, frame, truth) for one in rounds)
        rows.append([label, *(f"{gain:+.1f}" for gain in (*(_gain(one, frame, truth) for one in results), best))])
    return table(["Scene", "Default", "`--refine`", "`--solver linear`", "Richardson-Lucy"], rows)


def stack() -> str:
    rng, psf = np.random.default_rng(2), _widefield()
    frame, truth = _exposed(filaments((68, 420, 420), rng), psf, 300, rng)
    tifffile.imwrite("stack.tif", frame, photometric="minisblack")
    tifffile.imwrite("psf.tif", psf.astype(np.float32), photometric="minisblack")
    commands = {
        "deblur-cli": (ours("stack.tif", "--volume", "--psf", "psf.tif"), "out/stack.tif"),
        "RedLionfish, 100 iterations": (
            [HERE / "redlionfish.py", "stack.tif", "psf.tif", OFFSET, "peer.tif"],
            "peer.tif",
        ),
    }
    costs = race([command for command, _ in commands.values()], 1)
    gains = (f"{_gain(tifffile.imread(Path(path)), frame, truth):+.1f}" for _, path in commands.values())
    return table(["48 x 384 x 384 widefield stack", "Gain", "Cost"], zip(commands, gains, costs, strict=True))


def flux() -> str:
    """In boxes of 15 pixels, over a sky of 50 photons."""
    rng, fluxes = np.random.default_rng(3), np.array([500, 2000, 20_000, 200_000])
    scene, which = np.full((452, 452), 50.0), rng.permutation(np.arange(144) % 4)
    places = 38 + 32 * np.indices((12, 12)).reshape(2, -1).T + rng.integers(-4, 5, (144, 2))
    scene[tuple(places.T)] += fluxes[which]
    frame = _exposed(scene, SEEING, signal.fftconvolve(scene, SEEING, "valid").max(), rng)[0]
    images = {
        "The input": frame,
        "Default": deblur(frame, psf=SEEING),
        "`--solver linear`": deblur(frame, psf=SEEING, solver="linear"),
    }
    rows = []
    for label, image in images.items():
        light = (image - OFFSET) / GAIN - 50
        shares = np.array([light[y - 7 : y + 8, x - 7 : x + 8].sum() for y, x in places - 18]) / fluxes[which]
        rows.append(
            [
                label,
                *(f"{100 * shares[which == i].mean():.0f} ± {100 * shares[which == i].std():.1f} %" for i in range(4)),
            ]
        )
    return table(["Photons in the spot", *map(str, fluxes)], rows)
