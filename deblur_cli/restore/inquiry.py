"""Frames that share their parameters: their evidence, the solve that it calls for, and the test of the result."""

from dataclasses import replace
from typing import Any, NamedTuple

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.mixing import mix
from deblur_cli.basics.per_axis import PerAxis
from deblur_cli.basics.scenes import FLUORESCENCE, OTHER, PHOTOGRAPH
from deblur_cli.basics.validation import given
from deblur_cli.decision.evidence import Evidence
from deblur_cli.decision.rules import SURE, TRUSTED, Decision, decide
from deblur_cli.defects.find import hide_lights
from deblur_cli.estimate.candidate import Subject
from deblur_cli.estimate.scene import shows_solid_things
from deblur_cli.kernels.base import Kernel
from deblur_cli.measure.figures import figures_of
from deblur_cli.measure.mend import mend
from deblur_cli.request.settings import Settings
from deblur_cli.restore.restoration import Restoration
from deblur_cli.solvers.base import Solver, solver_named
from deblur_cli.solvers.blocks import solve_within_memory
from deblur_cli.solvers.mollified.rules import noise_alone, regularise
from deblur_cli.solvers.table import SOLVERS
from deblur_cli.solvers.target import with_target
from deblur_cli.spectrum.frames import Group
from deblur_cli.spectrum.observation import Observation
from deblur_cli.trial.assess import Assessor
from deblur_cli.trial.gather import gather

GENTLER = 0.7, 0.5, 0.25  # shares of the change


class Part(NamedTuple):
    """A channel or a region of it, with the settings as they apply there."""

    observation: Observation
    settings: Settings
    colours_differ: bool = False  # in sharpness, as behind a lens that cannot focus them all

    @property
    def is_by_colour(self) -> bool:
        """Whether each colour may have a blur of its own. In FITS, they were often exposed one after another."""
        return self.colours_differ or (self.settings.file.format == "fits" and self.settings.kernel.is_blind)

    @property
    def bands(self) -> Channel:
        """The channel, with a frame for each thing that may have a blur of its own."""
        return self.observation.channel._replace(colours=1) if self.is_by_colour else self.observation.channel

    def subject(self, group: Group | None = None) -> Subject:
        """All of it, or a group of its `bands`."""
        if group is None:
            return Subject.of(self.observation, self.settings)
        whole, bands = self.observation.channel, self.bands
        if len(group.frames) < len(bands.frames):
            channel = bands.of_frames(group.frames, group.typical)
        else:
            channel = whole._replace(typical=group.typical * bands.colours // whole.colours)
        subject = Subject.of(self.observation.of_channel(channel), self.settings)
        # One colour is not shaken without the others.
        return replace(subject, scene=OTHER) if self.colours_differ and subject.scene == PHOTOGRAPH else subject


class Inquiry(NamedTuple):
    """The evidence, with the crops that it is from."""

    assessor: Assessor
    evidence: Evidence
    target: PerAxis | None = None  # a width for its stars, in the place of the default

    @classmethod
    def into(cls, subject: Subject) -> "Inquiry":
        assessor = Assessor(subject)
        return cls(assessor, gather(assessor))

    @property
    def decision(self) -> Decision:
        return decide(self.assessor.subject.intent, self.evidence)

    def knowing(self, **more: Any) -> "Inquiry":
        return self._replace(evidence=replace(self.evidence, **more))


def restore(subject: Subject, inquiry: Inquiry) -> Restoration:
    """The restoration, after it is written and judged."""
    restoration = solve(subject, inquiry)
    subject.observation.workspace.announce("checking the result")
    restoration = _checked(restoration)
    if restoration.solver and restoration.decision.reason.is_copy:  # it is withdrawn
        return solve(subject, inquiry._replace(evidence=restoration.evidence))
    return restoration


def solve(subject: Subject, inquiry: Inquiry) -> Restoration:
    """The restoration that the evidence calls for, after it is written to the planes' targets."""
    decision, settings = decide(subject.intent, inquiry.evidence), subject.settings
    candidate, workspace = decision.candidate, subject.observation.workspace
    workspace.announce("choosing the smoothing")
    # For a heat kernel that is right everywhere, the other solvers do better than a bank.
    is_for_a_bank = not decision.reason.is_copy and (candidate.kernel.has_zeros or settings.solver.solver)
    bank_solver = subject.intent.bank_solver if is_for_a_bank else None
    if subject.intent.reads_lights and not bank_solver and not decision.reason.is_copy:
        subject = _without_lights(subject)
    if subject.seen_as(candidate) is not subject.observation:
        subject.observation.release_spectra()
    name = "linear" if candidate.kernel.is_identity else bank_solver or _solver_for(subject, candidate.kernel)
    problem = subject.problem(candidate, settings.boundary_for(candidate.kernel, name))
    if remaining := problem.kernel.remaining(settings.kernel.values):
        problem = replace(problem, remaining=remaining)
    problem = with_target(problem, settings.solver.target_fwhm, name, inquiry.target)
    problem.observation.channel.forget_clipping()
    if decision.reason.is_copy:
        problem.observation.channel.copy()
        return Restoration(subject, inquiry.assessor, inquiry.evidence, decision, problem, noise_alone(problem), None)
    regularisation = regularise(problem, settings.rule, candidate.smoothing)
    if SOLVERS[name].restores_lamps and problem.is_by_brightness:
        problem = replace(problem, has_lamps=True)
    solver = solver_named(name).suiting(problem)(problem, regularisation.beta, settings.solver)
    workspace.announce("solving")
    solve_within_memory(solver)
    return Restoration(subject, inquiry.assessor, inquiry.evidence, decision, problem, regularisation, solver)


def _solver_for(subject: Subject, kernel: Kernel) -> str:
    """The intent's solver. But to refine solid things, sharp edges count for more than light that is never negative."""
    spec = subject.settings.solver
    is_open = spec.refine and not given(spec, "solver", "background", "camera_gain") and subject.scene == FLUORESCENCE
    return "edges" if is_open and shows_solid_things(subject.observation, kernel) else subject.intent.solver


def _without_lights(subject: Subject) -> Subject:
    """The subject for a solver that would ring around clipped lights."""
    own = subject.observation
    channel = hide_lights(own.channel, own.workspace) if own.saturated_share else own.channel
    return subject if channel is own.channel else Subject(own.of_channel(channel), subject.settings, subject.scene)


def _checked(restoration: Restoration) -> Restoration:
    """The restoration after it is mended: with its measures, and with its score if it is not what was tried."""
    intent, problem, solver = restoration.intent, restoration.problem, restoration.solver
    if not solver:
        return restoration
    is_smoothed = restoration.is_smoothed or problem.kernel.is_identity
    counts = None if is_smoothed else mend(solver, intent)
    is_as_tried = (
        intent.chooses_beta and solver.name == "linear" and not (problem.remaining or (counts and counts.mended))
    )
    # The network knows few volumes and no lattices, and it overlooks a sky's faint parts.
    # But rings fit the data too, so a volume's fit proves something only if the solver could draw none.
    is_volume = len(problem.observation.grid.shape) == 3 and solver.name != "linear"
    is_judged = bool(counts and intent.mends) and (
        is_volume or bool(problem.kernel.spot_widths) or problem.observation.is_lattice
    )
    if not (is_smoothed or is_as_tried or is_judged or problem.kernel.radius_range):
        restoration = _scored(restoration, solver)
    measured = figures_of(problem.observation, intent, counts)
    return restoration.knowing(measured=measured, is_beyond_the_network=is_judged, is_smoothed=restoration.is_smoothed)


def _scored(restoration: Restoration, solver: Solver) -> Restoration:
    """The restoration with its score. Unless that is sure, it may keep only the share of its change that scores best.

    Solid things that were sharpened too much still give the data back, so no measure sees what a wide kernel did.
    """
    full = restoration.assessor.score_written(solver)
    if not (full and full.confidence <= SURE and restoration.intent.backs_off):
        return restoration.knowing(written=full)
    scores = {1.0: full} | {share: restoration.assessor.score_written(solver, share) or full for share in GENTLER}
    trusted = [share for share, score in scores.items() if score.confidence >= TRUSTED]
    share = max(trusted, key=lambda share: scores[share].gain, default=1.0)
    if share < 1:
        mix(solver.problem.observation.channel, share)
    return restoration.knowing(written=scores[share], share=share, is_full_doubted=full.confidence < TRUSTED)
