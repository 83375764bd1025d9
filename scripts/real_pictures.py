"""Draw the README's picture from public files: real_pictures.py DATA FILE. docs/benchmarks.md names their sources."""

import sys
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile

from deblur_cli.cli.main import run
from deblur_cli.plots.figures import new_figure, render


def output_of(*arguments: object, name: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, name)
        if status := run([*map(str, arguments), "-o", str(path), "--quiet"]):
            sys.exit(status)
        return tifffile.imread(path) if path.suffix == ".tif" else iio.imread(path)


def photograph(data: Path) -> list[np.ndarray]:
    path = data / "recorded/focus_hand106_blur.jpg"
    pictures = iio.imread(path), output_of("deblur", path, "--refine", name="a.png")
    return [picture[150:950, 650:1450] for picture in pictures]


def planet(data: Path) -> list[np.ndarray]:
    frames = data / "bursts/jupiter"
    pictures = iio.imread(frames / "32.png"), output_of("deblur", frames, "--merge", name="a.png")
    return [picture[150:370, 180:400] for picture in pictures]


def micrograph(data: Path) -> list[np.ndarray]:
    """The brightest value along Z of its second channel."""
    path = data / "microscopes/toxo.dv"
    stacks = output_of("blur", path, "--sigma", 0, name="a.ome.tif"), output_of("deblur", path, name="a.ome.tif")
    return [np.moveaxis(stack, stack.shape.index(2), 0)[1].max(0)[20:108, 20:108] for stack in stacks]


def draw(data: Path, target: Path) -> None:
    pairs = {"photo.jpg --refine": photograph(data), "jupiter/ --merge": planet(data), "cells.dv": micrograph(data)}
    figure = new_figure(7.5, 5.3, "")
    for (command, pair), column in zip(pairs.items(), figure.subplots(2, len(pairs)).T, strict=True):
        for axes, picture, title in zip(column, pair, ("Before", f"deblur {command}"), strict=True):
            axes.imshow(picture, cmap="gray")
            axes.set(title=title, xticks=[], yticks=[])
    target.write_bytes(render(figure, target.suffix))


if __name__ == "__main__":
    draw(*map(Path, sys.argv[1:]))
