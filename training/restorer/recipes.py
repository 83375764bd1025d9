"""The named kinds of shot that the restorer learns from. Each has a truth."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur_cli.image.grid import Grid
from deblur_cli.image.light import luma
from deblur_cli.kernels import defocus
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.solvers.bank.filters import UNIT
from training import blurs
from training.blurs import Lens
from training.pictures import Draw, between, cloud
from training.restorer import camera
from training.restorer.estimates import Estimate

SIDE = 288  # pixels
RIM = 16  # pixels that are cut off, so that light comes from outside the frame
IN_FOCUS = 0.4  # pixels: the radius that stands for no blur
WIDEST = 20.0  # pixels of radius
LEAST_LIKENESS = 0.85  # of an estimated shake to the true one, for it to count as found


class Stock(NamedTuple):
    """What shots are made of."""

    photographs: Sequence[Path]
    found_shakes: Sequence[Estimate]
    missed_shakes: Sequence[Estimate]

    @classmethod
    def of(cls, photographs: Sequence[Path], estimates: Sequence[Estimate]) -> "Stock":
        found = [pair for pair in estimates if pair.likeness >= LEAST_LIKENESS]
        return cls(photographs, found, [pair for pair in estimates if pair.likeness < LEAST_LIKENESS])


class Exposure(NamedTuple):
    """The light on the sensor, and what it would be without the blur."""

    blurred: np.ndarray
    sharp: np.ndarray
    kernel: Kernel | None = None  # that the tool believes in. Without one, it tries the ladder
    radius: np.ndarray | float = np.nan  # pixels, at each place. It is asked only of the ladder
    is_smear: bool = False


class Shot(NamedTuple):
    """A picture and its truth, in stored values."""

    picture: np.ndarray
    truth: np.ndarray
    kernel: Kernel | None
    radius: np.ndarray
    is_smear: bool
    is_in_light: bool  # whether the blur acted on light
    noise: np.ndarray  # all that the camera added


Light = Callable[[], np.ndarray]  # draws a scene


def _mask(rng: Draw, softness: float) -> np.ndarray:
    """A weight from 0 to 1 that covers a random part of the frame."""
    field = cloud(SIDE, SIDE / between(rng, 4, 10), rng)
    return np.float32(np.clip(0.5 + (field - rng.normal(0, 0.5)) / softness, 0, 1))


def _radius(rng: Draw) -> float:
    """Mostly on the ladder. The widest are on it only after binning."""
    return between(rng, *[(0.6, 1.6), (1.6, 9), (9, WIDEST)][rng.choice(3, p=[0.09, 0.66, 0.25])])


def _out_of_focus(light: np.ndarray, radius: float, lens: Lens) -> np.ndarray:
    return light if radius <= IN_FOCUS else camera.blurred(light, lens.weights(radius))


def missed_focus(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    """Two radii fade into each other. Often a second scene stands in front, with a radius of its own."""
    sharp, near, lens = draw(), _radius(rng), Lens.draw(rng)
    far, ramp = near * np.exp(rng.normal(0, 0.17)), _mask(rng, 3)
    blurred = (1 - ramp) * _out_of_focus(sharp, near, lens) + ramp * _out_of_focus(sharp, far, lens)
    radius = near + ramp * (far - near)
    if rng.random() < 0.45:
        front, cover = draw(), _mask(rng, 0.03)
        own = rng.choice([IN_FOCUS, _radius(rng), min(near * between(rng, 0.5, 2), WIDEST)])
        layer = _out_of_focus(np.concatenate([cover * front, cover[None]]), own, lens)
        blurred, sharp = layer[:3] + (1 - layer[3]) * blurred, sharp + cover * (front - sharp)
        radius = np.where(cover > 0.5, own, radius)
    return Exposure(blurred, sharp, None, radius)


def in_focus(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    sharp = draw()
    return Exposure(sharp, sharp, None, IN_FOCUS)


def smear_on_the_ladder(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    """A shake, which the ladder must know from missed focus, and must not make worse."""
    sharp, weights = draw(), blurs.camera_shake(rng)
    places = np.indices(weights.shape).reshape(2, -1)
    weights = ndimage.shift(np.pad(weights, 24), len(weights) // 2 - places @ weights.ravel(), order=1)
    places = np.indices(weights.shape).reshape(2, -1)
    longest = np.linalg.eigvalsh(np.cov(places, aweights=weights.ravel().clip(0), bias=True))[-1]
    return Exposure(camera.blurred(sharp, weights), sharp, None, 2 * np.sqrt(longest), is_smear=True)


def _shaken(sharp: np.ndarray, true: np.ndarray, found: np.ndarray, rng: Draw) -> Exposure:
    """The path may turn across the frame, and something may have moved with the camera."""
    blurred = camera.blurred(sharp, true)
    if rng.random() < 0.4:
        angle, middle = rng.normal(0, 0.13), np.array(true.shape) // 2 + 8
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * between(rng, 0.8, 1.25)
        other = ndimage.affine_transform(np.pad(true, 8), turn, middle - turn @ middle, order=1)
        blurred += _mask(rng, 3) * (camera.blurred(sharp, other) - blurred)
    if rng.random() < 0.1:
        blurred += _mask(rng, 0.1) * (_out_of_focus(sharp, between(rng, 0.2, 4), Lens.draw(rng)) - blurred)
    return Exposure(blurred, sharp, ShakeKernel(np.float64(found / found.sum()), UNIT))


def rough_shake(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    """The kernel is bent, unevenly weighted and without its faint parts, by anything from nothing to much."""
    true, wrongness = blurs.camera_shake(rng), rng.random()
    side = len(true)
    bend = [0.5 * wrongness * cloud(side, between(rng, 2, 6), rng) for _ in range(2)]
    found = ndimage.map_coordinates(true, np.indices(true.shape) + bend, order=1)
    found = ndimage.gaussian_filter(found, 0.7 * wrongness * rng.random())
    found *= np.exp(0.4 * wrongness * cloud(side, between(rng, 0.7, 3), rng))
    return _shaken(draw(), true, found * (found > 0.08 * wrongness * found.max()), rng)


def estimated_shake(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    turns, step = rng.integers(4), rng.choice([-1, 1])
    pair = stock.found_shakes[rng.integers(len(stock.found_shakes))]
    return _shaken(draw(), *(np.rot90(weights, turns)[::step] for weights in pair), rng)


def round_blur(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    """A heat kernel or a disc of about the right width, for a blur of that kind or of the other."""
    sharp, sigma, tau = draw(), between(rng, 0.7, 4), rng.choice([1, 1, 1, 0.6])
    grid = Grid((SIDE // 4, SIDE // 4), UNIT)
    if is_disc := rng.random() < 0.4:
        true = Lens.draw(rng).weights(2 * sigma)
    else:
        true = HeatKernel(tau, (sigma, sigma)).weights_on(grid)
    sigma *= np.exp(rng.normal(0, 0.08))
    if is_disc and rng.random() < 0.7:
        found = defocus.build({"radius": 2 * sigma}, grid)
    else:
        found = HeatKernel(1 if is_disc else tau, (sigma, sigma))
    return Exposure(camera.blurred(sharp, true), sharp, found)


def wrong_kernel(draw: Light, stock: Stock, rng: Draw) -> Exposure:
    """A search that failed, in a picture that is shaken, sharp or out of focus. The bank must then do little."""
    sharp, (true, found) = draw(), stock.missed_shakes[rng.integers(len(stock.missed_shakes))]
    is_shaken, lens = rng.random() < 0.55, Lens.draw(rng)
    blurred = camera.blurred(sharp, true) if is_shaken else _out_of_focus(sharp, between(rng, 0.2, 8), lens)
    return Exposure(blurred, sharp, ShakeKernel(np.float64(found), UNIT))


class Recipe(NamedTuple):
    expose: Callable[[Light, Stock, Draw], Exposure]
    share: float  # of all shots
    linear_share: float  # of its shots, which are blurred in their stored values
    lamp_share: float
    binned_share: float
    is_night: bool = False  # whether it always has lamps, even if it is blurred in its stored values, and often specks


RECIPES = (
    Recipe(missed_focus, 0.38, 0.08, 0.25, 0.4),
    Recipe(in_focus, 0.06, 0, 0.2, 0.3),
    Recipe(smear_on_the_ladder, 0.07, 0.25, 0.3, 0.3),
    Recipe(rough_shake, 0.19, 0.25, 0.4, 0.1),
    Recipe(estimated_shake, 0.2, 0.2, 0.4, 0.1),
    Recipe(round_blur, 0.05, 0.6, 0.1, 0.2),
    Recipe(wrong_kernel, 0.05, 0.1, 0.3, 0.1),
)
NIGHTS = tuple(Recipe(expose, 0.15, 0.6, 1, 0.4, is_night=True) for expose in (rough_shake, estimated_shake))


def shoot(recipe: Recipe, stock: Stock, rng: Draw) -> Shot:
    curve = camera.ToneCurve.draw(rng, recipe.linear_share)
    has_lamps = recipe.is_night or (curve.power > 1 and rng.random() < recipe.lamp_share)

    def draw() -> np.ndarray:
        light = curve.light(camera.scene(stock.photographs, SIDE, rng))
        return camera.with_lamps(light, rng) if has_lamps else light

    exposure, inside = recipe.expose(draw, stock, rng), np.s_[..., RIM:-RIM, RIM:-RIM]
    picture = np.float32(camera.developed(exposure.blurred, curve, rng, recipe.binned_share)[inside])
    truth, noise = curve.stored(exposure.sharp)[inside], picture - curve.stored(exposure.blurred)[inside]
    if recipe.is_night and rng.random() < 0.4:
        picture = camera.with_specks(picture, rng)
    if rng.random() < 0.1:  # a grey picture
        picture, truth, noise = (luma(colours)[None] for colours in (picture, truth, noise))
    radius = np.broadcast_to(np.float32(exposure.radius), (1, SIDE, SIDE))[inside]
    return Shot(picture, truth, exposure.kernel, radius, exposure.is_smear, curve.power > 1, noise)
