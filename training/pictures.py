"""Sharp square scenes in [0, 1] to train on: photographs from a folder, and drawings of what photographs lack."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import scenes
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

Draw = np.random.Generator
Drawing = Callable[[int, Draw], np.ndarray]


def split_photographs(folder: Path) -> tuple[list[Path], list[Path]]:
    """The folder's PNG photographs: those to train on, and every third, which is set aside."""
    paths = sorted(folder.glob("*.png"))
    if len(paths) < 3:
        raise SystemExit(f"{folder} holds {len(paths)} PNG photographs. Give a folder with many more as PHOTOS.")
    return [path for at, path in enumerate(paths) if at % 3 < 2], paths[2::3]


def between(rng: Draw, low: float, high: float) -> float:
    """A draw whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def cloud(side: int, width: float, rng: Draw) -> np.ndarray:
    """Smooth noise of unit variance."""
    spectrum = ndimage.fourier_gaussian(np.fft.rfft2(rng.standard_normal((side, side))), width, side)
    field = np.fft.irfft2(spectrum, (side, side))
    return (field - field.mean()) / field.std()


@cache
def _opened(path: Path) -> Image.Image:
    return Image.open(path).convert("L").convert("F")


def photograph(paths: Sequence[Path], side: int, rng: Draw) -> np.ndarray:
    """A part of one photograph, at a random size and tone. Detailed parts are preferred, as they are by the tool."""
    whole = _opened(paths[rng.integers(len(paths))])
    span = min(int(side * (1 if rng.random() < 0.5 else between(rng, 1, 2.5))), *whole.size)
    corners = [[int(rng.integers(n - span + 1)) for n in whole.size] for _ in range(rng.choice([1, 3, 5]))]
    parts = [np.asarray(whole.resize((side, side), Image.LANCZOS, (x, y, x + span, y + span))) for x, y in corners]
    part = (max(parts, key=lambda one: np.abs(np.diff(one, 2)).mean()) / 255).clip(0, 1).astype(float)
    part = np.rot90(part ** between(rng, 0.7, 1.6), rng.integers(4))[:: rng.choice([-1, 1])]
    if rng.random() < 0.15:  # the photographs have few fine textures and few repeated things
        other = (texture, chart, page)[rng.integers(3)](side, rng)
        part = np.where(cloud(side, side / 6, rng) > rng.uniform(0, 1), 0.7 * other + 0.3 * part, part)
    return part


def _drawn(side: int, level: float, draw: Callable[[ImageDraw.ImageDraw, int], None], angle: float = 0) -> np.ndarray:
    """A drawing that is made at three times the size, so that its edges are shaded as a camera's are."""
    image = Image.new("L", (3 * side, 3 * side), int(255 * level))
    draw(ImageDraw.Draw(image), 3 * side)
    return np.asarray(image.rotate(angle, Image.BILINEAR, fillcolor=int(255 * level)).reduce(3)) / 255


def leaves(side: int, rng: Draw) -> np.ndarray:
    """Overlapping discs or boxes, of many sizes or of one."""
    smallest, spread, shape = between(rng, 5, 30), rng.choice([0.003, 0.003, 0.1, 0.9]), rng.choice(3)

    def draw(pen: ImageDraw.ImageDraw, size: int) -> None:
        count = min(int(between(rng, 0.03, 1) * (size / smallest) ** 2), 4000) + 3
        for radius in np.sort(smallest / np.sqrt(rng.uniform(spread, 1, count)))[::-1]:
            x, y = rng.uniform(0, size, 2)
            box = (x - radius, y - radius, x + radius, y + radius)
            (pen.ellipse if shape else pen.rectangle)(box, int(rng.uniform(20, 235)))

    return _drawn(side, 0.5, draw)


def texture(side: int, rng: Draw) -> np.ndarray:
    """Grains, fibres or a wall of tiles."""
    y, x = np.indices((side, side)) + rng.uniform(0, 3) * cloud(side, 30, rng)
    angle, grain = rng.choice([0, rng.uniform(0, np.pi)]), cloud(side, between(rng, 0.4, 1), rng)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    match rng.integers(3):
        case 0:
            field = sum(np.tanh(between(rng, 1, 6) * cloud(side, width, rng)) for width in rng.uniform(0.7, 4, 2))
        case 1:
            fibres = (ndimage.gaussian_filter(cloud(side, 0.5, rng), w) for w in ((0.3, 5), (rng.uniform(1, 5), 0.3)))
            field = np.maximum(*fibres)
        case _:
            periods, slant = rng.uniform(4, 45, 2), 1 + rng.uniform(0, 1) * y / side
            waves = (np.cos(2 * np.pi * at * slant / n) for at, n in zip((along, across), periods, strict=True))
            lines = [np.tanh(n * (wave - rng.uniform(0, 0.9)) / 4) for wave, n in zip(waves, periods, strict=True)]
            field = rng.choice([-1, 1]) * np.maximum(lines[0], rng.choice([-1, 1]) + np.minimum(lines[1] - 1, 0))
    field = (field - field.mean()) / field.std() + rng.uniform(0, 0.4) * grain + rng.random() * cloud(side, 20, rng)
    return (0.5 + between(rng, 0.05, 0.18) * field).clip(0, 1)


def chart(side: int, rng: Draw) -> np.ndarray:
    """A grid with curves, bars and labels."""

    def draw(pen: ImageDraw.ImageDraw, size: int) -> None:
        step, shade = int(rng.integers(20, 200)), int(rng.integers(256))
        for at in range(0, size, step):
            pen.line((0, at, size, at), shade, 3)
            pen.rectangle((at, size * rng.random(), at + step * (0.6 if shade % 2 else 0.02), size), shade)
            pen.text((at, size // 3), str(rng.integers(2000)), 0, ImageFont.load_default(36))
        for _ in range(rng.integers(4)):
            x = np.linspace(0, size, rng.integers(10, 200))
            y = size * (rng.random() + rng.standard_normal(len(x)).cumsum() / 30)
            pen.line(list(zip(x, y, strict=True)), int(rng.integers(200)), int(rng.integers(3, 10)))

    return _drawn(side, rng.choice([1, 1, 0.9, 0.2]), draw)


def page(side: int, rng: Draw) -> np.ndarray:
    """Print of any size, a little turned and unevenly lit."""
    size, letters = int(3 * between(rng, 9, 70)), list("etaoinshrdlucmfwypg   ABEGKMST0123.,")

    def draw(pen: ImageDraw.ImageDraw, whole: int) -> None:
        lines = ("".join(rng.choice(letters, rng.integers(1, 3 * whole // size + 2))) for _ in range(whole // size + 1))
        font, bold = ImageFont.load_default(size), int(rng.integers(size // 25 + 1))
        pen.multiline_text((0, 0), "\n".join(lines), 0, font, spacing=size * rng.random(), stroke_width=bold)

    ink = _drawn(side, 1, draw, rng.normal(0, 6))
    ink = ink if rng.random() < 0.85 else 1 - ink
    return (rng.uniform(0, 0.3) + rng.uniform(0.35, 0.8) * ink * (1 + 0.08 * cloud(side, side / 4, rng))).clip(0, 1)


def planet(side: int, rng: Draw) -> np.ndarray:
    """A disc with a darkened limb, bands and spots, on a black sky."""
    y, x = (np.indices((side, side)) - side * rng.uniform(0.4, 0.6)) / (side * rng.uniform(0.12, 0.45))
    limb = np.sqrt((1 - x * x - y * y).clip(0)) ** rng.uniform(0.1, 1)
    bands = np.tanh(2 * cloud(side, between(rng, 2, 6), rng))[:, :1]
    surface = 1 + rng.uniform(0, 0.2) * bands + rng.uniform(0, 0.3) * (leaves(side, rng) - 0.5)
    return ndimage.gaussian_filter(0.01 + 0.7 * limb * surface, 0.5)


def phantom(side: int, rng: Draw) -> np.ndarray:
    """A few flat or smooth shapes, as in tomography and in studies of inverse problems."""
    (y, x), scene = np.indices((side, side)) / side, np.zeros((side, side))
    power, is_smooth = rng.choice([2, 2, 40]), rng.random() < 0.35
    for size in np.geomspace(0.4, 0.03, rng.integers(1, 10)):
        r = sum(np.abs((at - rng.normal(0.5, 0.2 - size / 2.2)) / size / rng.uniform(0.5, 1)) ** power for at in (y, x))
        scene += rng.uniform(-0.4 * scene.any(), 1) * (np.exp(-4 * r ** (2 / power)) if is_smooth else r < 1)
    return scene.clip(0) / (scene.max() or 1)


def cells(side: int, rng: Draw) -> np.ndarray:
    """Stained bodies seen from above: domed, grainy, of unlike brightness, and with some glow even in focus."""
    y, x = np.indices((side, side))
    scene = np.zeros((side, side))
    size = between(rng, 5, 22)
    dome = rng.uniform(0, 0.5)
    for _ in range(int(between(rng, 0.01, 0.12) * (side / size) ** 2) % 90 + 2):
        z = (x + 1j * y - complex(*rng.uniform(0, side, 2))) * np.exp(1j * rng.uniform(0, 7)) / between(rng, 0.7, 1.3)
        inside = 1 - (z.real / size / rng.uniform(1, 1.6)) ** 2 - (z.imag / size / rng.uniform(0.7, 1)) ** 2
        scene = np.maximum(scene, rng.lognormal(0, 0.35) * (inside > 0) * inside.clip(1e-9) ** dome)
    scene = ndimage.gaussian_filter(scene * (1 + rng.uniform(0.02, 0.2) * cloud(side, between(rng, 0.7, 2), rng)), 0.6)
    scene += rng.uniform(0, 0.2) * ndimage.gaussian_filter(scene, between(rng, 2, 8))
    return between(rng, 0.01, 0.08) + rng.uniform(0.3, 0.9) * scene.clip(0) / scene.max()


def nebula(side: int, rng: Draw) -> np.ndarray:
    glow = np.exp(0.5 * sum(width**0.7 / 12 * cloud(side, width, rng) for width in (1.5, 4, 12, 30)))
    return (0.7 * scenes.stars((side, side), rng) + between(rng, 0.01, 0.3) * glow / glow.max()).clip(0, 1)


def _varied(make: Callable[[scenes.Shape, Draw], np.ndarray]) -> Drawing:
    """One of the benchmark's scenes, often with other sizes, tones and backgrounds."""

    def varied(side: int, rng: Draw) -> np.ndarray:
        if rng.random() < 0.55:
            return make((side, side), rng)
        small = Image.fromarray(make((max(int(side / between(rng, 0.7, 2.5)), 40),) * 2, rng))
        scene = np.asarray(small.resize((side, side), Image.LANCZOS), float).clip(0) ** between(rng, 0.8, 1.3)
        scene *= 1 + rng.uniform(0, 0.15) * cloud(side, between(rng, 0.7, 3), rng)
        return (0.8 * scene + between(rng, 0.002, 0.15) * (1 + 0.15 * cloud(side, 40, rng))).clip(0, 1)

    return varied


# Each drawing's share of the frames, and whether a camera could have taken it. Photographs make up the rest.
DRAWINGS: dict[str, tuple[Drawing, float, bool]] = {
    "leaves": (leaves, 0.04, True),
    "texture": (texture, 0.05, True),
    "chart": (chart, 0.025, True),
    "page": (page, 0.04, True),
    "text": (_varied(scenes.text), 0.06, True),
    "planet": (planet, 0.015, False),
    "phantom": (phantom, 0.02, False),
    "nebula": (nebula, 0.015, False),
    "cells": (cells, 0.06, False),
    "nuclei": (_varied(scenes.nuclei), 0.07, False),
    "filaments": (_varied(scenes.filaments), 0.07, False),
    "stars": (_varied(scenes.stars), 0.07, False),
}


def any_kind(photographs: Sequence[Path], rng: Draw) -> tuple[str, Drawing, bool]:
    """The name of a kind of scene, what draws it, and whether a camera could have taken it."""
    shares = [share for _, share, _ in DRAWINGS.values()]
    name = rng.choice([*DRAWINGS, "photograph"], p=[*shares, 1 - sum(shares)])
    draw, _, is_photographic = DRAWINGS.get(name, (partial(photograph, photographs), 0, True))
    return name, draw, is_photographic
