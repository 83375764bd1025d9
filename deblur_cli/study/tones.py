"""From a picture's values to the tones that show them. A result is shown on the scale of its input."""

from collections.abc import Callable

import numpy as np

from deblur_cli.arrays.grid import robust_std
from deblur_cli.study.window import Display

Tones = Callable[[np.ndarray], np.ndarray]  # to values from 0 to 1


def tones_for(original: np.ndarray, data_range: float, display: Display) -> Tones:
    """The mapping to grey: black to white if the original fills that, a stretch for a sky, or else its own range."""
    known = original[np.isfinite(original)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, data_range)
    margin = 0.1 * (high - low) or 1.0
    low, high = (
        (0.0, data_range) if 0 <= low <= high <= data_range < 2 * (high - low) else (low - margin, high + margin)
    )
    stretch = _sky_stretch(known) if display.is_sky and known.size else lambda values: (values - low) / (high - low)

    def tones(picture: np.ndarray) -> np.ndarray:
        shown = np.clip(np.nan_to_num(stretch(picture)), 0, 1)
        return np.asarray(1 - shown if display.is_inverted else shown)

    return tones


def tones_for_result(before: np.ndarray, after: np.ndarray, display: Display) -> Tones | None:
    """A scale of its own, for light that was gathered into spots and would be one white blot. None if it needs none."""
    if display.is_sky or not np.nanmax(after, initial=0) > 2 * np.nanmax(before, initial=0) > 0:
        return None
    return tones_for(after.clip(None, np.nanquantile(after, 0.999)), np.inf, display)


def _sky_stretch(values: np.ndarray) -> Tones:
    """A map to [0, 1] that shows the sky's noise and the stars alike (Lupton et al., PASP 116, 133, 2004)."""
    darkest, sky, brightest = np.quantile(values, [0.01, 0.5, 1]).tolist()
    soft = (sky - darkest) or robust_std(values - values.mean()) or 1.0
    low, high = np.arcsinh([-1.5, max((brightest - sky) / soft, 1)]).tolist()
    return lambda picture: (np.arcsinh((picture - sky) / soft) - low) / (high - low)
