"""Small seeded frames on which the scorer's own verdict is often wrong, so that the ranking learns when to doubt it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from harm import noisy_copy
from scipy import ndimage

from deblur_cli.image.light import to_light
from training import pictures
from training.blurs import trail
from training.pictures import Draw, between, cloud
from training.scorer.frames import RIM, Frame, convolved, developed, kernel_of

KINDS = {"curled": 0.46, "trails": 0.3, "lamps": 0.12, "pattern": 0.12}


def _curled(rng: Draw) -> np.ndarray:
    """A path that curls, and on which the camera lingered in a few places. It looks round, or like a double image."""
    weights = np.pad(trail(between(rng, 9, 32), between(rng, 2.5, 9), rng), 3)
    weights *= np.exp(rng.uniform(0.5, 1.8) * cloud(len(weights), between(rng, 1, 3), rng))
    weights = ndimage.gaussian_filter(np.pad(weights, len(weights) // 3), rng.uniform(0.3, 0.7))
    weights = np.roll(
        weights, np.rint(len(weights) // 2 - np.array(ndimage.center_of_mass(weights))).astype(int), (0, 1)
    )
    return weights / weights.sum()


def _with_lamps(scene: np.ndarray, rng: Draw) -> np.ndarray:
    """The scene in linear RGB, with many small lights far beyond white. Their trails look like sharp lines."""
    places = rng.random(scene.shape) < between(rng, 1e-4, 2e-3) * (cloud(len(scene), 40, rng) > rng.uniform(-1, 0.7))
    lamps = ndimage.gaussian_filter(places * rng.lognormal(0, 0.8, scene.shape), between(rng, 0.5, 1.5))
    return between(rng, 0.03, 0.7) * to_light(scene, 1.0) + between(rng, 20, 300) * lamps


def _repeated(scene: np.ndarray, rng: Draw) -> np.ndarray:
    """Rows of things that are alike. They mark the spectrum as a shake does."""
    period = rng.integers(12, 70, 2)
    tiled = np.tile(scene[: period[0], : period[1]], len(scene) // period + 1)[: len(scene), : len(scene)]
    tiled = ndimage.rotate(tiled, rng.choice([0, rng.uniform(0, 90)]), reshape=False, mode="wrap").clip(0, 1)
    return np.where(cloud(len(scene), 70, rng) > rng.uniform(-2, 0), tiled, scene)


def draw_hard(seed: int, photographs: Sequence[Path]) -> Frame:
    rng = np.random.default_rng([11, seed])
    kind, side = rng.choice(list(KINDS), p=list(KINDS.values())), int(rng.choice([256, 256, 320]))
    scene = ndimage.gaussian_filter(pictures.photograph(photographs, side + 2 * RIM, rng), rng.uniform(0, 0.7))
    is_blurred = kind in ("curled", "trails")
    weights = _curled(rng) if is_blurred else np.ones((1, 1))
    if kind == "curled" and rng.random() < 0.65:  # as raw data come: linear, and with little noise
        frame = convolved(scene, weights) + between(rng, 0.002, 0.01) * rng.standard_normal(scene.shape)
        pixels, truth, how = frame.astype("float32"), scene, "raw"
    else:
        scene = _repeated(scene, rng) if kind == "pattern" else scene
        light = _with_lamps(scene, rng) if kind in ("trails", "lamps") else to_light(scene, 1.0)
        frame, truth = developed(convolved(light, weights), light, rng, is_blurred=is_blurred)
        pixels, truth, how = np.rint(255 * frame.clip(0, 1)).astype("uint8"), 255 * truth, "camera"
    pixels, truth = pixels[RIM:-RIM, RIM:-RIM], truth[RIM:-RIM, RIM:-RIM]
    return Frame(pixels, truth, truth < 0, {}, "directional" if is_blurred else "none", f"hard, {kind}, {how}")


def _dots(scene: np.ndarray, rng: Draw) -> np.ndarray:
    """A grid of dots, as on a target for calibration."""
    places = np.indices(scene.shape) / between(rng, 7, 30) + rng.uniform(0, 0.05) * cloud(len(scene), 50, rng)
    dots = ndimage.gaussian_filter(1.0 * (np.hypot(*(places % 1 - 0.5)) < rng.uniform(0.15, 0.35)), 0.5)
    return 0.15 + 0.1 * scene + 0.6 * (dots if rng.random() < 0.5 else 1 - dots)


def draw_soft(seed: int, photographs: Sequence[Path], kind: str | None = None) -> Frame:
    """A measured picture under a heat kernel. The scorer underrates heavy tails, and these frames are cheap."""
    rng = np.random.default_rng([12, seed])
    scene = pictures.photograph(photographs, 224 + 2 * RIM, rng)
    scene = rng.choice([lambda *_: scene, _repeated, _dots], p=[0.8, 0.08, 0.12])(scene, rng)
    kind = kind or rng.choice(["gaussian", "tails", "ellipse"], p=[0.42, 0.45, 0.13])
    frame, _ = noisy_copy(convolved(scene, kernel_of(kind, between(rng, 0.8, 4), rng)[0])[RIM:-RIM, RIM:-RIM], rng)
    truth = scene[RIM:-RIM, RIM:-RIM]
    return Frame(frame.astype("float32"), truth, truth < 0, {}, "round", f"soft, {kind}")


def draw_light_trails(seed: int, photographs: Sequence[Path]) -> Frame:
    """A dark scene, of which little shows but the long, thin trails of its lamps."""
    rng = np.random.default_rng([13, seed])
    scene = pictures.photograph(photographs, 288 + 2 * RIM, rng)
    places = (rng.random(scene.shape) < between(rng, 5e-5, 4e-4)) * rng.lognormal(0, 1, scene.shape)
    light = between(rng, 0.005, 0.1) * to_light(scene, 1.0) + between(rng, 30, 300) * ndimage.gaussian_filter(
        places, 0.5
    )
    weights = trail(between(rng, 35, 100), between(rng, 0.5, 3), rng)
    frame, truth = (
        one[RIM:-RIM, RIM:-RIM]
        for one in developed(convolved(light, weights / weights.sum()), light, rng, is_blurred=True)
    )
    pixels = np.rint(255 * frame.clip(0, 1)).astype("uint8")
    return Frame(pixels, 255 * truth, truth < 0, {}, "directional", "hard, long trail, camera")
