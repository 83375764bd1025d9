"""Random kernels to train on, as arrays of odd sides. They do not yet sum to one."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from training.pictures import Draw, between

RAYS = 3000


def trail(length: float, bend: float, rng: Draw) -> np.ndarray:
    """A camera's path, at an uneven speed."""
    turning, haste = (ndimage.gaussian_filter1d(rng.standard_normal(300), between(rng, 8, 40)) for _ in range(2))
    speed = np.exp(haste / haste.std() * rng.uniform(0, 0.9) * (bend > 0))
    path = (speed * np.exp(1j * (rng.uniform(0, 7) + bend * turning.cumsum() / turning.std() / 100))).cumsum()
    path = (path - path.mean()) * length / np.abs(path[:, None] - path[::10]).max()
    radius = int(np.abs(path).max()) + 3
    down, across = (
        np.clip(1 - abs(np.arange(-radius, radius + 1)[:, None] - at), 0, 1) for at in (path.imag, path.real)
    )
    return ndimage.gaussian_filter(down @ across.T, rng.choice([0, rng.uniform(0.3, 1)]))


def aperture(radius: float, rng: Draw) -> np.ndarray:
    """A round or bladed disc, unevenly lit."""
    y, x = np.mgrid[-int(radius) - 3 : int(radius) + 4, -int(radius) - 3 : int(radius) + 4]
    sector = 2 * np.pi / rng.choice([5, 7, 9, 99, 99])
    distance = np.hypot(y, x) * np.cos(np.arctan2(y, x) % sector - sector / 2) / np.cos(sector / 2)
    disc = np.clip(radius + 0.5 - distance, 0, 1) * (1 + rng.uniform(-0.4, 0.6) * (distance / radius) ** 2).clip(0)
    return ndimage.gaussian_filter(disc, rng.choice([0, rng.uniform(0.3, 1.2)]))


def optical(size: float, rng: Draw) -> np.ndarray:
    """The atmosphere's PSF, or a microscope's with defocus and spherical aberration."""
    radius = min(int(8 * size) + 2, 45)
    distance = np.hypot(*np.mgrid[-radius : radius + 1, -radius : radius + 1])
    if rng.random() < 0.4:
        return (1 + (distance / size / 2) ** 2) ** -rng.uniform(2, 4)
    pupil, depth, radii = (np.arange(60) + 0.5) / 60, rng.uniform(0, 12), np.linspace(0, distance.max(), 200)
    wave = pupil * np.exp(1j * (depth * pupil**2 + rng.normal(0, 3) * pupil**4))
    profile = np.abs(special.j0(np.outer(radii, pupil) * (1.4 + depth / 1.6) / size) @ wave) ** 2
    return ndimage.gaussian_filter(np.interp(distance, radii, profile), 0.5)


def camera_shake(rng: Draw) -> np.ndarray:
    """A streak or a bent path, seen through a lens. The camera may have rested at one place of it."""
    weights = trail(between(rng, 5, 55), between(rng, 0.5, 4) * (rng.random() < 0.85), rng)
    weights = np.pad(weights / weights.sum(), 2)
    if rng.random() < 0.25:
        weights.flat[rng.choice(weights.size, p=weights.ravel())] += between(rng, 0.05, 0.6)
    weights = ndimage.gaussian_filter(weights, rng.uniform(0.2, 0.9))
    return weights / weights.sum()


class Lens(NamedTuple):
    """Where the rays through a pupil meet the sensor when the focus is missed. Lengths are in radii of the blur."""

    rays: np.ndarray  # as x + iy
    light: np.ndarray  # that each carries
    softness: float
    glow: float  # the light of a Gaussian of the same size, over that of the rays

    @classmethod
    def draw(cls, rng: Draw) -> "Lens":
        """Near its axis a lens draws an even disc. Further out, the disc is oval, cut off, and bright on one side."""
        number = np.arange(RAYS) + 0.5
        pupil = np.sqrt(number / RAYS) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * number)  # evenly spread
        sector, off_axis = 2 * np.pi / rng.choice([6, 7, 9, 99, 99, 99]), rng.choice([0.1, 0.4, 1, 1.5]) * rng.random()
        is_open = np.abs(pupil) * np.cos(np.angle(pupil) % sector - sector / 2) < np.cos(sector / 2)
        pupil = pupil[is_open & (np.abs(pupil - 0.6 * off_axis * rng.random()) < 1.05)]
        squared = np.abs(pupil) ** 2
        spherical, astigmatism, coma = rng.normal(0, [0.17, 0.03 + 0.25 * off_axis, 0.16 * off_axis])
        rays = pupil * (1 + spherical * (squared - 0.5)) + np.tanh(astigmatism) * pupil.conj()
        rays += coma * (2 * squared + pupil**2)
        light = np.exp(rng.normal(0, 0.35) * squared + rng.normal(0, 0.08 + 0.3 * off_axis) * pupil.real)
        rays -= np.average(rays, weights=light)
        rays /= np.sqrt(2 * np.average(np.abs(rays) ** 2, weights=light))
        # The middle of the blur is not quite where the sharp image would be.
        rays = (rays + rng.normal(0, 0.02 + 0.06 * off_axis)) * np.exp(2j * np.pi * rng.random())
        return cls(rays, light / light.sum(), between(rng, 0.02, 0.2), rng.choice([0, 0, 0, between(rng, 0.1, 5)]))

    def weights(self, radius: float) -> np.ndarray:
        places = radius * self.rays
        reach = int(max(np.abs(places).max() + 3 * self.softness * radius, 1.7 * radius * (self.glow > 0))) + 2
        pixels = np.arange(-reach, reach + 1)
        down, across = (np.clip(1 - abs(pixels[:, None] - at), 0, 1) for at in (places.imag, places.real))
        glow = np.exp(-2 * (pixels[:, None] ** 2 + pixels**2) / radius**2)
        drawn = ndimage.gaussian_filter((down * self.light) @ across.T, self.softness * radius, mode="constant")
        return drawn + self.glow * glow / glow.sum()
