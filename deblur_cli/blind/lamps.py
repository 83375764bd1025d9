"""Kernels that lamps have drawn. A small light leaves a trace of the shake, or of the aperture.

After Hu, Cho, Wang and Yang, Deblurring low-light images with light streaks, CVPR (2014). One trace may be the shape
of a thing, so several must agree. Clipping flattens a trace, so its weights are also refitted on the picture.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from deblur_cli.blind.blind_kernel import SearchSettings, cleaned, polished, trimmed
from deblur_cli.blind.shake import LARGEST_RADIUS, turned_back
from deblur_cli.blind.windows import MOST_SIDE, Windows
from deblur_cli.image.light import to_light
from deblur_cli.image.resampling import sky_level
from deblur_cli.image.sections import Section
from deblur_cli.picture import Candidate, Picture

LEVELS = 0.04, 0.1, 0.25, 0.55  # of white, over the background, in linear RGB
BACKGROUND_CELL = 48  # pixels, over which the background is taken
LEAST_SPAN = 7  # pixels. A shorter trace shows no shape
MOST_TRACES = 24  # that are compared, the thinnest first
ERROR = 20.0  # percent. It is high, since clipping flattens a trace
REFIT_SMOOTHING = 0.5  # pixels
LONE = 0.25  # light around a trace, as a share of its level
ALIKE = 0.7  # correlation from which two traces agree
LEAST_ALIKE = 2  # traces that must agree
ENOUGH_ALIKE = 4  # traces beyond which a group is worth no more


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield the mean of the traces that agree, and that mean refitted."""
    windows, turn = picture.shared(Windows.of)
    in_light, channel = picture.intent.tries_linear_light, picture.channel
    windows = windows.in_light if in_light else windows
    # As stored, since the windows hold stand-ins for clipped lamps.
    top, left, height, width = Section(channel.middle_frame).busiest_box(MOST_SIDE)
    colours = np.array(
        [plane.source[top : top + height, left : left + width] for plane in channel.middle_frame], np.float32
    )
    colours = np.nan_to_num(colours / np.float32(channel.data_range))
    light = turn.apply((to_light(colours, 1) if in_light else colours).mean(0))
    light = light - sky_level(light, BACKGROUND_CELL)
    worth, mean = max((_best_group(list(_traces(light, level))) for level in LEVELS), key=lambda group: group[0])
    if not worth:
        return
    # The lamp's own size and the clipping both widen a trace, so its middle counts for more.
    drawn = trimmed(cleaned(mean * ndimage.distance_transform_edt(mean > mean.max() / 3) ** 2))
    refitted = polished(windows, drawn, SearchSettings(0, skips_lights=True), keeps_path=True)
    for found in (drawn, ndimage.gaussian_filter(np.pad(refitted, 1), REFIT_SMOOTHING)):
        kernel = turned_back(found, turn, picture)
        yield replace(Candidate.unbounded(kernel, ERROR, in_light=in_light), has_lamps=True)


def _traces(light: np.ndarray, level: float) -> Iterator[np.ndarray]:
    """Yield the lone patches over this level, each with its dim edge."""
    labels = ndimage.label(light > level, np.ones((3, 3)))[0]
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        is_inside = all(run.start > 3 and run.stop < n - 3 for run, n in zip(box, light.shape, strict=True))
        if is_inside and LEAST_SPAN <= max(run.stop - run.start for run in box) < 2 * LARGEST_RADIUS - 8:
            around = tuple(slice(run.start - 4, run.stop + 4) for run in box)
            trace = ndimage.binary_dilation(labels[around] == number, iterations=2)
            if np.abs(light[around][ndimage.binary_dilation(trace, iterations=2) & ~trace]).mean() < LONE * level:
                yield np.where(trace, light[around].clip(0), 0)


def _best_group(traces: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """The worth of the best group of traces that are alike, and their aligned mean. Long, thin ones are worth most."""
    traces = sorted(traces, key=lambda trace: -_thinness(trace))[:MOST_TRACES]
    if len(traces) < LEAST_ALIKE:
        return 0.0, np.ones((1, 1))
    side = fft.next_fast_len(max(max(trace.shape) for trace in traces) + 8)
    framed = np.array(
        [np.pad(trace, [((side - n) // 2, (side - n + 1) // 2) for n in trace.shape]) for trace in traces]
    )
    spectra = fft.rfft2(framed / np.linalg.norm(framed, axis=(1, 2), keepdims=True))
    matches = np.array(
        [fft.irfft2(spectrum * spectra.conj(), (side, side)).reshape(len(traces), -1) for spectrum in spectra]
    )
    is_alike = matches.max(2) > ALIKE
    worths = np.array(list(map(_thinness, traces))) * np.sqrt(is_alike.sum(1).clip(1, ENOUGH_ALIKE) - 1)
    best = int(worths.argmax())
    shifts = (divmod(int(at), side) for at in matches[best].argmax(1))
    group = [
        np.roll(trace, by, (0, 1)) / trace.sum()
        for trace, by, kept in zip(framed, shifts, is_alike[best], strict=True)
        if kept
    ]
    return float(worths[best]), np.pad(np.mean(group, 0), (0, 1 - side % 2))


def _thinness(trace: np.ndarray) -> float:
    """Its length over its width, roughly."""
    return float((max(trace.shape) - 8) ** 2 * np.square(trace).sum() / trace.sum() ** 2)
