"""Seeded frames as a camera leaves them, large enough for a blur that differs from place to place.

When the ranking fails on a kind of photograph, that kind is added here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from deblur_cli.image.light import to_light
from training import pictures
from training.blurs import Lens, camera_shake, trail
from training.pictures import Draw, between, cloud
from training.scorer.frames import RIM, Frame, at_night, convolved, developed, with_highlights

MOMENTS = 80  # at which a turning camera's path is drawn
NIGHT_SHARE = 0.3  # of the shaken and the sharp frames
CAPTION_SHARE = 0.1
Blur = Callable[[np.ndarray, Draw], np.ndarray]


def _sharp(light: np.ndarray, _: Draw) -> np.ndarray:
    return light


def _shaken(light: np.ndarray, rng: Draw) -> np.ndarray:
    return convolved(light, camera_shake(rng))


def _long_trail(light: np.ndarray, rng: Draw) -> np.ndarray:
    """A shake that is often too long to find. The camera rested on its way, so a short kernel explains a part."""
    weights = trail(between(rng, 55, 130), between(rng, 0.5, 4), rng)
    rest = np.zeros_like(weights)
    rest.flat[rng.choice(weights.size, p=weights.ravel() / weights.sum())] = between(rng, 0.05, 0.6)
    weights = weights / weights.sum() + ndimage.gaussian_filter(rest, rng.uniform(0.6, 2.5, 2))
    return convolved(light, weights / weights.sum())


def _turned(light: np.ndarray, rng: Draw) -> np.ndarray:
    """A camera that shifts, and rolls about its lens."""
    speeds = ndimage.gaussian_filter1d(rng.standard_normal((3, MOMENTS)), between(rng, 4, 14))
    path = speeds.cumsum(1) - speeds.cumsum(1).mean(1, keepdims=True)
    path *= between(rng, 2, 8) / path[1:].std()
    roll = path[0] / path[0].std() * between(rng, 0.2, 1.1) * path[1:].std() / (len(light) / 2**0.5)
    return _mean_view(light, roll, path[1:])


def _rolled(light: np.ndarray, rng: Draw) -> np.ndarray:
    """A camera that rolls about a point in the frame, and hardly shifts. The scene stays sharp around that point."""
    path = ndimage.gaussian_filter1d(rng.standard_normal((3, MOMENTS)), between(rng, 4, 14)).cumsum(1)
    path = (path - path.mean(1, keepdims=True)) / path.std(1, keepdims=True)
    roll, pivot = path[0] * between(rng, 1.5, 5) / (len(light) / 2), rng.uniform(-0.3, 0.3, (2, 1)) * len(light)
    return _mean_view(light, roll, pivot * roll + rng.uniform(0, 0.7) * path[1:])


def _mean_view(light: np.ndarray, rolls: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    image = Image.fromarray(light.astype(np.float32))
    views = (
        image.rotate(np.degrees(angle), Image.BILINEAR, translate=(x, y))
        for angle, x, y in zip(rolls, *shifts.tolist(), strict=True)
    )
    return sum(map(np.asarray, views)).astype(float) / MOMENTS


def _by_radius(light: np.ndarray, radii: np.ndarray, rng: Draw) -> np.ndarray:
    """The scene through one lens, with this radius of blur in each place."""
    lens, steps = Lens.draw(rng), np.linspace(radii.min(), radii.max() + 0.01, 4)
    blurred = np.zeros_like(light)
    for radius in steps:
        weights = lens.weights(max(radius, 0.2))
        blurred += (1 - abs(radii - radius) / (steps[1] - steps[0])).clip(0) * convolved(light, weights / weights.sum())
    return blurred


def _missed(light: np.ndarray, rng: Draw) -> np.ndarray:
    """Things at several distances, none of which is in focus."""
    depth = np.tanh(between(rng, 0.7, 4) * cloud(len(light), len(light) / 6, rng))
    return _by_radius(light, between(rng, 2.2, 12) * rng.choice([1, rng.uniform(1, 1.7)]) ** depth, rng)


def _askew(light: np.ndarray, rng: Draw) -> np.ndarray:
    """A flat thing, of which only one side is in focus."""
    ramp = np.linspace(rng.uniform(0, 1), between(rng, 3.5, 9), len(light))
    return _by_radius(light, np.rot90(ramp + 0 * light, rng.integers(4)), rng)


def _portrait(light: np.ndarray, rng: Draw) -> np.ndarray:
    """A subject in focus before a soft ground. It may be small, and of less contrast than the ground."""
    side = len(light)
    y, x = (np.indices(light.shape) / side - rng.normal(0.5, 0.1, (2, 1, 1))) / rng.uniform(0.16, 0.45, (2, 1, 1))
    subject = ndimage.gaussian_filter(1.0 * (np.hypot(y, x) + 0.15 * cloud(side, 25, rng) < 1), 1)
    near = np.rot90(light, 2)
    near = near + rng.uniform(0, 0.7) * (ndimage.gaussian_filter(near, 6) - near)
    radii = between(rng, 2.5, 10) * rng.uniform(1, 1.8) ** np.tanh(cloud(side, side / 6, rng))
    ground = _by_radius(light, radii, rng)
    return ground + subject * (ndimage.gaussian_filter(near, rng.uniform(0, 0.8)) - ground)


def _soft(light: np.ndarray, rng: Draw) -> np.ndarray:
    return ndimage.gaussian_filter(light, between(rng, 1, 5))


class Kind(NamedTuple):
    blur: Blur
    share: float
    seen: str  # one of the network's `BLURS`


KINDS = {
    "sharp": Kind(_sharp, 0.15, "none"),
    "portrait": Kind(_portrait, 0.15, "none"),
    "soft": Kind(_soft, 0.04, "round"),
    "missed": Kind(_missed, 0.18, "round"),
    "askew": Kind(_askew, 0.03, "round"),
    "shaken": Kind(_shaken, 0.21, "directional"),
    "turned": Kind(_turned, 0.17, "directional"),
    "long trail": Kind(_long_trail, 0.07, "directional"),
}
USUAL = tuple(KINDS)
KINDS["rolled"] = Kind(_rolled, 1, "directional")  # which has frames of its own


def _captions(side: int, rng: Draw) -> np.ndarray:
    """How much of each pixel is covered by one to three lines of print."""
    image = Image.new("L", (side, side))
    for _ in range(rng.integers(1, 4)):
        text = "".join(rng.choice(list("0123456789:- Camer"), rng.integers(6, 22)))
        font = ImageFont.load_default(int(rng.integers(12, 26)))
        ImageDraw.Draw(image).text(rng.uniform(0, [0.7 * side, 0.93 * side]).tolist(), text, 255, font)
    return np.asarray(image) / 255


def draw_photograph(seed: int, photographs: Sequence[Path], names: Sequence[str] = USUAL) -> Frame:
    """A frame of one of these kinds."""
    rng = np.random.default_rng([9, seed])
    shares = np.array([KINDS[name].share for name in names])
    name = rng.choice(names, p=shares / shares.sum())
    kind, side = KINDS[name], int(rng.choice([400, 448, 512] if name == "turned" else [352, 400, 448]))
    draw = rng.choice([partial(pictures.photograph, photographs), pictures.page, pictures.chart], p=[0.88, 0.09, 0.03])
    scene = ndimage.gaussian_filter(draw(side + 2 * RIM, rng), rng.choice([0, rng.uniform(0.3, 0.8)]))
    is_night = rng.random() < NIGHT_SHARE / (3 if kind.seen == "round" else 1)
    light = (
        at_night(scene, rng) if is_night else with_highlights(scene, rng) if rng.random() < 0.5 else to_light(scene, 1)
    )
    blurred = kind.blur(light, rng)
    truth = np.where(name == "portrait", blurred, light)
    frame, truth = (one[RIM:-RIM, RIM:-RIM] for one in developed(blurred, truth, rng, is_blurred=kind.seen != "none"))
    if rng.random() < CAPTION_SHARE:
        cover = _captions(side, rng)
        frame, truth = (one + cover * (0.95 - one) for one in (frame, truth))
    pixels = np.rint(255 * frame.clip(0, 1)).astype("uint8")
    return Frame(pixels, 255 * truth, truth < 0, {}, kind.seen, f"photograph, {name}{', night' * is_night}")
