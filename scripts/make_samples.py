"""Rebuild the sample images: make_samples.py FOLDER."""

import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from astropy.io import fits
from scipy import ndimage
from skimage import data

import deblur_cli
from deblur_cli.study.phantoms import paper_examples

PHOTO_SIGMA, PHOTO_NOISE_STD = 2.0, 1.0
OBJECTIVE, VOXEL = {"na": 1.4, "wavelength": 520}, (0.15, 0.065, 0.065)  # micrometres
MARGIN = 16  # cut off after blurring, so that light enters from outside the frame, as in a camera


def make_samples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for example in paper_examples():
        sharp = example.image.astype(np.float32)
        blurred = deblur_cli.blur(sharp, noise=example.noise, **example.blurring)
        for suffix, image in (("", sharp), ("_blurred", blurred)):
            tifffile.imwrite(folder / f"{example.name}{suffix}.tif", image, compression="zlib", metadata=None)
    for name, sharp in (("camera", data.camera()), ("coffee", data.coffee())):
        colour = -1 if sharp.ndim == 3 else None
        blurred = deblur_cli.blur(sharp, sigma=PHOTO_SIGMA, noise_std=PHOTO_NOISE_STD, channel_axis=colour)
        for suffix, image in (("", sharp), ("_blurred", blurred)):
            iio.imwrite(folder / f"{name}{suffix}.png", image[MARGIN:-MARGIN, MARGIN:-MARGIN], optimize=True)
    shaken = deblur_cli.blur(data.coffee(), psf=_shake(), linear_light=True, channel_axis=-1)
    shaken = deblur_cli.blur(shaken, sigma=0, noise_std=1, channel_axis=-1)
    iio.imwrite(folder / "coffee_shaken.jpg", shaken[MARGIN:-MARGIN, MARGIN:-MARGIN], quality=92)
    tifffile.imwrite(folder / "camera_burst.tif", _burst(), imagej=True, metadata={"axes": "TYX"}, compression="zlib")
    for name, (sharp, options, axes) in _dark_scenes().items():
        inner = (slice(4, -4),) * (sharp.ndim - 2) + (slice(MARGIN, -MARGIN),) * 2
        blurred, described = deblur_cli.blur(sharp, **options), {"axes": axes, "unit": "um", "spacing": VOXEL[0]}
        for suffix, image in (("", sharp), ("_blurred", blurred)):
            if name == "stars":
                fits.writeto(folder / f"{name}{suffix}.fits", np.rint(image[inner]).astype(np.uint16), overwrite=True)
            else:
                calibration = {"imagej": True, "metadata": described, "resolution": (1 / VOXEL[1],) * 2}
                tifffile.imwrite(
                    folder / f"{name}{suffix}.tif",
                    np.rint(image[inner]).astype(np.uint16),
                    compression="zlib",
                    **calibration,
                )


def _shake() -> np.ndarray:
    """A hook, 18 pixels long."""
    path, (y, x) = np.exp(1j * np.linspace(0, 1.7, 90) ** 2).cumsum() / 5, np.ogrid[-12:13, -12:13]
    return sum(np.clip(1 - abs(y - p.imag), 0, 1) * np.clip(1 - abs(x - p.real), 0, 1) for p in path - path.mean())


def _burst() -> np.ndarray:
    """Six shots of a part of the photograph, each with its own shake, shift and noise."""
    rng, shots = np.random.default_rng(5), []
    for angle in rng.permutation(np.arange(0, 360, 60)) + rng.uniform(0, 30, 6):
        hook = ndimage.rotate(np.pad(_shake(), 2), angle, reshape=False, order=1)
        top, left = rng.integers(-6, 7, 2) + np.array([40, 120])
        shots.append(deblur_cli.blur(data.camera(), psf=hook, noise_std=2, rng=rng)[top : top + 256, left : left + 256])
    return np.array(shots)


def _dark_scenes() -> dict[str, tuple[np.ndarray, dict[str, object], str]]:
    """Each with the keywords that blur it, and its axes."""
    rng, stars, fibres = np.random.default_rng(13), np.zeros((224, 224)), np.zeros((32, 104, 104))
    stars[tuple(rng.integers(0, 224, (2, 130)))] = 10 ** rng.uniform(2.8, 4.7, 130)
    along = np.linspace(0, 1, 500)[:, None]
    for start, bend, end in rng.random((14, 3, 3)) * (np.array(fibres.shape) - 1):
        path = (1 - along) * (start + along * (bend - start)) + along * (bend + along * (end - bend))
        fibres[tuple(np.rint(path).astype(int).T)] = rng.uniform(1e4, 3e4)
    seeing = (1 + np.hypot(*np.ogrid[-15:16, -15:16]) ** 2 / 20) ** -3
    return {
        "stars": (100 + stars, {"psf": seeing, "photons": 2000}, "YX"),
        "filaments": (
            20 + ndimage.gaussian_filter(fibres, 0.8),
            {**OBJECTIVE, "pixel_size": VOXEL, "volume": True, "photons": 400},
            "ZYX",
        ),
    }


if __name__ == "__main__":
    make_samples(Path(sys.argv[1]))
