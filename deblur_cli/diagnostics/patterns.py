"""Patterns that were added after the blur, and that a restoration amplifies as if they were picture."""

import math

import numpy as np

from deblur_cli.arrays.grid import MAD_OF_NORMAL, median, squared
from deblur_cli.diagnostics.tile import Tile
from deblur_cli.solvers.mollified.filter import Filter

STRIPES = 3.0  # a line's offset from its neighbours, over what noise would give its mean
PEAK = 40.0  # over the power around it
HARMONIC = 0.02  # a scene's own pattern is not a pure wave: its relatives have this share of its power
STEADY = 0.85  # the wave's mean amplitude over the frame, as a share of its root mean square
NOTABLE = 0.15  # the added error, as a share of the expected improvement
_BLOCKS = 4


def amplified_pattern(tile: Tile, filter_: Filter, improvement: float) -> str | None:
    """The pattern in words. `improvement` is the fall in mean squared error that is expected, in grey levels."""
    gain = np.abs(tile.gain(filter_))
    least = NOTABLE * improvement * tile.grey_level**2
    for axis, name in enumerate(("columns", "rows")):
        line = gain[0] if axis == 0 else gain[:, 0]
        if _stripe_variance(np.moveaxis(tile.data, axis, 0)) * np.mean(line**2 - 1) > least:
            return f"stripes along its {name}"
    period = _pure_wave(tile, gain, least)
    return f"a regular pattern with a period of {period:.3g} pixels" if period else None


def _stripe_variance(data: np.ndarray) -> float:
    """Of offsets that hold from the top of each column to its bottom. 0 if there are none."""
    # So fine that a blurred scene has little there.
    upper, lower = np.diff([data[: len(data) // 2].mean(0), data[len(data) // 2 :].mean(0)], 4) / 70**0.5
    common, apart = median(np.abs(upper + lower)), median(np.abs(upper - lower))
    return float((common / 2 / MAD_OF_NORMAL) ** 2) if common > STRIPES * apart else 0.0


def _pure_wave(tile: Tile, gain: np.ndarray, least: float) -> float | None:
    power = squared(tile.spectrum) * (math.prod(tile.padded_shape) / tile.data.size**2)
    added = power * (gain**2 - 1)
    row, column = (int(at) for at in np.unravel_index(added.argmax(), added.shape))

    def near(y: float, x: float, reach: int) -> np.ndarray:
        rows = np.arange(round(y) - reach, round(y) + reach + 1) % len(power)
        return power[rows, max(round(x) - reach, 0) : round(x) + reach + 1]

    peak, signed = power[row, column], row - len(power) * (row > len(power) // 2)
    if 2 * near(row, column, 1).sum() * (gain[row, column] ** 2 - 1) < least or peak < PEAK * median(
        near(row, column, 6).ravel()
    ):
        return None
    for ratio in (1 / 3, 1 / 2, 2 / 3, 3 / 2, 2):
        relative, around = (near(ratio * signed, ratio * column, reach) for reach in (1, 6))
        if relative.size and relative.max() > max(HARMONIC * peak, PEAK / 2 * median(around.ravel())):
            return None
    w = [tile.frequencies[-2][row], tile.frequencies[-1][column]]
    w = [one * tile.factor * step for one, step in zip(w, tile.spacing[-2:], strict=True)]
    down, across = (np.exp(-1j * one * np.arange(n)) for one, n in zip(w, tile.data.shape, strict=True))
    down, across = (_by_block(wave) for wave in (down, across))
    amplitudes = np.abs(down @ tile.data @ across.T)
    is_steady = amplitudes.mean() > STEADY * np.sqrt(np.mean(amplitudes**2))
    return float(2 * np.pi * tile.factor / np.hypot(*w)) if is_steady else None


def _by_block(wave: np.ndarray) -> np.ndarray:
    """A row for each block: the wave under that block's window."""
    blocks = np.zeros((_BLOCKS, len(wave)), complex)
    for block, part in zip(blocks, np.array_split(np.arange(len(wave)), _BLOCKS), strict=True):
        block[part] = wave[part] * np.hanning(len(part))
    return blocks
