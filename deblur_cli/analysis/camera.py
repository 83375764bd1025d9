"""The camera and the background, from the image. Variance = gain (level - offset), where the offset absorbs read noise.

The photon-transfer method: Janesick, Scientific Charge-Coupled Devices (2001).
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import median
from deblur_cli.image.sections import Section, sections_of

_PRECISION = 1e-4  # of the range: the least noise that is believed
SKY_PRECISION = 1e-6  # the same for a sky, whose stars span far more
_SIDE = 512  # pixels, of the part in which the noise is measured
_CELL = 3  # pixels, over which the local level is taken
_LEVELS = 14  # of brightness, at which the variance is measured
_LEAST_IN_LEVEL = 60  # pixels in the brightest of them
_MOST_SQUARE = 12.0  # a squared difference this far over its level's is picture, not noise
BACKGROUND_SHARE = 0.05  # of the frame, which the darkest background is taken to cover
WHITE = 1.5  # binned noise may be this much stronger than white noise would be, by chance
_GRAINS = np.linspace(0.2, 2.0, 37)  # pixels
AS_POISSON = 1.4  # the background's variance is within this factor of its level, if photons are counted
FEWEST_PHOTONS = -3.0
LEAST_RISE = 0.15  # least growth of the variance over the picture's range, so that even noise has a finite offset


class Camera(NamedTuple):
    gain: float  # ADU per photon
    offset: float

    def photons(self, levels: np.ndarray) -> np.ndarray:
        """The levels as photons. Read noise leaves a few below zero, and clipping those would add light."""
        return np.maximum((levels - self.offset) / self.gain, FEWEST_PHOTONS).astype(np.float32, copy=False)


class NoiseCurve(NamedTuple):
    """The variance at several levels, from dark to bright."""

    levels: np.ndarray
    variances: np.ndarray
    counts: np.ndarray
    grain: float = 0.0  # pixels: the width of a Gaussian that would correlate white noise as this noise is

    @property
    def correlation(self) -> float:
        """How much more noise there is at coarse scales than the variances show."""
        return 1 / _passed(self.grain, 1)

    @property
    def mean_variance(self) -> float:
        return float(np.average(self.variances, weights=self.counts)) * self.correlation

    @classmethod
    def of(cls, channel: Channel) -> "NoiseCurve":
        """The curve of a few frames or slices, in their first colour."""
        cuts = sections_of(channel, 0 if len(channel.shape) == 3 else None)
        sections = [Section(section.planes[:1], section.cut) for section in cuts]
        curve = cls._binned(sections, 1)
        if min(sections[0].shape) < 32 or not curve.variances[0]:
            return curve
        # On the background, where no picture leaks into the coarser differences. With few photons, the darkest
        # level alone would mislead, since it is made of the places where none fell.
        pairs = zip(cls._binned(sections, 2).variances[:2], curve.variances, strict=False)
        ratio = min(coarse / 4 / (fine or np.inf) for coarse, fine in pairs)
        if ratio < WHITE:
            return curve
        ratios = [_passed(width, 2) / _passed(width, 1) for width in _GRAINS]
        return curve._replace(grain=float(np.interp(ratio, ratios, _GRAINS)))

    @classmethod
    def _binned(cls, sections: list[Section], factor: int) -> "NoiseCurve":
        """The curve of the sections, after their pixels are binned by `factor`."""
        level, noise = map(
            np.concatenate, zip(*(_levels_and_noise(section, factor) for section in sections), strict=True)
        )
        order = np.argsort(level)
        # Ever smaller shares towards the bright end, where a dark scene has few pixels but the most to tell.
        above = np.geomspace(len(order), min(_LEAST_IN_LEVEL, len(order)), _LEVELS).astype(int)
        parts = [
            part
            for part in np.split(order, len(order) - above[1:])
            if len(part) >= min(len(order), _LEAST_IN_LEVEL / 2)
        ]
        rows = [(level[part].mean(), _clipped_mean(noise[part]), len(part)) for part in parts]
        levels, variances, counts = np.array(rows).T
        return cls(levels, variances, counts)

    @property
    def rise(self) -> float:
        """How many times noisier the bright parts are than the background, in variance."""
        return float(median(self.variances[-5:]) / max(self.variances[0], 1e-300))

    def camera(self, least_std: float, gain: float | None = None) -> Camera:
        variances = self.variances * self.correlation + least_std**2
        if gain is None:
            rises, spans = variances[1:] - variances[0], self.levels[1:] - self.levels[0]
            # The lower quartile of the slopes: where the picture is steep, some of it leaks into the noise.
            slopes = np.sort((rises / np.maximum(spans, 1e-300))[spans > 0.15 * spans.max(initial=0)])
            least = LEAST_RISE * variances[0] / (spans.max(initial=0) or variances[0] ** 0.5)
            gain = float(max(slopes[len(slopes) // 3] if len(slopes) else 0, least))
        return Camera(gain, float(self.levels[0] - variances[0] / gain))


def _passed(grain: float, factor: int) -> float:
    """The share of the noise's power at coarse scales that the differences of pixels binned by this factor show."""
    weights = np.exp(-0.5 * (np.arange(-8, 9) / max(grain, 1e-3)) ** 2)
    taps = np.repeat([1, -2, 1], factor)
    return float((np.square(np.convolve(taps, weights / weights.sum())).sum() / np.square(taps).sum()) ** 2)


def camera_of(channel: Channel, curve: NoiseCurve, gain: float | None, *, is_sky: bool) -> Camera:
    """The camera that fits the channel's curve, with this gain if it was stated."""
    span = channel.statistics.high - channel.statistics.low
    if gain is None and not curve.grain and _counts_photons(channel, curve):
        return Camera(1.0, 0.0)
    least_std = (SKY_PRECISION if is_sky else _PRECISION) * span
    camera = curve.camera(least_std, gain)
    # Bright, narrow stars pass for noise in the curve. A sky's noise is at least one photon.
    most = float(np.sqrt(curve.variances[0] * curve.correlation)) + least_std
    return curve.camera(least_std, most) if is_sky and gain is None and camera.gain > most else camera


def _counts_photons(channel: Channel, curve: NoiseCurve) -> bool:
    """Whether the values are the photons themselves. A line through the noise would misjudge such a detector.

    Its dead time bends the curve.
    """
    is_whole = channel.planes[0].source.dtype.kind in "ui" and channel.statistics.low == 0
    level, variance = curve.levels[:2].sum(), curve.variances[:2].sum()  # of the darkest parts
    return is_whole and bool(level / AS_POISSON < variance < AS_POISSON * level)


def _levels_and_noise(section: Section, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """For each known pixel: the local mean, and the square of a difference that passes white noise alone."""
    box = section.busiest_box(_SIDE // factor, factor)
    values, hidden = np.pad(section.binned(box, factor), 1, "reflect"), np.pad(section.hidden(box, factor), 1)
    known = ~_cell_sums(hidden) | _cell_sums(hidden).all()
    return (_cell_sums(values) / _CELL**2)[known], ((np.diff(np.diff(values, 2, 0), 2, 1) / 6) ** 2)[known]


def _cell_sums(values: np.ndarray) -> np.ndarray:
    rows = values[:-2] + values[1:-1] + values[2:]
    return np.asarray(rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:])


def _clipped_mean(squares: np.ndarray) -> float:
    return float(np.minimum(squares, _MOST_SQUARE * squares.mean()).mean())


def background_level(cells: np.ndarray, noise_std: float) -> float:
    """The level of the darkest part that is not a speck. `cells` are local means with noise `noise_std`."""
    level = darkest = float(np.quantile(cells, BACKGROUND_SHARE, method="lower"))
    for _ in range(4):  # climb to the middle of that background's scatter, and no further
        level = float(cells[np.abs(cells - level) <= 2 * noise_std + 1e-6].mean())
    # Where the background is uneven, its darker parts must not be cut off.
    return min(level, darkest + 1.65 * noise_std, float(np.quantile(cells, 0.002)) + 3.3 * noise_std)
