"""Rebuild the sample images: make_samples.py FOLDER."""

import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from skimage import data

import deblur_cli
from deblur_cli.study.phantoms import paper_examples

PHOTO_SIGMA, PHOTO_NOISE_STD = 2.0, 1.0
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


if __name__ == "__main__":
    make_samples(Path(sys.argv[1]))
