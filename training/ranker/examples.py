"""Examples to train on: the trials that the tool's own search makes of a frame, each with what it really gains."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deblur_cli.blind import ranking, search, shake
from deblur_cli.blind.survey import surveyed
from deblur_cli.blind.table import ESTIMATORS, Pace, can_estimate, measured_psf, proposals
from deblur_cli.blind.turning import paths_from
from deblur_cli.errors import DeblurError
from deblur_cli.measure.evidence import Trial
from deblur_cli.measure.mend import mend
from deblur_cli.measure.network import BLURS
from deblur_cli.measure.score import try_all
from deblur_cli.picture import Picture
from deblur_cli.pipeline.restore import solve_with
from training.pictures import Draw
from training.ranker.hard import draw_hard, draw_light_trails, draw_soft
from training.ranker.photographs import draw_photograph
from training.scorer.examples import errors_of, gain_of, picture_of
from training.scorer.frames import RECIPES, SEEDS, Frame, draw_frame
from training.stored import stored

# Of each 24 frames, so many are of `photographs`, and so many of each of the scorer's recipes.
_COUNTS = {"photograph": 6, "mixed": 10, "round": 5, "snapshot": 2, "enlarged": 1}
THEMES = [theme for theme, count in _COUNTS.items() for _ in range(count)]
HARD = 24_000  # the first number of the frames of `hard`
FOCUS = 48_000  # the same for more photographs in which the focus decides
MISSED = 60_000  # and for those of them in which no subject is in focus
KEPT = 66_000  # and for those that are to be left as they are
SOFT = 72_000  # and for soft measured pictures
BEAMS = 96_000  # and for those under an ellipse, which a shake must be seen to lose to
LIGHTS = 120_000  # and for the trails of lights in the dark
ROLLED = 144_000  # and for a camera that rolled, which leaves a part of the frame sharp
ENLARGED = 168_000  # and for enlarged JPEGs, which look out of focus
SET_ASIDE = 11  # every so many frames, one is made from the photographs that are set aside
FRESH = SEEDS // 2  # the scorer has seen no seed from here on, in any of its recipes
NEEDLESS_SHARE = 0.45  # of the photographs with no smear, in which one is sought all the same
SHAKES = 3  # of the search, whose failures teach too
VARIED = 2  # candidates of a frame
SLOW_SOLVES = 4  # at most, in a frame for the photon solver


class Example(NamedTuple):
    """One frame. Each array has a row for each trial, and the unchanged image is the first."""

    number: int
    label: str
    blur: int
    picture: list[float]
    focus: list[float]
    trials: np.ndarray
    families: list[str]
    stages: np.ndarray  # at which each trial is made: an index of `STAGES`
    gains: np.ndarray  # dB, over the whole frame. NaN if it was not solved
    smoothings: np.ndarray  # beta over the kernel's width


STAGES = "look", "smear", "survey", "variant"


def _frame(number: int, photographs: list[Path]) -> Frame:
    if number >= ENLARGED:
        return draw_frame(SEEDS * list(RECIPES).index("enlarged") + FRESH + number - ENLARGED + HARD, photographs)
    if number >= ROLLED:
        return draw_photograph(number, photographs, ("rolled",))
    if number >= LIGHTS:
        return draw_light_trails(number, photographs)
    if number >= SOFT:
        return draw_soft(number, photographs, "ellipse" if number >= BEAMS else None)
    if number >= KEPT:
        return draw_photograph(number, photographs, ("sharp", "portrait"))
    if number >= MISSED:
        return draw_photograph(number, photographs, ["missed" if number % 4 else "askew"])
    if number >= FOCUS:
        return draw_photograph(number, photographs, ("missed", "portrait", "askew"))
    if number >= HARD:
        return draw_hard(number, photographs)
    if (theme := THEMES[number % len(THEMES)]) == "photograph":
        return draw_photograph(number, photographs)
    return draw_frame(SEEDS * list(RECIPES).index(theme) + FRESH + number, photographs)


def _promising(trials: list[Trial], rng: Draw, scatter: float = 0.3) -> Trial:
    """One that a ranking might favour."""
    return max(trials, key=lambda trial: np.arcsinh(trial.score.gain) + rng.normal(0, scatter))


def _smears(picture: Picture, rng: Draw) -> list[Trial]:
    found = search.with_lamps(picture, list(shake.propose(picture, SHAKES)) if can_estimate("shake", picture) else [])
    trials = try_all(picture, found + proposals(picture, ["lamps", "points"] if picture.saturated_share else []))
    return trials + try_all(picture, paths_from(picture, _promising(trials, rng)) if trials else [])


def searched(picture: Picture, rng: Draw, *, seeks_smears: bool) -> tuple[list[list[Trial]], list[float]]:
    """The trials of each stage, and the facts of the focus. No ranking is asked, since none is trained yet."""
    quick = [name for name in picture.intent.families if ESTIMATORS[name].pace == Pace.QUICK]
    look = try_all(picture, [picture.unchanged, *proposals(picture, quick)])
    smears = _smears(picture, rng) if look and seeks_smears and "shake" in picture.intent.families else []
    focus, ladder = surveyed(picture) if look and search.can_be_surveyed(picture) else (None, [])
    variants: list[Trial] = []
    for _ in range(VARIED):
        if open_ := [trial for trial in look[1:] + smears + variants if search.has_variants(trial.candidate, picture)]:
            tried = try_all(picture, search.variants(_promising(open_, rng).candidate, picture))
            variants += [trial for trial in tried if trial not in look + smears + variants]
    return [look, smears, ladder, variants], ranking.facts_of_focus(focus)


def _true_gains(frame: Frame, picture: Picture, trials: list[Trial], rng: Draw) -> np.ndarray:
    """What the solver that the tool would take gains with each candidate."""
    gains: dict[object, float] = {}

    def gain(trial: Trial) -> float:
        candidate = trial.candidate
        key = replace(candidate, max_gain=trial.beta) if search.has_variants(candidate, picture) else candidate.kernel
        if key not in gains:
            seen, _, solver = solve_with(picture, candidate)
            mend(solver, seen.intent)
            gains[key] = gain_of(errors_of(frame, seen, candidate))
        return gains[key]

    is_slow = picture.intent.solver == "photons"
    solved = [_promising(trials[1:], rng, 0.6) for _ in range(SLOW_SOLVES)] if is_slow else trials
    return np.array([0.0 if not trial.beta else gain(trial) if trial in solved else np.nan for trial in trials])


def example_of(number: int, photographs: list[Path]) -> Example | None:
    """The example for this frame. There is none if the tool would not search it."""
    frame, rng = _frame(number, photographs), np.random.default_rng([10, number])
    is_from_a_camera = frame.pixels.dtype == "uint8" and (
        "camera" in frame.label or frame.label.startswith("photograph") or number >= ENLARGED
    )
    is_developed = is_from_a_camera and rng.random() < 0.8
    picture = picture_of(frame, "photograph" if is_developed else None)
    if picture.channel.is_constant or picture.grid != picture.full_grid or measured_psf(picture):
        return None
    by_stage, focus = searched(
        picture,
        rng,
        seeks_smears=frame.blur == "directional"
        or HARD <= number < FOCUS
        or BEAMS <= number < ENLARGED
        or rng.random() < NEEDLESS_SHARE / (3 if number >= SOFT else 1),
    )
    if len(trials := [trial for stage in by_stage for trial in stage]) < 2:
        return None
    widths = [max(trial.candidate.kernel.widths(picture.grid)) * picture.grid.pixel for trial in trials]
    return Example(
        number,
        frame.label,
        BLURS.index(frame.blur),
        ranking.facts_of_picture(picture),
        focus,
        np.array([ranking.facts_of_trial(picture, trial) for trial in trials], np.float32),
        [trial.candidate.kernel.family for trial in trials],
        np.repeat(range(len(STAGES)), list(map(len, by_stage))),
        _true_gains(frame, picture, trials, rng),
        np.array([trial.beta for trial in trials]) / np.maximum(widths, 1e-9),
    )


def _shard(numbers: range, photographs: list[Path], set_aside: list[Path]) -> list[tuple[object, ...]]:
    """The examples for these frames, as plain tuples."""
    found: list[tuple[object, ...]] = []
    for number in numbers:
        try:
            if example := example_of(number, photographs if number % SET_ASIDE else set_aside):
                found.append(tuple(example))
        except DeblurError as error:
            print(f"Frame {number} is left out: {error}")
    return found


def write_shard(numbers: range, photographs: list[Path], set_aside: list[Path], folder: Path) -> Path:
    """The file with the examples of these frames."""
    return stored(folder / f"{numbers.start}.pickle", lambda: _shard(numbers, photographs, set_aside))
