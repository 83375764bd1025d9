"""Scoring a result with the network: a candidate's on crops, or a solver's as it was written."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur_cli.analysis import dips as spectral_fit
from deblur_cli.analysis.dips import FinePsd
from deblur_cli.analysis.model import PsdModel
from deblur_cli.analysis.observation import Observation
from deblur_cli.analysis.tails import TAUS, Reading
from deblur_cli.analysis.widths import HeatSupport
from deblur_cli.image.sections import Section
from deblur_cli.measure import network
from deblur_cli.measure.crops import SIDE, SIDE_FOR_ZEROS, Crop, crops_of, scale_for
from deblur_cli.measure.evidence import Score, Trial
from deblur_cli.measure.network import View
from deblur_cli.mollify import squared
from deblur_cli.options.method import SOLVERS
from deblur_cli.picture import Candidate, Picture
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.beta import lowered_beta, with_target
from deblur_cli.solvers.linear import LinearSolver
from deblur_cli.solvers.photograph import solve_array
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.risk import Risk

# Facts about the whole spectrum that the scorer is told beside its crops. They are 0 where they do not apply.
#
# The order of the fields is that of the network's inputs, so a change here needs new weights.


SPREAD_CROPS = 3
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
        over_read, over_likeliest = (math.log(width / reading.width_at(tails)) for tails in (tau, likeliest))
        chances = reading.chance_of(tau), reading.chance_of(1)
        over_expected = tau - float(np.average(TAUS, weights=reading.chance))
        return cls(1, *chances, over_expected, math.tanh(over_read), reading.doubt_at(tau), math.tanh(over_likeliest))


class Dips(NamedTuple):
    """How well a kernel's zeros show: as a `SpectralFit`, and then as a `RingFit`."""

    depth: float = 0.0
    explained: float = 0.0
    ring_correlation: float = 0.0
    ring_depth: float = 0.0


# The one test of a result: a candidate's on crops, or a solver's as it was written.


class Shown(NamedTuple):
    """All that the network is shown of a result."""

    views: list[View]
    facts: list[float]


def crops_for(picture: Picture, candidate: Candidate) -> list[Crop]:
    """The parts of the picture on which the candidate's results are scored. There are none if it is too small."""
    side, factor = scale_for(picture, candidate.kernel)
    is_spread = candidate.is_estimate and picture.intent.is_photograph  # a photograph's blur may differ by place
    return picture.once(_spread_crops, factor) if is_spread else picture.once(_busiest_crops, side, factor)


def try_all(picture: Picture, candidates: Iterable[Candidate]) -> list[Trial]:
    """The trials of those candidates for which there is a crop. None is made twice."""
    trials = picture.once(_no_trials)
    possible = [candidate for candidate in dict.fromkeys(candidates) if crops_for(picture, candidate)]
    # Posing a problem may transform the whole image, which is not to be done twice at once.
    posed = [(candidate, *pose(picture, candidate)) for candidate in possible if candidate not in trials]
    workspace = picture.workspace
    if workspace.solver_bytes is not None and len(picture.grid.shape) == 3:
        workspace = replace(workspace, threads=1)  # memory is short, and a volume's crop is large
    for trial in workspace.map(lambda each: _try(picture, *each), posed):
        trials[trial.candidate] = trial
    return [trials[candidate] for candidate in possible]


def pose(picture: Picture, candidate: Candidate) -> tuple[Problem, float]:
    """The candidate's problem as the linear solver would be handed it, and its automatic beta."""
    boundary = picture.settings.boundary_for(candidate.kernel, "linear")
    problem = picture.problem(candidate, boundary, on_sample=candidate.is_estimate and boundary == "free")
    beta = problem.smoothed_beta(candidate.smoothing)
    if not (beta and candidate.kernel.spot_widths):
        return problem, beta
    aimed = with_target(problem, None, "linear")  # stars are never restored to points
    return aimed, lowered_beta(aimed, beta)


class _Preview(LinearSolver):
    turns = 1  # more improve only the corners, and are most of a crop's cost


def _previews(picture: Picture, problem: Problem, beta: float, crops: list[Crop]) -> list[np.ndarray]:
    """The linear solver's result on each crop."""
    results = []
    for crop in crops:
        is_part_of_a_period = problem.boundary == "periodic" and crop.shape != picture.grid.shape
        placed = problem.with_free_border() if is_part_of_a_period or problem.boundary == "fixed" else problem
        solver = _Preview(placed.within(crop.index, picture.grid), beta, picture.settings.solver)
        spacing = tuple(crop.factor * step for step in picture.grid.spacing)
        data = crop.data.astype(picture.channel.dtype)
        results.append(solve_array(solver, data, spacing) if beta else crop.data)
    return results


def score_written(picture: Picture, candidate: Candidate, solver: Solver, share: float = 1) -> Score | None:
    """The score of this share of the change that a solver has written. None if there is no crop to score."""
    crops = crops_for(picture, candidate)
    results = [crop.data + share * (crop.result() - crop.data) for crop in crops]
    return network.score(*shown(picture, solver, crops, results)) if results else None


def shown(picture: Picture, solver: Solver, crops: list[Crop], results: Sequence[np.ndarray]) -> Shown:
    """What the network is shown of a solver's results on these crops."""
    problem, unit = solver.problem, float(crops[0].data.std())
    views = [
        View.of(data, change, unit)
        for crop, result in zip(crops, results, strict=True)
        for data, change in zip(crop.views(crop.data), crop.views(crop.change(result)), strict=True)
    ]
    means = [
        SOLVERS[solver.name].weighs,
        solver.name != "linear",
        problem.has_lamps and problem.is_by_brightness and any(crop.has_lamps for crop in crops),
    ]
    return Shown(views, [*_facts(picture, problem, solver.beta, crops[0]), *map(float, means)])


def _try(picture: Picture, candidate: Candidate, problem: Problem, beta: float) -> Trial:
    solver, crops = LinearSolver(problem, beta, picture.settings.solver), crops_for(picture, candidate)
    seen = network.judged(*shown(picture, solver, crops, _previews(picture, problem, beta, crops)))
    score = network.score_of(seen[: network.OUTPUTS])
    return Trial(candidate, beta, score, tuple(seen.tolist())).with_score(score)


def _facts(picture: Picture, problem: Problem, beta: float, crop: Crop) -> list[float]:
    """What the whole spectrum says of the kernel and of beta, which a crop cannot show."""
    kernel, grid = problem.kernel, problem.observation.grid
    widths = kernel.widths(grid)[-2:]
    has_dips = kernel.has_zeros and len(grid.shape) == 2
    dips = _dips(picture, problem, max(widths)) if has_dips else Dips()
    support, tails = HeatSupport(), Tails()
    # For a given kernel, measuring the widths would take longer than all the rest.
    if problem.is_estimate and kernel.diffusion:
        tau, reading = kernel.diffusion[0], picture.tails
        support = picture.widths.support_for(tau, max(widths))
        tails = Tails.of(reading, tau, max(widths)) if reading else tails
    return [
        *np.log1p([max(widths), min(widths), crop.factor]),
        *map(float, (kernel.has_zeros, not kernel.is_smear, len(grid.shape) == 3)),
        *(Smoothing.of(problem.model, beta, float(crop.data.std())) if beta else Smoothing()),
        *np.arcsinh(np.multiply(DIPS_SCALE, dips)),
        *support,
        *tails,
        float(problem.is_estimate),
    ]


def _dips(picture: Picture, problem: Problem, width: float) -> Dips:
    kernel, grid, periodogram = problem.kernel, problem.observation.grid, problem.model.periodogram
    spectrum = picture.once(_log_spectrum, problem.observation.channel.is_in_light)
    otf = kernel.otf([w / step for w, step in zip(spectrum.frequencies, grid.spacing, strict=True)], np.float32)
    psd = FinePsd(periodogram, grid)
    passed = psd.average(squared(kernel.otf(periodogram.frequencies)))
    return Dips(*spectrum.fit(otf), *psd.fit(passed[None], 2 * max(width, 0.1))[0])


def _busiest_crops(picture: Picture, side: int, factor: int) -> list[Crop]:
    return crops_of(picture, side, factor, plain=picture.intent.is_photograph)


def _spread_crops(picture: Picture, factor: int) -> list[Crop]:
    is_small = max(picture.grid.shape) <= SIDE_FOR_ZEROS * factor
    return crops_of(picture, SIDE_FOR_ZEROS if is_small else SIDE, factor, plain=True, most=SPREAD_CROPS)


def _log_spectrum(picture: Picture, in_light: bool) -> spectral_fit.LogSpectrum:
    seen = picture if in_light == picture.channel.is_in_light else picture.once(Observation.in_light)
    section = Section(seen.channel.middle_frame)
    values = section.binned(section.busiest_box(spectral_fit.SIDE))
    return spectral_fit.LogSpectrum(((values - values.mean()) / (np.ptp(values) or 1)).astype(np.float32))


def _no_trials(_: Picture) -> dict[Candidate, Trial]:
    return {}
