"""Random kernels to train on, as arrays of odd sides. They do not yet sum to one."""

import numpy as np
from scipy import ndimage, special

from training.pictures import Draw, between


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


def missed_focus(radius: float, rng: Draw) -> np.ndarray:
    """A real lens's disc: oval, bladed, unevenly lit and soft, or so aberrated that it is nearly a Gaussian."""
    reach = int(1.9 * radius) + 3
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
    stretch = np.exp(rng.normal(0, 0.08))
    turned = stretch * turned.real + 1j * turned.imag / stretch
    sector = 2 * np.pi / rng.choice([6, 7, 9, 99, 99, 99])
    distance = np.abs(turned) * np.cos(np.angle(turned) % sector - sector / 2) / np.cos(sector / 4)
    softness = np.hypot(0.25, radius * between(rng, 0.015, 0.2))
    disc = special.expit((radius - distance) / softness) * np.exp(
        rng.normal(0, 0.55) * (distance / radius).clip(0, 1) ** 2
    )
    disc *= np.exp(rng.normal(0, 0.1) * turned.real / radius)
    glow = np.exp(-2 * (distance / radius) ** 2)
    return disc / disc.sum() + rng.choice([0, 0, between(rng, 0.1, 5)]) * glow / glow.sum()
