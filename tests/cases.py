"""Blurred photographs by name, for tests that need one decision to matter."""

from functools import cache

import numpy as np
from scipy import ndimage, signal
from skimage import data
from support import add_noise, crop, diffuse, jpeg_history, photo, psnr

from deblur_cli import deblur

Y, X = np.mgrid[-12:13, -12:13]
DISC = np.clip(7 - np.hypot(Y, X), 0, 1)  # of radius 6.5


def trail(path):
    return sum(np.clip(1 - abs(Y - p.imag), 0, 1) * np.clip(1 - abs(X - p.real), 0, 1) for p in path - path.mean())


HOOK = trail(np.exp(1j * np.linspace(0, 1.7, 90) ** 2).cumsum() / 5)


def shot(kernel, name="camera", side=288):
    """Blurred, and sharp."""
    truth = photo(name, side)
    kernel = (kernel / kernel.sum()).reshape(kernel.shape + (1,) * (truth.ndim - 2))
    return add_noise(crop(signal.fftconvolve(truth, kernel, "same", (0, 1))), 1).astype("float32"), crop(truth)


def night(kernel, side=256, power=25):
    """A dim scene with lamps far brighter than white, as the camera clips it: blurred, and sharp."""
    truth = 0.3 * photo(side=side)
    for y, x in np.random.default_rng(0).integers(36, side - 36, (6, 2)):
        truth[y : y + 2, x : x + 2] = power
    blurred = add_noise(crop(signal.fftconvolve(truth, kernel / kernel.sum(), "same")), 1)
    return blurred.clip(0, 1).astype("float32"), crop(truth).clip(0, 1)


def _convolved(scene, psf):
    return ndimage.convolve(scene, psf / psf.sum())


BLURS = {
    "gaussian": diffuse,
    "tails": lambda scene, size: diffuse(scene, size, 0.5),
    "disc": lambda scene, size: _convolved(scene, np.clip(2 * size + 0.5 - np.hypot(Y, X), 0, 1)),
    "streak": lambda scene, size: _convolved(scene, 1.0 * ((Y == 0) & (abs(X) <= 2 * size))),
    "halo": lambda scene, size: 0.25 * diffuse(scene, size) + 0.75 * diffuse(scene, 3 * size),
}
NOISES = {
    "clean": lambda image: add_noise(image, 0.05),
    "low": lambda image: add_noise(image, 0.5),
    "high": lambda image: add_noise(image, 5),
    "grain": lambda image: image + ndimage.gaussian_filter(add_noise(0 * image, 8), 0.8),
    "jpeg": jpeg_history,
}


@cache
def case(text):
    """`photograph blur size noise`, as in "camera disc 2 low". Gives the blurred image and the truth."""
    name, blur, size, noise = text.split()
    photograph = getattr(data, name)() / 255
    scene = photograph.mean(-1) if photograph.ndim == 3 else photograph
    top, left = (max(n - 256, 0) // 2 for n in scene.shape)
    scene = scene[top : top + 256, left : left + 256]
    return NOISES[noise](crop(BLURS[blur](scene, float(size)))), crop(scene)


def gain_on(text, **options):
    """In dB, over the input."""
    blurred, truth = case(text)
    return psnr(deblur(blurred, **options), truth) - psnr(blurred, truth)
