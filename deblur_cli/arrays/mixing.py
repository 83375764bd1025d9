"""Moving a result part of the way back to its input."""

from collections.abc import Callable

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.fourier import smooth_step
from deblur_cli.arrays.mapped import paged
from deblur_cli.arrays.plane import saturate
from deblur_cli.arrays.workspace import slabs

FEATHER = 12  # pixels
Share = Callable[[slice], np.ndarray | float]  # of the change that these rows keep


def mix(channel: Channel, share: Share | float) -> None:
    """Replace each target by its input plus this share of the change."""
    for plane in channel.planes:
        for rows in paged(slabs(channel.shape), plane.source, plane.target):
            before, after = plane.scale * plane.source[rows].astype(np.float64), plane.target[rows]
            is_changed = np.isfinite(before) & (before != after)
            mixed = np.where(is_changed, before + (share(rows) if callable(share) else share) * (after - before), 0)
            saturate(mixed, after.dtype)
            after[is_changed] = mixed[is_changed]


def feather(part: Channel, box: tuple[slice, ...], shape: tuple[int, ...]) -> None:
    """Fade the change in a part of a plane out toward those of its sides that lie inside the plane."""
    ramps = []
    for run, length in zip(box[-2:], shape[-2:], strict=True):
        places, width = np.arange(run.stop - run.start) + 0.5, min(FEATHER, (run.stop - run.start) / 8)
        rise, fall = smooth_step(places / width), smooth_step(places[::-1] / width)
        ramps.append((rise if run.start else 1) * (fall if run.stop < length else 1 + 0 * fall))
    is_plane = len(shape) == 2
    mix(part, lambda rows: np.outer(ramps[0][rows] if is_plane else ramps[0], ramps[1]))
