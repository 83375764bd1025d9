"""A last look at the result, whatever solved it: is it sharper, does it explain the data, did it keep the light?"""

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.grid import median, robust_std
from deblur_cli.arrays.workspace import release, slabs
from deblur_cli.diagnostics.tile import Tile, inner, smoothed, squared_gradient
from deblur_cli.kernels.base import Kernel

BLURRIER = 0.93  # the strongest edges' steepness after, over before
ABOVE_NOISE = 6.0  # an edge fainter than this may be noise, which is rightly smoothed
UNEXPLAINED, UNEXPLAINED_SHARE = 3.5, 0.25  # residual at those edges: over the noise there, and over their steepness
LOST_SHARE, LOST_SPOT = 0.1, 6.5  # the largest fall: as a share of the range, and over the noise
_SPOT = 8  # pixels
DARK_GROUND = 0.12  # the median's height above the darkest values, as a share of the range
MOAT, MOAT_NOISE = 0.03, 4.0  # below the ground: as a share of the range, and over the noise
_LIGHT_SAMPLES = 1 << 18


def is_blurrier(tile: Tile, result: np.ndarray) -> bool:
    edges = tile.strongest
    before, after = (squared_gradient(one)[edges] for one in (tile.data, result))
    return bool(after.sum() < BLURRIER**2 * before.sum() and before.mean() > (ABOVE_NOISE * _pixel_noise(tile)) ** 2)


def loses_spots(tile: Tile, result: np.ndarray) -> bool:
    """Whether things too faint to have edges, such as stars in much noise, were smoothed away."""
    before, after = (smoothed(smoothed(one)) for one in (tile.data, result))
    lost = before - after
    row, column = np.unravel_index(lost.argmax(), lost.shape)
    around = tuple(slice(max(at - _SPOT, 0), at + _SPOT + 1) for at in (row, column))
    # The glow beside a bright thing falls too, and rightly, so the place must be near the top of its surroundings.
    heights = np.array([before[row, column], before[around].max()]) - median(before[around].ravel())
    was_a_spot = heights[0] > max(lost.max(), heights[1]) / 2
    return bool(was_a_spot and lost.max() > max(LOST_SHARE * np.ptp(before), LOST_SPOT * _scatter(lost)))


def is_unexplained(tile: Tile, result: np.ndarray, kernel: Kernel) -> bool:
    """Whether the result, blurred again, lacks some of the picture."""
    residual = tile.data - tile.filtered(tile.spectrum_of(result), kernel.otf(tile.frequencies, np.float32))
    edges = tile.strongest
    left, noise = (np.sum(one[edges] ** 2) for one in (inner(residual), tile.finest))
    return bool(left > UNEXPLAINED**2 * noise and left > UNEXPLAINED_SHARE**2 * tile.steepness(tile.data)[edges].sum())


def rings_on_dark_ground(tile: Tile, preview: np.ndarray) -> bool:
    """For a result that was not clipped at zero."""
    ordered = np.sort(tile.data[::3, ::3], None)
    darkest, ground = ordered[len(ordered) // 50], ordered[len(ordered) // 2]
    span = tile.data.max() - darkest
    return bool(
        ground - darkest < DARK_GROUND * span
        and ground - inner(preview).min() > max(MOAT * span, MOAT_NOISE * 1.5 * _scatter(preview))
    )


def light_ratio(channel: Channel) -> float:
    """The result's sum over the input's, on a sample of rows. Hidden pixels do not count."""
    step, before, after = max(1, channel.samples // _LIGHT_SAMPLES), 0.0, 0.0
    if len(channel.shape) < 2:
        return 1.0
    for plane in channel.planes:
        for rows in slabs(channel.shape, 1 << 21):
            index = (
                (rows, slice(step // 2, None, step))
                if len(channel.shape) > 2
                else slice(rows.start + -rows.start % step, rows.stop, step)
            )
            known = ~plane.hidden(index) if plane.has_hidden else True
            before += float(plane.source[index].sum(dtype=np.float64, where=known))
            after += float(plane.target[index].sum(dtype=np.float64, where=known)) / plane.scale
            release(plane.source)
            release(plane.target)
    return after / before if before > 0 and channel.statistics.low >= 0 else 1.0


def _pixel_noise(tile: Tile) -> float:
    fine = np.abs(tile.finest[::2, ::2]).ravel()
    # Where most pixels hold no photon, the median says nothing.
    return robust_std(fine) or float(np.sqrt(np.mean(fine**2)))


def _scatter(values: np.ndarray) -> float:
    sample = values[::3, ::3].ravel()
    return robust_std(sample - median(sample))
