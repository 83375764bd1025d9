"""Seeded frames with their truth: a scene, a blur, and what a camera or an instrument then did to it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import scenes
from harm import DEFECTS, damage, noisy_copy
from PIL import Image
from scipy import ndimage, signal

from deblur_cli import blur
from deblur_cli.image.light import from_light, to_light
from training import pictures
from training.blurs import aperture, optical, trail
from training.pictures import Draw, between, cloud

KINDS = {
    "none": 0.17,
    "gaussian": 0.18,
    "tails": 0.14,
    "ellipse": 0.04,
    "optical": 0.05,
    "disc": 0.11,
    "streak": 0.09,
    "shake": 0.22,
}
WIDE = {"shake": 0.45, "streak": 0.3, "disc": 0.3, "none": 0.3}  # share of photographs with a large frame and blur
RIM = 32
SEEDS = 200_000  # that each recipe has to itself
VOLUMES = {"mixed": 0.03, "round": 0.06, "refined": 0.06}  # share of the frames
ROUND_KINDS = {"none": 0.1, "gaussian": 0.32, "tails": 0.32, "ellipse": 0.1, "optical": 0.08, "disc": 0.08}
SNAPSHOT_KINDS = {"none": 0.27, "gaussian": 0.04, "disc": 0.07, "streak": 0.12, "shake": 0.5}


class Recipe(NamedTuple):
    frames: int  # to train on
    held_out: int  # frames of the photographs that are set aside
    told_share: float  # of its frames, whose kernel is given
    refined_share: float  # of their results
    search_share: float  # of the other photographs, in which a shake is sought. That takes most of the time


# The last four are the hardest cases.
RECIPES = {
    "mixed": Recipe(6000, 500, 0.42, 0.06, 0.15),
    "round": Recipe(3000, 300, 0.35, 0.06, 0.12),
    "snapshot": Recipe(1100, 100, 0.2, 0.3, 0.3),
    "refined": Recipe(700, 100, 0.9, 0.85, 0.15),
    "enlarged": Recipe(300, 50, 0.1, 0.4, 0.25),
}


class Frame(NamedTuple):
    pixels: np.ndarray
    truth: np.ndarray
    bad: np.ndarray  # pixels that are not picture
    options: dict[str, Any]  # that state the true kernel
    blur: str  # one of the network's `BLURS`
    label: str


def kernel_of(kind: str, size: float, rng: Draw) -> tuple[np.ndarray, dict[str, Any]]:
    """The weights of a blur about `size` pixels in standard deviation, and the options that state it."""
    if kind in ("gaussian", "tails", "ellipse", "none"):
        options = {"sigma": size, "tau": rng.choice([0.45, 0.5, 0.5, 0.6, 0.7, 0.7]) if kind == "tails" else 1}
        if kind == "ellipse":
            options["sigma"] = max(1.3 * size / between(rng, 1.4, 4), 0.4), 1.3 * size
            options |= {"angle": rng.uniform(0, 180)} if rng.random() < 0.8 else {}
        point = np.pad(np.ones((1, 1)), min(int(5 * size / options["tau"] ** 2) + 8, 60))
        return np.ones((1, 1)) if kind == "none" else blur(point, boundary="periodic", jobs=1, **options), options
    if kind in ("streak", "shake"):
        weights = trail(4.5 * size + 1, between(rng, 0.5, 4) * (kind == "shake"), rng)
    else:
        weights = aperture(2 * size + 0.5, rng) if kind == "disc" else optical(size, rng)
    return weights / weights.sum(), {"psf": np.pad(weights / weights.sum(), 1)}


def convolved(scene: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return signal.fftconvolve(np.pad(scene, [(n // 2,) * 2 for n in weights.shape], "symmetric"), weights, "valid")


def _unevenly_blurred(scene: np.ndarray, weights: np.ndarray, rng: Draw) -> tuple[np.ndarray, str]:
    """As in a real photograph: the same blur everywhere, one that turns across the frame, or a sharp subject."""
    blurred, how = convolved(scene, weights), rng.choice(["even", "turning", "subject"], p=[0.64, 0.24, 0.12])
    if how == "even" or weights.size == 1:
        return blurred, "even"
    if how == "subject":
        field = cloud(len(scene), len(scene) / 7, rng)
        mask = ndimage.gaussian_filter(1.0 * (field > np.quantile(field, rng.uniform(0.4, 0.9))), between(rng, 1, 15))
        return blurred + mask * (scene - blurred), how
    angle, middle = rng.normal(0, 0.2), np.array(weights.shape) // 2 + 8
    matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * between(rng, 0.75, 1.35)
    other = ndimage.affine_transform(np.pad(weights, 8), matrix, middle - matrix @ middle, order=1)
    ramp = np.rot90(np.linspace(-0.7, 1.7, len(scene)).clip(0, 1) + 0 * scene, rng.integers(4))
    return blurred + ramp * (convolved(scene, other / other.sum()) - blurred), how


def _compressed(values: np.ndarray, quality: float) -> np.ndarray:
    packed = imagecodecs.jpeg8_encode(np.rint(255 * values.clip(0, 1)).astype("uint8", "C"), level=int(quality))
    return imagecodecs.jpeg8_decode(packed) / 255


def with_highlights(scene: np.ndarray, rng: Draw) -> np.ndarray:
    """The scene in linear RGB, with highlights and lamps beyond white."""
    lamps = ndimage.gaussian_filter(1.0 * (rng.random(scene.shape) < between(rng, 1e-5, 2e-4)), between(rng, 0.7, 2.5))
    lit = between(rng, 0.15, 1.5) * to_light(scene, 1.0) * (1 + between(rng, 0.3, 8) * (scene > 0.9))
    return lit + between(rng, 5, 500) * lamps


def developed(blurred: np.ndarray, light: np.ndarray, rng: Draw, *, is_blurred: bool) -> tuple[np.ndarray, np.ndarray]:
    """The picture and its truth, from linear RGB: clipped, denoised, sharpened and compressed."""
    noise = ndimage.gaussian_filter(rng.standard_normal(light.shape), rng.uniform(0, 0.9))
    picture = from_light(
        (blurred + between(rng, 0.002, 0.025) * np.sqrt(blurred.clip(0) + 0.01) * noise).clip(0, 1), 1.0
    )
    if is_blurred and rng.random() < 0.3:
        picture += rng.uniform(0.5, 1) * (ndimage.median_filter(picture, 3) - picture)
    truth = from_light(light.clip(0, 1), 1.0)
    if rng.random() < 0.4:
        amount, width = rng.uniform(0.2, 1.2), rng.uniform(0.7, 2)
        picture, sharpened = (one + amount * (one - ndimage.gaussian_filter(one, width)) for one in (picture, truth))
        truth = truth if is_blurred else sharpened.clip(0, 1)
    return _compressed(picture, rng.uniform(60, 98)) if rng.random() < 0.8 else picture, truth


def _photographed(
    scene: np.ndarray, weights: np.ndarray, rng: Draw, light: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, str]:
    """The picture, its truth, and how it was blurred."""
    if light is None:
        light = with_highlights(scene, rng) if rng.random() < 0.35 else to_light(scene, 1.0)
    blurred, how = _unevenly_blurred(light, weights, rng)
    return *developed(blurred, light, rng, is_blurred=weights.size > 1), f"camera, {how}"


def _enlarged_jpeg(scene: np.ndarray, rng: Draw) -> tuple[np.ndarray, np.ndarray]:
    """The picture, and as its truth either the scene or the same enlargement of a clean copy."""

    def resized(values: np.ndarray, side: int, how: int) -> np.ndarray:
        return np.asarray(Image.fromarray(values.astype("float32")).resize((side, side), int(how)), float)

    down, up = rng.choice([Image.BOX, Image.BICUBIC, Image.LANCZOS]), rng.choice([Image.BICUBIC, Image.LANCZOS])
    small = resized(scene, int(len(scene) / rng.choice([2, 3, 4, *rng.uniform(1.5, 4, 3)])), down)
    truth = scene if rng.random() < 0.5 else resized(small, len(scene), up)
    return resized(_compressed(small, rng.uniform(30, 90)), len(scene), up), truth


def _volume(rng: Draw) -> Frame:
    shape = (int(rng.integers(14, 52)), 80, 80)
    name = rng.choice(["nuclei", "filaments", "stars"])
    scene, size = ndimage.gaussian_filter(scenes.SCENES[name](shape, rng), rng.uniform(0, 0.8)), between(rng, 0.8, 2.5)
    options: dict[str, Any] = {"sigma": (size * rng.uniform(1, 2.2), size, size)}
    if rng.random() < 0.5:
        options = {"na": rng.uniform(0.9, 1.4), "wavelength": 520, "pixel_size": (0.2, 0.1 / size, 0.1 / size)}
        options |= {"pinhole": 1} if rng.random() < 0.3 else {}
    is_sharp, inner = rng.random() < 0.1, np.s_[4:-4, 8:-8, 8:-8]
    blurred = (scene if is_sharp else blur(scene, volume=True, jobs=1, **options))[inner].clip(0)
    photons = between(rng, 30, 5000) / blurred.max()
    pixels, truth = (100 + one for one in (rng.poisson(photons * blurred), photons * scene[inner]))
    label = f"{name}, volume"
    return Frame(pixels.astype("uint16"), truth, truth < 0, options, "none" if is_sharp else "round", label)


def at_night(scene: np.ndarray, rng: Draw) -> np.ndarray:
    """The scene in linear RGB and beyond white: dimmed, with glints on its fine highlights and clusters of lamps."""
    light, side = between(rng, 0.03, 0.8) * to_light(scene, 1.0), len(scene)
    glints = ndimage.white_tophat(scene, 5)
    light += between(rng, 1, 60) * glints * (glints > np.quantile(glints, 1 - between(rng, 1e-4, 2e-2)))
    for _ in range(rng.integers(4)):
        places = rng.random(scene.shape) < between(rng, 3e-5, 8e-3) * (cloud(side, side / 8, rng) > rng.uniform(0, 1))
        width = between(rng, 0.4, 3)
        lamps = ndimage.gaussian_filter(places * rng.lognormal(0, 1, scene.shape), width)
        light += between(rng, 8, 300) * width * (lamps + rng.uniform(0, 0.5) * ndimage.gaussian_filter(lamps, 10))
    return light


def _snapshot(rng: Draw, photographs: Sequence[Path]) -> Frame:
    kind, side = rng.choice(list(SNAPSHOT_KINDS), p=list(SNAPSHOT_KINDS.values())), int(rng.choice([256, 352]))
    draw = rng.choice([partial(pictures.photograph, photographs), pictures.page, pictures.chart], p=[0.86, 0.1, 0.04])
    scene, size = draw(side + 2 * RIM, rng), between(rng, 1.1, side / 22)
    weights, options = kernel_of(kind, size, rng)
    if kind == "shake" and rng.random() < 0.4:  # the camera rested at one place of its path
        rest = weights * (np.arange(weights.size) == rng.choice(weights.size, p=weights.ravel())).reshape(weights.shape)
        weights = weights + rng.uniform(0.1, 1) * ndimage.gaussian_filter(rest / rest.sum(), rng.uniform(0.5, 1))
        centre = np.subtract(np.array(weights.shape) // 2, ndimage.center_of_mass(weights))
        weights = ndimage.shift(np.pad(weights / weights.sum(), len(weights) // 2), centre, order=1)
        options = {"psf": weights}
    frame, truth, history = _photographed(scene, weights, rng, at_night(scene, rng) if rng.random() < 0.7 else None)
    seen = (
        "none" if kind == "none" or "subject" in history else "round" if kind in ("gaussian", "disc") else "directional"
    )
    pixels, truth = (255 * one[RIM:-RIM, RIM:-RIM].clip(0, 1) for one in (frame, truth))
    return Frame(
        np.rint(pixels).astype("uint8"), truth, truth < 0, options, seen, f"snapshot, {kind} {size:.1f}, {history}"
    )


def _enlarged(rng: Draw, photographs: Sequence[Path]) -> Frame:
    """An enlarged JPEG. One in four was blurred before that, and is still worth restoring."""
    scene, size = pictures.photograph(photographs, 240 + 2 * RIM, rng), between(rng, 1.5, 5)
    kind = rng.choice(["none", "gaussian", "disc", "shake"], p=[0.76, 0.08, 0.08, 0.08])
    weights, options = kernel_of(kind, size / 3 if kind == "none" else size, rng)
    frame, truth = _enlarged_jpeg(convolved(scene, weights), rng)
    pixels, truth = (255 * one[RIM:-RIM, RIM:-RIM].clip(0, 1) for one in (frame, truth if kind == "none" else scene))
    seen = "directional" if kind == "shake" else "round"
    return Frame(np.rint(pixels).astype("uint8"), truth, truth < 0, options, seen, f"enlarged, {kind} {size:.1f}")


def seeds_of(name: str, *, held_out: bool) -> range:
    first = SEEDS * (list(RECIPES).index(name) + len(RECIPES) * held_out)
    return range(first, first + (RECIPES[name].held_out if held_out else RECIPES[name].frames))


def theme_of(seed: int) -> str:
    """The name of this seed's recipe."""
    return list(RECIPES)[seed // SEEDS % len(RECIPES)]


def draw_frame(seed: int, photographs: Sequence[Path]) -> Frame:
    rng = np.random.default_rng([7, seed])
    if (theme := theme_of(seed)) == "snapshot":
        return _snapshot(rng, photographs)
    if theme == "enlarged":
        return _enlarged(rng, photographs)
    if rng.random() < VOLUMES[theme]:
        return _volume(rng)
    shares = [share for _, share, _ in pictures.DRAWINGS.values()]
    name = rng.choice([*pictures.DRAWINGS, "photograph"], p=[*shares, 1 - sum(shares)])
    draw, _, is_photographic = pictures.DRAWINGS.get(
        name, (lambda *args: pictures.photograph(photographs, *args), 0, True)
    )
    kinds = ROUND_KINDS if theme == "round" else KINDS
    kind = rng.choice(list(kinds), p=list(kinds.values()))
    if not is_photographic and rng.random() < (0.55 if name == "cells" else 0.1):  # instruments scatter light widely
        kind = rng.choice(["tails", "optical"])
    is_wide = rng.random() < (WIDE.get(kind, 0.12) if is_photographic and theme != "refined" else 0.12)
    side = int(rng.choice([320, 384, 448] if is_wide else [96, 160, 224, 224, 224, 224, 224, 224]))
    size = between(rng, 2.5, side / 30) if is_wide else between(rng, 0.6, side / 48)
    scene, (weights, options) = draw(side + 2 * RIM, rng), kernel_of(kind, size, rng)
    if is_photographic and rng.random() < 0.3:  # few sharp photographs are as sharp as their pixels
        scene = ndimage.gaussian_filter(scene, rng.uniform(0.4, 0.8))
    seen = "none" if kind == "none" or size < 0.7 else "directional" if kind in ("streak", "shake") else "round"
    inner, white, dtype, how = np.s_[RIM:-RIM, RIM:-RIM], 255, "uint8", rng.random()
    if name == "photograph" and how < 0.05:
        (frame, scene), seen, history = _enlarged_jpeg(scene, rng), "round", "enlarged"
    elif is_photographic and how < (0.55 if name in ("photograph", "page") and theme == "mixed" else 0.2):
        frame, scene, history = _photographed(scene, weights, rng)
        seen = "none" if "subject" in history else seen
    else:
        frame, history = convolved(scene, weights), "no noise"
        if rng.random() < (0.6 if kind == "none" else 0.92):
            frame, history = noisy_copy(np.ascontiguousarray(frame), rng)
        dtype, white = [("uint8", 255), ("uint16", 4095), ("uint16", 65535), ("float32", 1)][rng.integers(4)]
    frame, defect = frame[inner], rng.choice(DEFECTS) if side == 224 and rng.random() < 0.4 else "none"
    bad = damage(frame, defect, rng)
    pixels = frame if dtype == "float32" else np.rint(white * frame.clip(0, 1))
    label = f"{name}, {kind} {size:.1f}, {history}, {defect}"
    return Frame(pixels.astype(dtype), white * scene[inner], bad, options, seen, label)
