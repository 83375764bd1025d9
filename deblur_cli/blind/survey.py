"""A look at the focus in every place of a photograph, by the ladder of discs."""

import numpy as np

from deblur_cli.blind.defocus import ERROR as DISC_ERROR
from deblur_cli.image.grid import outer_product
from deblur_cli.kernels.defocus import TypicalDisc
from deblur_cli.measure.evidence import BlurOdds, Focus, Score, Trial
from deblur_cli.measure.score import pose
from deblur_cli.picture import Candidate, Picture
from deblur_cli.solvers.bank.focus import ladder_layer, radii_of, survey_factor
from deblur_cli.solvers.bank.layers import Layer
from deblur_cli.solvers.bank.photograph import Photograph

QUANTILES = 0.1, 0.5, 0.9
LEAST_RADIUS = 1.0  # pixels, of the disc that stands for the ladder
CENTRE = 0.3  # of each side: the standard deviation of the weight that favours the middle
DIRECTIONS = 12
STRIPS = 8


def surveyed(picture: Picture) -> tuple[Focus, list[Trial]]:
    """The focus, and the ladder's trial if the ladder may be taken."""
    intent, channel = picture.intent, picture.channel
    picture.workspace.announce("looking at the focus")
    # The ladder knows a camera's lamps. In measured data, it would take the steep rim of a saturated spot for focus.
    photograph = Photograph(
        channel.frames[0], channel, picture.workspace.without_progress(), hides_lights=not intent.may_vary_radius
    )
    finest = survey_factor(photograph.shape())
    layer = ladder_layer(photograph, cleans=intent.bank_solver == "learned", finest=finest)
    focus = _focus(layer, finest)
    if not intent.may_vary_radius:
        return focus, []
    picture.survey = layer
    radii = np.maximum([focus.sharpest, focus.typical, focus.widest], [0, LEAST_RADIUS, LEAST_RADIUS])
    candidate = Candidate.unbounded(TypicalDisc.of(radii.tolist(), picture.grid), DISC_ERROR)
    # The scorer does not know the ladder's results, and misjudges real ones. The ranking goes by the readings alone.
    return focus, [Trial(candidate, pose(picture, candidate)[1], Score(focus.gain, 0.5, BlurOdds(0, 1, 0)))]


def _focus(layer: Layer, pixel: int) -> Focus:
    """The sharpest, typical and widest blur of the frame, weighted by contrast and by nearness to the middle."""
    readings, radii = layer.readings, radii_of(layer)
    # A subject is seldom at the very edge of the frame.
    centrality = outer_product(
        [np.exp(-0.5 * (np.linspace(-0.5, 0.5, length) / CENTRE) ** 2) for length in radii.shape]
    )
    weights = readings.contrast * centrality
    sharpest, typical, widest = np.quantile(radii.ravel(), QUANTILES, weights=weights.ravel(), method="inverted_cdf")
    return Focus(
        float(sharpest),
        float(typical),
        float(widest),
        pixel,
        float(np.average(readings.smear, weights=weights)),
        _share_along_a_line(np.log(np.maximum(radii, pixel)), weights),  # all that is sharp is alike
        float(10 * np.log10(1 + readings.removed.sum() / readings.left.sum())),
        radii,
    )


def _share_along_a_line(values: np.ndarray, weights: np.ndarray) -> float:
    """The share of the weighted variance that lies between parallel strips, in the direction where it is highest."""
    y, x = np.indices(values.shape).reshape(2, -1)
    centred, weights, explained = (values - np.average(values, weights=weights)).ravel(), weights.ravel(), []
    for angle in np.pi * np.arange(DIRECTIONS) / DIRECTIONS:
        along = x * np.cos(angle) + y * np.sin(angle)
        strip = np.minimum(STRIPS * (along - along.min()) / np.ptp(along), STRIPS - 1).astype(int)
        explained.append(np.sum(np.bincount(strip, weights * centred) ** 2 / (np.bincount(strip, weights) + 1e-30)))
    return float(max(explained) / (weights @ centred**2 or 1))
