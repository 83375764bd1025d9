"""One channel's trip: gather the evidence, decide, solve, and judge the result by the same rules."""

from dataclasses import replace
from typing import NamedTuple

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.mixing import feather, mix
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.basics.scenes import STARS
from deblur_cli.decision.evidence import Evidence
from deblur_cli.decision.rules import decide
from deblur_cli.defects.find import screen, screen_stars
from deblur_cli.estimate.candidate import Subject
from deblur_cli.estimate.scene import choose_solver, name_scene
from deblur_cli.request.settings import Settings
from deblur_cli.restore.region import box_of, settings_within
from deblur_cli.restore.restoration import Restoration
from deblur_cli.solvers.base import solver_named
from deblur_cli.solvers.blocks import solve_within_memory
from deblur_cli.solvers.mollified.rules import noise_alone, regularise
from deblur_cli.solvers.table import SOLVERS
from deblur_cli.solvers.target import with_target
from deblur_cli.spectrum.frames import Group, survey_frames
from deblur_cli.spectrum.observation import Observation
from deblur_cli.trial.assess import Assessor
from deblur_cli.trial.gather import gather, rivals_of
from deblur_cli.trial.metrics import measured_gain


class Part(NamedTuple):
    """A channel or a region of it, with the settings as they apply there."""

    observation: Observation
    settings: Settings

    @property
    def bands(self) -> Channel:
        """The channel, with a frame for each thing that may have a blur of its own. In FITS, each colour may."""
        is_by_colour = self.settings.file.format == "fits" and self.settings.kernel.is_blind
        return self.observation.channel._replace(colours=1) if is_by_colour else self.observation.channel

    def subject(self, group: Group | None = None) -> Subject:
        """All of it, or a group of its `bands`."""
        if group is None:
            return Subject.of(*self)
        whole, bands = self.observation.channel, self.bands
        if len(group.frames) < len(bands.frames):
            channel = bands.of_frames(group.frames, group.typical)
        else:
            channel = whole._replace(typical=group.typical * bands.colours // whole.colours)
        return Subject.of(self.observation.of_channel(channel), self.settings)


class Inquiry(NamedTuple):
    """The evidence, with the crops that it is from."""

    assessor: Assessor
    evidence: Evidence

    @classmethod
    def into(cls, subject: Subject) -> "Inquiry":
        assessor = Assessor(subject)
        return cls(assessor, gather(assessor))


def restore_channel(
    channel: Channel, settings: Settings, workspace: Workspace, truth: list[Image] | None = None
) -> Restoration:
    """The final restoration, which is in the planes' targets. The truth can change what is said, but no pixel."""
    if settings.solver.only_region:
        channel.copy()
    evident = observe_region(channel, settings, workspace)
    is_elsewhere = settings.solver.region and not settings.solver.only_region
    wanted = Part(observe(channel, settings, workspace), settings) if is_elsewhere else evident
    restoration = _restore_frames(evident, wanted)
    if amount := settings.solver.amount:
        mix(channel, lambda _: amount)
    if settings.solver.only_region:
        box = box_of(channel, settings)
        feather(channel.view(box, workspace), box, channel.shape)
    if truth and restoration.solver:
        restoration = _knowing(restoration, measured_gain=measured_gain(channel, truth))
    if restoration.decision.reason.is_doubt and not (restoration.is_estimated or restoration.decision.better):
        restoration = _knowing(restoration, rivals=rivals_of(restoration.candidate, restoration.assessor))
    return restoration


def solve(subject: Subject, inquiry: Inquiry) -> Restoration:
    """The restoration that the evidence calls for, after it is written to the planes' targets."""
    decision, settings = decide(subject.intent, inquiry.evidence), subject.settings
    candidate, workspace = decision.candidate, subject.observation.workspace
    workspace.announce("choosing the smoothing")
    if subject.seen_as(candidate) is not subject.observation:
        subject.observation.release_spectra()
    # For a heat kernel that is right everywhere, the other solvers do better than a bank.
    is_for_a_bank = not decision.reason.is_copy and (candidate.kernel.has_zeros or settings.solver.solver)
    bank_solver = subject.intent.bank_solver if is_for_a_bank else None
    boundary = "free" if bank_solver else settings.boundary_for(candidate.kernel)
    problem = subject.problem(candidate, boundary)
    if remaining := problem.kernel.remaining(settings.kernel.values):
        problem = replace(problem, remaining=remaining)
    problem = with_target(problem, settings.solver)
    problem.observation.channel.forget_clipping()
    if decision.reason.is_copy:
        problem.observation.channel.copy()
        return Restoration(subject, *inquiry, decision, problem, noise_alone(problem), None)
    regularisation = regularise(problem, settings.rule, candidate.smoothing)
    name = "linear" if problem.kernel.is_identity else bank_solver or choose_solver(problem, settings.solver)
    if SOLVERS[name].restores_lamps and problem.is_by_brightness:
        problem = replace(problem, has_lamps=True)
    solver = solver_named(name).suiting(problem)(problem, regularisation.beta, settings.solver)
    workspace.announce("solving")
    solve_within_memory(solver)
    return Restoration(subject, *inquiry, decision, problem, regularisation, solver)


def observe(channel: Channel, settings: Settings, workspace: Workspace, *, reused: bool = False) -> Observation:
    """The channel with all that is not picture set aside."""
    workspace.announce("finding defects")
    grid = Grid.of(channel.shape, settings.grid)
    found = screen(channel, grid, settings.defects, workspace, is_bayer=settings.file.is_mosaic)

    def observed() -> Observation:
        channel = found.channel.in_light() if settings.grid.linear_light else found.channel
        return Observation(channel, found.grid, workspace, full_grid=grid, reused=reused, defects=found.counts)

    observation = observed()
    is_searched = settings.defects.defects != "off" and len(grid.shape) == 2 and observation.levels
    if is_searched and name_scene(observation, settings) == STARS:
        found = screen_stars(found, workspace)
        observation = observed()
    return observation


def observe_region(channel: Channel, settings: Settings, workspace: Workspace) -> Part:
    """The part that `--region` names, or else the whole channel."""
    if settings.solver.region:
        box = box_of(channel, settings)
        channel, settings = channel.view(box, workspace), settings_within(box, channel, settings)
    return Part(observe(channel, settings, workspace), settings)


def _restore_frames(evident: Part, wanted: Part) -> Restoration:
    """The restoration of the `wanted` part, on the evidence of the other. Frames that differ are done apart."""
    observation, settings = evident
    is_surveyed = observation.grid == observation.full_grid and not settings.kernel.is_zero
    survey = survey_frames(evident.bands, observation.workspace) if is_surveyed else None
    if not survey or (survey.labels and settings.defects.defects == "off"):
        return _restore(evident, wanted)
    if survey.labels:
        wanted.bands.of_frames(survey.labels, survey.labels[0]).copy()
    if survey.differ and settings.kernel.is_blind:
        groups = [
            (group.frames, _restore(evident, wanted, group, group is survey.groups[-1])) for group in survey.groups
        ]
        # One that is doubted stands for them all. Else the largest that was restored does.
        _, lead = max(groups, key=lambda own: (own[1].decision.reason.is_doubt, bool(own[1].solver), len(own[0])))
        return replace(lead, groups=groups, labels=survey.labels)
    restoration = replace(_restore(evident, wanted, survey.whole), labels=survey.labels)
    if not (solver := restoration.solver) or len(survey.groups) == 1 or restoration.is_smoothed:
        return restoration
    hardest = [group._replace(typical=group.sharpest) for group in survey.groups]
    scores = [(group.frames, Assessor(evident.subject(group)).score_written(solver)) for group in hardest]
    return _knowing(restoration, by_frames=[(frames, score) for frames, score in scores if score])


def _restore(evident: Part, wanted: Part, group: Group | None = None, has_softer_frames: bool = False) -> Restoration:
    """The restoration of frames that share their parameters."""
    inquiry = Inquiry.into(evident.subject(group))
    inquiry = inquiry._replace(evidence=replace(inquiry.evidence, has_softer_frames=has_softer_frames))
    subject = inquiry.assessor.subject if wanted is evident else wanted.subject(group)
    restoration = solve(subject, inquiry)
    subject.observation.workspace.announce("checking the result")
    restoration = _with_the_result_scored(restoration)
    if restoration.solver and restoration.decision.reason.is_copy:  # it is withdrawn
        return solve(subject, Inquiry(inquiry.assessor, restoration.evidence))
    return restoration


def _with_the_result_scored(restoration: Restoration) -> Restoration:
    """The restoration with the score of what was really written, where that is not what was tried."""
    intent, problem, solver = restoration.intent, restoration.problem, restoration.solver
    if not solver or problem.kernel.is_identity:
        return restoration
    if restoration.is_smoothed:
        return _knowing(restoration, is_smoothed=True)
    if problem.kernel.radius_range or (intent.chooses_beta and solver.name == "linear" and not problem.remaining):
        return restoration
    return _knowing(restoration, written=restoration.assessor.score_written(solver))


def _knowing(restoration: Restoration, **more: object) -> Restoration:
    """The restoration with more evidence, and with the decision on that."""
    evidence = replace(restoration.evidence, **more)  # type: ignore[arg-type]
    return replace(restoration, evidence=evidence, decision=decide(restoration.intent, evidence))
