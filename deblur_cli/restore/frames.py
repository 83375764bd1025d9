"""A channel's frames or bands: restored together where they agree, and apart where they differ."""

from collections.abc import Sequence
from dataclasses import replace

from deblur_cli.basics.scenes import STARS
from deblur_cli.decision.reasons import Reason
from deblur_cli.decision.rules import harmed_frames
from deblur_cli.estimate.candidate import Subject
from deblur_cli.kernels.families import AUTO
from deblur_cli.restore.colours import differ_in_seeing, with_a_shared_target
from deblur_cli.restore.drift import WidthCurve
from deblur_cli.restore.inquiry import Inquiry, Part, restore
from deblur_cli.restore.restoration import Restoration
from deblur_cli.spectrum.frames import FrameSurvey, Group, survey_frames
from deblur_cli.trial.assess import Assessor

Restorations = list[tuple[Sequence[int], Restoration]]  # each with the numbers of its frames


def restore_frames(evident: Part, wanted: Part) -> Restoration:
    """The restoration of the `wanted` part, on the evidence of the other."""
    observation, settings = evident.observation, evident.settings
    if _colours_differ(evident):
        own = evident._replace(colours_differ=True)
        evident, wanted = own, own if wanted is evident else wanted._replace(colours_differ=True)
    is_surveyed = observation.grid == observation.full_grid and not settings.kernel.is_zero
    survey = survey_frames(evident.bands, observation.workspace) if is_surveyed else None
    if not survey or (survey.labels and settings.defects.defects == "off"):
        return _together(evident, wanted)
    if survey.labels:
        wanted.bands.of_frames(survey.labels, survey.labels[0]).copy()
    is_blind = settings.kernel.is_blind
    groups, harmed = _by_seeing(evident, wanted, survey), list[int]()
    if not groups and not (survey.differ and is_blind):
        restoration = _by_one_kernel(evident, wanted, survey)
        harmed = harmed_frames(restoration.evidence)
        if not (harmed and (is_blind or (restoration.intent.mends and restoration.intent.chooses_beta))):
            return replace(restoration, labels=survey.labels)
    groups = groups or (
        _by_sharpness(evident, wanted, survey) if is_blind else _but_for(harmed, evident, wanted, survey)
    )
    # One that is doubted stands for them all. Else the largest that was restored does.
    _, lead = max(groups, key=lambda own: (own[1].decision.reason.is_doubt, bool(own[1].solver), len(own[0])))
    return replace(lead, groups=groups, labels=survey.labels)


def _colours_differ(part: Part) -> bool:
    """Whether the blur of a colour picture is left to us, and is far wider in one colour than in another."""
    observation, settings = part.observation, part.settings
    is_open = settings.kernel.is_blind and settings.kernel.family in (AUTO, "heat") and not settings.solver.solver
    if not (is_open and observation.is_one_picture and observation.channel.colours == 3) or settings.asks_for_the_paper:
        return False
    survey = survey_frames(observation.channel._replace(colours=1), observation.workspace)
    return bool(survey and survey.differ and not survey.labels)


def _by_one_kernel(evident: Part, wanted: Part, survey: FrameSurvey) -> Restoration:
    """The restoration of all frames together, with its score on the sharpest frame of each group."""
    restoration = _together(evident, wanted, survey.whole)
    if (
        not (solver := restoration.solver)
        or len(survey.groups) == 1
        or restoration.is_smoothed
        or restoration.decision.reason == Reason.EXPLAINED
    ):
        return restoration
    hardest = [group._replace(typical=group.sharpest) for group in survey.groups]
    scores = [(group.frames, Assessor(evident.subject(group)).score_written(solver)) for group in hardest]
    return restoration.knowing(by_frames=[(frames, score) for frames, score in scores if score])


def _together(evident: Part, wanted: Part, group: Group | None = None) -> Restoration:
    inquiry = Inquiry.into(evident.subject(group))
    return restore(_subject(evident, wanted, group, inquiry), inquiry)


def _subject(evident: Part, wanted: Part, group: Group | None, inquiry: Inquiry) -> Subject:
    """What is to be restored. If the evidence is from the same pixels, their spectra are known already."""
    return inquiry.assessor.subject if wanted is evident else wanted.subject(group)


def _by_seeing(evident: Part, wanted: Part, survey: FrameSurvey) -> Restorations:
    """The colours of a star field, each by the PSF of its own stars. Nothing is done unless those differ."""
    channel = evident.observation.channel
    if not (evident.is_by_colour and channel.colours == len(channel.planes) > 1 and evident.subject().scene == STARS):
        return []
    colours = [Group([number], number, number) for number in survey.whole.frames]
    if not differ_in_seeing(subjects := [evident.subject(colour) for colour in colours]):
        return []
    inquiries = with_a_shared_target([Inquiry.into(subject) for subject in subjects])
    return [
        (colour.frames, restore(_subject(evident, wanted, colour, inquiry), inquiry))
        for colour, inquiry in zip(colours, inquiries, strict=True)
    ]


def _but_for(harmed: list[int], evident: Part, wanted: Part, survey: FrameSurvey) -> Restorations:
    """The frames that a given kernel suits, restored together, and copies of those that it harms."""
    done: Restorations = []
    for is_harmed in (False, True):
        own = survey._replace(groups=[group for group in survey.groups if (group.typical in harmed) == is_harmed]).whole
        inquiry = Inquiry.into(evident.subject(own)).knowing(is_sharper_than_kernel=is_harmed)
        done.append((own.frames, restore(_subject(evident, wanted, own, inquiry), inquiry)))
    return done


def _by_sharpness(evident: Part, wanted: Part, survey: FrameSurvey) -> Restorations:
    """Each group by an estimate of its own."""
    inquiries = [Inquiry.into(evident.subject(group)) for group in survey.groups]
    inquiries[-1] = inquiries[-1].knowing(has_softer_frames=True)
    curve, done = survey.drift and WidthCurve.through(survey.drift, survey.groups, inquiries), []
    for group, inquiry in zip(survey.groups, inquiries, strict=True):
        if curve and (tried := curve.tried_on(group, inquiry)):
            done += _in_steps(wanted, curve, group, tried)
        else:
            done.append((group.frames, restore(_subject(evident, wanted, group, inquiry), inquiry)))
        inquiry.assessor.observation.release_spectra()
    return done


def _in_steps(wanted: Part, curve: WidthCurve, group: Group, inquiry: Inquiry) -> Restorations:
    """The group's frames, each at its width on the curve."""
    return [
        (step.frames, restore(wanted.subject(step), curve.at_frame(step.typical, inquiry)))
        for step in curve.steps(group)
    ]
