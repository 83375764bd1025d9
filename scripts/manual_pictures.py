"""Draw the manual's pictures from the samples: manual_pictures.py FOLDER."""

import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import PIL.Image

from deblur_cli import DeblurWarning, deblur
from deblur_cli.cli.main import run
from deblur_cli.plots.figures import new_figure, painter, render
from deblur_cli.plots.window import Display

SAMPLES = Path(__file__).resolve().parent.parent / "sample_images"
TASKS = ("photographs", "microscopy", "astronomy", "merging", "research")


def strip(path: Path, pictures: dict[str, np.ndarray], window: tuple[slice, slice]) -> None:
    """The same part of each picture, side by side, under its caption."""
    parts = {caption: np.atleast_3d(picture[window]) for caption, picture in pictures.items()}
    rows, columns, _ = next(iter(parts.values())).shape
    figure = new_figure(9, 9 / len(parts) * rows / columns + 0.3, "")
    paint = painter(np.array([0, 255]), 255, Display())
    for axes, (caption, part) in zip(figure.subplots(1, len(parts)), parts.items(), strict=True):
        paint(axes, part, caption)
    path.write_bytes(render(figure, path.suffix))


def draw_task(name: str, folder: Path) -> None:
    """By the page's own command that draws a plot, in 256 colours."""
    page = (SAMPLES.parent / "docs" / f"{name}.md").read_text().replace("\\\n", " ")
    command = next(line for line in page.splitlines() if line.startswith("deblur-cli ") and "--plot" in line)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(SAMPLES, SAMPLES.name)
        if status := run(words := shlex.split(command)[1:]):
            sys.exit(status)
        PIL.Image.open(words[words.index("--plot") + 1]).convert("RGB").quantize(dither=0).save(
            folder / f"{name}.png", optimize=True
        )


def draw_pictures(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in TASKS:
        draw_task(name, folder.resolve())
    camera, head = iio.imread(SAMPLES / "camera_blurred.png"), np.s_[40:230, 130:320]
    found = {
        "photo.png": camera,
        "deblur-cli deblur photo.png": deblur(camera),
        "with --refine": deblur(camera, refine=True),
    }
    strip(folder / "before_after.png", found, np.s_[30:290, 110:350])
    widths = {"too narrow": 1.2, "true": 2, "too wide": 2.8}
    by_width = {
        f"--sigma {sigma} ({remark})": deblur(camera, sigma=sigma, beta=0.2) for remark, sigma in widths.items()
    }
    strip(folder / "sigma.png", by_width, head)
    auto = deblur(camera, sigma=2, full_output=True)[1]["channels"][0]["beta"]
    betas = {"too small": 0.05, "automatic": auto, "too large": 1.5}
    by_beta = {f"--beta {beta:g} ({remark})": deblur(camera, sigma=2, beta=beta) for remark, beta in betas.items()}
    strip(folder / "beta.png", by_beta, head)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DeblurWarning)  # some pictures show poor settings
    draw_pictures(Path(sys.argv[1]))
