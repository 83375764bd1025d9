"""The one ranking of a picture's candidates. A small network sees all of their trials at once.

A trial shows the linear solver's result on a few crops. The ranking adds what the spectrum and the focus say, and
predicts what the real solver would gain over the whole frame. `training/ranker` trains it. The order of the facts is
that of its inputs, so a change here needs new weights.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deblur_cli import networks
from deblur_cli.analysis.dips import RIDGE_WIDTHS
from deblur_cli.blind import cepstrum
from deblur_cli.blind.frame_spectra import frame_fit
from deblur_cli.blind.table import can_estimate
from deblur_cli.blind.windows import Windows
from deblur_cli.measure.evidence import BlurOdds, Focus, Score, Trial
from deblur_cli.measure.network import score_of
from deblur_cli.picture import Candidate, Picture

NARROWEST = 0.2  # pixels, so that the log of a width is finite
HALVING_GAIN = 0.2  # dB that the ladder must expect, for each halving of the chance that it loses
_PIXELS = 1, 2  # the binnings at which the spectrum's roughness is read
_SEEN = 154  # outputs and inputs of the scorer
_FOCUS_FACTS = 8


def ranked(
    picture: Picture, trials: Sequence[Trial], focus: Focus | None, folder: Path = networks.FOLDER
) -> list[Trial]:
    """The trials in the same order, with the scores that the ranking gives them. The unchanged image is the first."""
    (outputs,) = networks.run(
        "ranker",
        folder,
        trials=np.array([facts_of_trial(picture, trial) for trial in trials], np.float32),
        picture=np.array(
            [*picture.once(facts_of_picture), *facts_of_focus(focus), picture.intent.is_family_named], "f"
        ),
    )
    scores = list(map(score_of, outputs))
    if picture.scene.is_dark or picture.is_lattice:
        scores = [_by_the_scorer(trial, scores[0].blur) for trial in trials]
    if focus and (picture.intent.is_family_named or focus.is_askew):
        pairs = zip(trials, scores, strict=True)
        scores = [
            _of_a_wanted_ladder(own, focus) if trial.candidate.kernel.radius_range else own for trial, own in pairs
        ]
    return [trial.with_score(score) for trial, score in zip(trials, scores, strict=True)]


def _of_a_wanted_ladder(score: Score, focus: Focus) -> Score:
    """A score that is no lower than the ladder's own reading. The ranking has learned to spare a soft ground."""
    confidence = (1 - 0.5 ** (1 + focus.gain / HALVING_GAIN)) * (1 - focus.smear)
    return Score(max(score.gain, focus.gain), max(score.confidence, confidence), score.blur)


def _by_the_scorer(trial: Trial, blur: BlurOdds) -> Score:
    """The score where the network is asked only for the kind of blur. It misjudges real micrographs and lattices.

    Too heavy a tail does harm there, and too light a one does not. So a tie goes to the lighter one.
    """
    tau, _ = trial.candidate.kernel.diffusion or (1, 0)
    gain = math.sinh(math.asinh(trial.score.gain) * (tau**0.5 if trial.score.gain > 0 else 1))
    return Score(gain, min(trial.score.confidence, 1 - blur.sharp), blur)


def facts_of_trial(picture: Picture, trial: Trial) -> list[float]:
    """What the scorer saw and said, and then what the candidate is."""
    width = max(*trial.candidate.kernel.widths(picture.grid)[-2:], NARROWEST)
    smoothing = math.log(max(trial.beta / picture.grid.pixel, 0.01) / width)
    return [*(trial.seen or [0.0] * _SEEN), smoothing, *picture.once(_facts_of_candidate, trial.candidate)]


def _facts_of_candidate(picture: Picture, candidate: Candidate) -> list[float]:
    kernel, grid = candidate.kernel, picture.grid
    explained, *depths = frame_fit(picture, kernel)
    # A trail is thin for its length. What is taken from blurred round things is not.
    thinness = max(kernel.extent_on(grid)) ** 2 * np.square(kernel.weights_on(grid)).sum() if kernel.is_smear else 0
    return [
        math.asinh(10 * explained),
        *np.arcsinh(depths),
        math.log1p(thinness),
        math.log1p(candidate.error),
        1 / candidate.max_gain**0.5,
        candidate.in_light,
        candidate.has_lamps,
        kernel.is_identity,
        bool(kernel.field),
        bool(kernel.radius_range),
    ]


def facts_of_picture(picture: Picture) -> list[float]:
    """Its kind, the solver that it would get, and the signs of blur that need no kernel."""
    intent, widths = picture.intent, picture.widths
    depths, roughness = [0.0] * len(cepstrum.PIXELS), [0.0] * len(RIDGE_WIDTHS) * len(_PIXELS)
    if intent.is_photograph and can_estimate("shake", picture):
        depths = [trough.depth for trough in picture.once(cepstrum.troughs_of)]
        windows, _ = picture.shared(Windows.of)
        roughness = [variance for pixel in _PIXELS for variance in windows.spectrum_at(pixel).roughness()]
    return [
        intent.is_photograph,
        intent.bank_solver is not None,
        picture.scene.is_dark,
        intent.solver == "photons",
        math.log1p(1e4 * picture.saturated_share),
        *np.log(np.fmax([widths.spectral, widths.edges.typical, widths.edges.upper], NARROWEST)),
        *np.log1p(np.maximum(depths, 0)),
        *np.arcsinh(np.multiply(10, roughness)),
    ]


def facts_of_focus(focus: Focus | None) -> list[float]:
    """What the survey of the focus read. All is 0 if none was made."""
    if not focus:
        return [0.0] * _FOCUS_FACTS
    radii = np.log([focus.sharpest, focus.typical, focus.widest, focus.pixel])
    return [1.0, *radii, focus.smear, focus.slope, math.asinh(focus.gain)]
