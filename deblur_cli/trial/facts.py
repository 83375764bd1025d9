"""Facts about the whole spectrum that the scorer is told beside its crops. They are 0 where they do not apply.

The order of the fields is that of the network's inputs, so a change here needs new weights.
"""

import math
from typing import NamedTuple

import numpy as np

from deblur_cli.estimate.tails import TAUS, Reading
from deblur_cli.solvers.mollified.risk import Risk
from deblur_cli.spectrum.model import PsdModel

DIPS_SCALE = 3  # brings them to about 1, before they are compressed
_LEAST_RATIO = 1e-4  # so that its log is finite


class Smoothing(NamedTuple):
    """What the PSD's model predicts at one beta. Each is a natural log."""

    error_before_over_after: float = 0.0
    peak_gain: float = 0.0
    beta_over_best: float = 0.0
    noise_over_contrast: float = 0.0
    blur_over_stated: float = 0.0  # the power to which the fit raised the kernel's OTF

    @classmethod
    def of(cls, model: PsdModel, beta: float, contrast: float) -> "Smoothing":
        risk = Risk(model, None, trust=True)
        ratios = cls(
            error_before_over_after=risk.untouched / (risk.at(beta) or 1),
            peak_gain=risk.peak_gain(beta),
            beta_over_best=beta / (risk.best_beta() or beta),
            noise_over_contrast=model.noise_std / contrast,
            blur_over_stated=model.fit.exponent,
        )
        return cls(*(math.log(max(ratio, _LEAST_RATIO)) for ratio in ratios))


class Tails(NamedTuple):
    """How well a heat kernel agrees with the reader of tails. Ratios of widths are logs."""

    is_read: float = 0.0
    chance: float = 0.0  # of its tau
    chance_of_gaussian: float = 0.0
    tau_over_expected: float = 0.0
    width_over_read: float = 0.0  # at its own tau
    doubt: float = 0.0  # of that width
    width_over_likeliest: float = 0.0  # at the likeliest tau

    @classmethod
    def of(cls, reading: Reading, tau: float, width: float) -> "Tails":
        likeliest = TAUS[int(reading.chance.argmax())]
        over_read, over_likeliest = (math.log(width / reading.width_at(own)) for own in (tau, likeliest))
        chances = reading.chance_of(tau), reading.chance_of(1)
        over_expected = tau - float(np.average(TAUS, weights=reading.chance))
        return cls(1, *chances, over_expected, math.tanh(over_read), reading.doubt_at(tau), math.tanh(over_likeliest))


class Dips(NamedTuple):
    """How well a kernel's zeros show: as a `SpectralFit`, and then as a `RingFit`."""

    depth: float = 0.0
    explained: float = 0.0
    ring_correlation: float = 0.0
    ring_depth: float = 0.0
