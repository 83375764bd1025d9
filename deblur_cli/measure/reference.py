"""Scoring an image against its reference, white to white, in blocks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel
from deblur_cli.image.image import Image
from deblur_cli.image.workspace import slabs
from deblur_cli.wording import option

_WINDOW = 7
_PLAIN_MISMATCH = 5  # ratio of mean brightness


def planes_by_channel(image: Image, count: int, volume: bool | None, *, by_colour: bool = False) -> list[list[Image]]:
    """The image's planes, grouped as `arrays.channel.split` groups them into this many channels."""
    planes = [Image.of_plane(plane, image.layout.data_range, image.layout.nodata) for plane in image.planes(volume)]
    size = len(planes) // count
    return [planes[at::count] if by_colour else planes[at * size : (at + 1) * size] for at in range(count)]


def matched_reference(image: Image, reference: Image, data_range: float | None) -> Image:
    """The reference with the white that makes it comparable. A stated range may be meant for it too."""
    ours, theirs = image.planes(), reference.planes()
    if (len(ours), ours[0].shape) != (len(theirs), theirs[0].shape):
        raise DeblurError(
            f"its shape is {image.pixels.shape}, but the reference's is {reference.pixels.shape}. "
            "Give a reference of the same size and colours."
        )
    choices = [reference]
    if data_range:
        stated = Image(reference.pixels, replace(reference.layout, data_range=data_range))
        choices.insert(0 if reference.pixels.dtype == image.pixels.dtype else 1, stated)
    mean = image.brightness()
    for choice in choices:
        other = choice.brightness()
        if not mean or not other or 1 / _PLAIN_MISMATCH < mean / other < _PLAIN_MISMATCH:
            return choice
    other = reference.brightness()
    raise DeblurError(
        f"its mean is {mean:.3g} of white and the reference's {other:.3g}, so their scales differ. Give the input's "
        f"value of white with {option('data_range')}: {image.layout.data_range * mean / other:.4g} would make the "
        "means equal."
    )


def score(pairs: list[tuple[Image, Image]], *, with_ssim: bool = True) -> dict[str, float]:
    """Relative error, PSNR and SSIM of images against references. Values that either lacks are left out."""
    error = energy = count = similarity = windows = 0.0
    for image, reference in pairs:
        for ours, theirs, own_rows, window in _blocks(image, reference):
            known = np.isfinite(ours) & np.isfinite(theirs)
            if not known.all():
                ours, theirs = np.where(known, ours, 0), np.where(known, theirs, 0)
            difference = (ours - theirs)[own_rows]
            error += np.vdot(difference, difference)
            energy += np.vdot(theirs[own_rows], theirs[own_rows])
            count += np.count_nonzero(known[own_rows])
            if with_ssim and 3 <= window <= len(ours):
                local = _ssim_map(ours, theirs, known, window)
                similarity, windows = similarity + local.sum(), windows + local.size
    return {
        "rel_err": math.sqrt(error / energy) if energy else math.inf if error else 0.0,
        "psnr": 10 * math.log10(count / error) if error else math.inf,
        "ssim": float(similarity / windows) if windows else math.nan,
    }


def score_channel(channel: Channel, truth: list[Image], *, with_ssim: bool = True) -> dict[str, float]:
    results = (Image.of_plane(plane.target, plane.data_range * plane.scale, plane.nodata) for plane in channel.planes)
    return score(list(zip(results, truth, strict=True)), with_ssim=with_ssim)


def measured_gain(channel: Channel, truth: list[Image]) -> float:
    """How much nearer to the truth the channel's result is than its input, in dB."""
    inputs = (Image.of_plane(plane.source, plane.data_range, plane.nodata) for plane in channel.planes)
    before = score(list(zip(inputs, truth, strict=True)), with_ssim=False)["psnr"]
    after = score_channel(channel, truth, with_ssim=False)["psnr"]
    return 0.0 if after == before else after - before


def _blocks(image: Image, reference: Image) -> Iterator[tuple[np.ndarray, np.ndarray, slice, int]]:
    """Yield slabs of both with the extra rows that SSIM needs, the slice of their own rows, and SSIM's window."""
    for ours, theirs in zip(image.planes(), reference.planes(), strict=True):
        window = min(_WINDOW, min(ours.shape) - 1 + min(ours.shape) % 2)
        for rows in slabs(ours.shape, max(1 << 18, 16 * ours.shape[1])):
            extended = slice(rows.start, rows.stop + window - 1)
            yield (
                image.normalised(ours[extended]),
                reference.normalised(theirs[extended]),
                slice(rows.stop - rows.start),
                window,
            )


def _ssim_map(ours: np.ndarray, theirs: np.ndarray, known: np.ndarray, window: int) -> np.ndarray:
    from skimage.metrics import structural_similarity

    inner = (slice(window // 2, -(window // 2)),) * 2
    return structural_similarity(ours, theirs, win_size=window, data_range=1, full=True)[1][inner][known[inner]]


def compare(before: list[Image], after: list[Image], references: list[Image]) -> dict[str, float]:
    """The report's `metrics`."""
    old, new = (score(list(zip(images, references, strict=True))) for images in (before, after))
    return new | {f"input_{name}": value for name, value in old.items()}
