"""What shows or describes an image's old pixels: its preview pages, and the files beside it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from deblur_cli.formats.image_file import Changes, Series
from deblur_cli.image.image import Image
from deblur_cli.image.mapped import paged


def refreshed(preview: Series, main: Series, result: Image, changes: Changes) -> Series:
    """An overview is sampled anew from the result. Any other preview can only be copied."""
    axes = preview.layout.axes
    sides = [(n, m) for axis, n, m in zip(axes, preview.shape, main.shape, strict=False) if axis in "YX"]
    is_overview = (
        (axes, preview.colour) == (main.layout.axes, main.colour)
        and all(n == m for axis, n, m in zip(axes, preview.shape, main.shape, strict=True) if axis not in "YX")
        and abs(sides[0][0] * sides[1][1] - sides[1][0] * sides[0][1]) <= max(main.shape)
    )
    if not (is_overview and main.is_changed):
        changes.converted.append("preview pages copied without restoring")
        return preview
    changes.converted.append("overviews rebuilt from the result")
    picks = [((np.arange(n) + 0.5) * m / n).astype(np.intp) for n, m in zip(preview.shape, main.shape, strict=True)]
    pixels = np.empty(preview.shape, result.pixels.dtype)
    for row, source in paged(enumerate(picks[0]), result.pixels):
        pixels[row] = result.pixels[source][np.ix_(*picks[1:])]
    return preview.holding(Image(pixels, result.layout), main.scale, is_changed=True)


def sidecars(source: Path, target: Path) -> Iterator[str]:
    """Yield the names of files beside the input that place it on a map, and that the output lacks."""
    for suffix, new in zip(_sidecar_suffixes(source), _sidecar_suffixes(target), strict=True):
        old, wanted = source.with_name(source.stem + suffix), target.with_name(target.stem + new)
        if old.exists() and not wanted.exists():
            yield f"the file {old.name} beside it (a copy named {wanted.name} would serve the result)"


def _sidecar_suffixes(path: Path) -> list[str]:
    suffix = path.suffix or ".tif"
    return [f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld", ".prj", f"{suffix}.aux.xml"]
