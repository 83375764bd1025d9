"""The one test of a result: a candidate's on crops, or a solver's as it was written."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.sections import Section
from deblur_cli.decision.evidence import Score, Trial
from deblur_cli.estimate import spectral_fit
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.rings import FinePsd
from deblur_cli.estimate.widths import HeatSupport
from deblur_cli.kernels.base import Kernel
from deblur_cli.mollify import squared
from deblur_cli.solvers.base import Solver
from deblur_cli.solvers.mollified.solver import LinearSolver
from deblur_cli.solvers.photograph import solve_array
from deblur_cli.solvers.problem import Problem
from deblur_cli.solvers.table import SOLVERS
from deblur_cli.solvers.target import lowered_beta, with_target
from deblur_cli.spectrum.observation import Observation
from deblur_cli.trial import facts, network
from deblur_cli.trial.crops import Crop, crops_of, scale_for
from deblur_cli.trial.network import View


class Shown(NamedTuple):
    """All that the network is shown of a result."""

    views: list[View]
    facts: list[float]


class Assessor:
    """Scores the results of one channel. Crops and spectra are made once, and shared by its candidates."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.observation = subject, subject.observation
        self._crops, self._spectrum = cache(self._find_crops), cache(self._log_spectrum)
        self._trials: dict[Candidate, Trial] = {}

    def crops(self, kernel: Kernel) -> list[Crop]:
        return self._crops(*scale_for(self.observation, kernel))

    def try_all(self, candidates: Iterable[Candidate]) -> list[Trial]:
        """The trials of those candidates for which there is a crop to try them on."""
        possible = [candidate for candidate in dict.fromkeys(candidates) if self.crops(candidate.kernel)]
        # Posing a problem may transform the whole image, which is not to be done twice at once.
        posed = [(candidate, *self.pose(candidate)) for candidate in possible if candidate not in self._trials]
        workspace = self.observation.workspace
        if workspace.solver_bytes is not None and len(self.observation.grid.shape) == 3:
            workspace = replace(workspace, threads=1)  # memory is short, and a volume's crop is large
        for trial in workspace.map(lambda each: self._try(*each), posed):
            self._trials[trial.candidate] = trial
        return [self._trials[candidate] for candidate in possible]

    def pose(self, candidate: Candidate) -> tuple[Problem, float]:
        """The candidate's problem as the linear solver would be handed it, and its automatic beta."""
        boundary = self.subject.settings.boundary_for(candidate.kernel, "linear")
        problem = self.subject.problem(candidate, boundary, on_sample=candidate.is_estimate and boundary == "free")
        beta = problem.smoothed_beta(candidate.smoothing)
        if not (beta and candidate.kernel.spot_widths):
            return problem, beta
        aimed = with_target(problem, None, "linear")  # stars are never restored to points
        return aimed, lowered_beta(aimed, beta)

    def previews(self, problem: Problem, beta: float) -> list[np.ndarray]:
        """The linear solver's result on each crop."""
        results = []
        for crop in self.crops(problem.kernel):
            is_part_of_a_period = problem.boundary == "periodic" and crop.shape != self.observation.grid.shape
            own = problem.with_free_border() if is_part_of_a_period or problem.boundary == "fixed" else problem
            solver = LinearSolver(own.within(crop.index, self.observation.grid), beta, self.subject.settings.solver)
            spacing = tuple(crop.factor * step for step in self.observation.grid.spacing)
            data = crop.data.astype(self.observation.channel.dtype)
            results.append(solve_array(solver, data, spacing) if beta else crop.data)
        return results

    def score_written(self, solver: Solver, share: float = 1) -> Score | None:
        """The score of this share of the change that a solver has written. None if there is no crop to score."""
        results = [crop.data + share * (crop.result() - crop.data) for crop in self.crops(solver.problem.kernel)]
        return network.score(*self.shown(solver, results)) if results else None

    def shown(self, solver: Solver, results: Sequence[np.ndarray]) -> Shown:
        problem, crops = solver.problem, self.crops(solver.problem.kernel)
        unit = float(crops[0].data.std())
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
        return Shown(views, [*self._facts(problem, solver.beta, crops[0]), *map(float, means)])

    def _try(self, candidate: Candidate, problem: Problem, beta: float) -> Trial:
        solver = LinearSolver(problem, beta, self.subject.settings.solver)
        score = network.score(*self.shown(solver, self.previews(problem, beta)))
        return Trial(candidate, beta, score if beta else score._replace(gain=0.0, confidence=0.0))

    def _facts(self, problem: Problem, beta: float, crop: Crop) -> list[float]:
        """What the whole spectrum says of the kernel and of beta, which a crop cannot show."""
        kernel, grid = problem.kernel, problem.observation.grid
        widths = kernel.widths(grid)[-2:]
        has_dips = kernel.has_zeros and len(grid.shape) == 2
        dips = self._dips(problem, max(widths)) if has_dips else facts.Dips()
        support, tails = HeatSupport(), facts.Tails()
        # For a given kernel, measuring the widths would take longer than all the rest.
        if problem.is_estimate and kernel.diffusion:
            tau, reading = kernel.diffusion[0], self.subject.tails
            support = self.subject.widths.support_for(tau, max(widths))
            tails = facts.Tails.of(reading, tau, max(widths)) if reading else tails
        return [
            *np.log1p([max(widths), min(widths), crop.factor]),
            *map(float, (kernel.has_zeros, not kernel.is_smear, len(grid.shape) == 3)),
            *(facts.Smoothing.of(problem.model, beta, float(crop.data.std())) if beta else facts.Smoothing()),
            *np.arcsinh(np.multiply(facts.DIPS_SCALE, dips)),
            *support,
            *tails,
            float(problem.is_estimate),
        ]

    def _dips(self, problem: Problem, width: float) -> facts.Dips:
        kernel, grid, periodogram = problem.kernel, problem.observation.grid, problem.model.periodogram
        spectrum = self._spectrum(problem.observation.channel.is_in_light)
        otf = kernel.otf([w / step for w, step in zip(spectrum.frequencies, grid.spacing, strict=True)], np.float32)
        psd = FinePsd(periodogram, grid)
        passed = psd.average(squared(kernel.otf(periodogram.frequencies)))
        return facts.Dips(*spectrum.fit(otf), *psd.fit(passed[None], 2 * max(width, 0.1))[0])

    def _find_crops(self, side: int, factor: int) -> list[Crop]:
        return crops_of(self.observation, side, factor, plain=self.subject.intent.is_photograph)

    def _log_spectrum(self, in_light: bool) -> spectral_fit.LogSpectrum:
        own = self.observation
        seen: Observation = own if in_light == own.channel.is_in_light else self.subject.in_light
        section = Section(seen.channel.middle_frame)
        values = section.binned(section.busiest_box(spectral_fit.SIDE))
        return spectral_fit.LogSpectrum(((values - values.mean()) / (np.ptp(values) or 1)).astype(np.float32))
