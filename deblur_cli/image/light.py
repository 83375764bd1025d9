"""A photograph's values: the sRGB curve between them and light (IEC 61966-2-1), and their brightness."""

from collections.abc import Sequence

import numpy as np

LUMA = 0.299, 0.587, 0.114  # as JPEG codes it
_KNEE = 0.04045  # of the sRGB curve, as a share of white. These four are from IEC 61966-2-1
_SLOPE = 12.92  # below the knee
_OFFSET = 0.055
_POWER = 2.4


def to_light(values: np.ndarray, white: float) -> np.ndarray:
    curved = white * ((np.maximum(values, 0) / white + _OFFSET) / (1 + _OFFSET)) ** _POWER
    return np.where(values > _KNEE * white, curved, values / _SLOPE)


def from_light(light: np.ndarray, white: float) -> np.ndarray:
    curved = white * ((1 + _OFFSET) * (np.maximum(light, 0) / white) ** (1 / _POWER) - _OFFSET)
    return np.where(light > _KNEE / _SLOPE * white, curved, light * _SLOPE)


def luma(colours: Sequence[np.ndarray]) -> np.ndarray:
    return LUMA[0] * colours[0] + LUMA[1] * colours[1] + LUMA[2] * colours[2]


def green_difference(red: np.ndarray, blue: np.ndarray) -> np.ndarray:
    """Green less the brightness, from the same differences of red and of blue."""
    return -(LUMA[0] * red + LUMA[2] * blue) / LUMA[1]
