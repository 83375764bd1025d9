"""A channel's frames or colours: restored together where their blurs agree, and apart where they differ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from deblur_cli.analysis.frames import FrameSurvey, Group, survey_frames
from deblur_cli.blind.table import measured_psf
from deblur_cli.image.channel import Channel
from deblur_cli.image.facts import OTHER, PHOTOGRAPH, STARS
from deblur_cli.kernels.families import AUTO
from deblur_cli.measure.evidence import Evidence
from deblur_cli.measure.reasons import Reason
from deblur_cli.measure.score import score_written
from deblur_cli.picture import Picture
from deblur_cli.pipeline.decision import decide, harmed_frames
from deblur_cli.pipeline.drift import WidthCurve
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.pipeline.restore import find_blur, restore
from deblur_cli.solvers.beta import SHARES, with_target

UNLIKE = 1.06  # the widest stars over the narrowest, from which one PSF would tint their cores

Restorations = list[tuple[Sequence[int], Restoration]]  # each with the numbers of its frames


class _Splitter(NamedTuple):
    """Takes groups of frames out of a picture, and out of the region that its blur is found in."""

    picture: Picture
    region: Picture
    colours_differ: bool  # in sharpness, as behind a lens that cannot focus them all

    @property
    def is_by_colour(self) -> bool:
        """Whether each colour may have a blur of its own."""
        return self.colours_differ or _has_separate_exposures(self.region)

    def frames_of(self, whole: Picture) -> Channel:
        """Its channel, with a frame for each thing that may have a blur of its own."""
        return whole.channel._replace(colours=1) if self.is_by_colour else whole.channel

    def part_of(self, whole: Picture, group: Group) -> Picture:
        frames = self.frames_of(whole)
        if len(group.frames) < len(frames.frames):
            channel = frames.of_frames(group.frames, group.typical)
        else:
            channel = whole.channel._replace(typical=group.typical * frames.colours // whole.channel.colours)
        part = Picture(whole.of_channel(channel), whole.settings)
        # One colour is not shaken without the others.
        return Picture(part, whole.settings, OTHER) if self.colours_differ and part.scene == PHOTOGRAPH else part

    def restore(self, group: Group, region: Picture, evidence: Evidence | None = None) -> Restoration:
        """The restoration of a group, whose part of the region is given. That has its spectra already."""
        return restore(region if self.picture is self.region else self.part_of(self.picture, group), region, evidence)


def may_differ_in_blur(picture: Picture) -> bool:
    """Whether it has several frames, or colours that may each need a kernel of their own."""
    return len(picture.channel.frames) > 1 or _has_separate_exposures(picture) or _may_have_soft_colours(picture)


def restore_frames(picture: Picture, region: Picture) -> Restoration:
    """The restoration that stands for all of the picture's frames. If they were restored apart, it lists the groups."""
    settings, workspace = region.settings, region.workspace
    survey = survey_frames(region.channel._replace(colours=1), workspace) if _may_have_soft_colours(region) else None
    split = _Splitter(picture, region, colours_differ=bool(survey and survey.differ and not survey.labels))
    if not split.colours_differ:
        is_surveyed = region.grid == region.full_grid and not settings.kernel.is_zero
        survey = survey_frames(split.frames_of(region), workspace) if is_surveyed else None
    if not survey or (survey.labels and settings.defects.defects == "off"):
        return restore(picture, region)
    if survey.labels:
        split.frames_of(picture).of_frames(survey.labels, survey.labels[0]).copy()
    is_blind = settings.kernel.is_blind
    groups, harmed = _by_seeing(split, survey), list[int]()
    if not groups and not (survey.differ and is_blind):
        restoration = _by_one_kernel(split, survey)
        harmed = harmed_frames(restoration.evidence)
        if not (harmed and (is_blind or (restoration.intent.mends and restoration.intent.chooses_beta))):
            return replace(restoration, labels=survey.labels)
    groups = groups or (_by_sharpness(split, survey) if is_blind else _but_for(harmed, split, survey))
    # A doubted group stands for them all. Else the largest that was restored does.
    _, lead = max(groups, key=lambda group: (group[1].decision.reason.is_doubt, bool(group[1].solver), len(group[0])))
    return replace(lead, groups=groups, labels=survey.labels)


def _has_separate_exposures(picture: Picture) -> bool:
    """Whether its colours may have been exposed one after another, as is usual in FITS."""
    return picture.settings.file.format == "fits" and picture.settings.kernel.is_blind


def _may_have_soft_colours(picture: Picture) -> bool:
    """Whether it is one colour picture whose round blur is to be estimated."""
    settings = picture.settings
    is_open = settings.kernel.is_blind and settings.kernel.family in (AUTO, "heat") and not settings.solver.solver
    return is_open and picture.is_one_picture and picture.channel.colours == 3 and not settings.asks_for_the_paper


def _by_one_kernel(split: _Splitter, survey: FrameSurvey) -> Restoration:
    """The restoration of all frames together, with its score on the sharpest frame of each group."""
    restoration = split.restore(survey.whole, split.part_of(split.region, survey.whole))
    is_settled = len(survey.groups) == 1 or restoration.is_smoothed or restoration.decision.reason == Reason.EXPLAINED
    if is_settled or not (solver := restoration.solver):
        return restoration
    hardest = [group._replace(typical=group.sharpest) for group in survey.groups]
    scores = [
        (group.frames, score_written(split.part_of(split.region, group), restoration.candidate, solver))
        for group in hardest
    ]
    return restoration.with_evidence(by_frames=[(frames, score) for frames, score in scores if score])


def _but_for(harmed: list[int], split: _Splitter, survey: FrameSurvey) -> Restorations:
    """The frames that a given kernel suits, restored together, and copies of those that it harms."""
    done: Restorations = []
    for is_harmed in (False, True):
        alike = [group for group in survey.groups if (group.typical in harmed) == is_harmed]
        group = survey._replace(groups=alike).whole
        region = split.part_of(split.region, group)
        evidence = replace(find_blur(region), is_sharper_than_kernel=is_harmed)
        done.append((group.frames, split.restore(group, region, evidence)))
    return done


def _by_sharpness(split: _Splitter, survey: FrameSurvey) -> Restorations:
    """Each group by an estimate of its own. If the focus drifts, each frame takes its width from one curve."""
    regions = [split.part_of(split.region, group) for group in survey.groups]
    found = [find_blur(region) for region in regions]
    found[-1] = replace(found[-1], has_softer_frames=True)
    curve = survey.drift and WidthCurve.through(survey.drift, survey.groups, regions, found)
    done: Restorations = []
    for group, region, evidence in zip(survey.groups, regions, found, strict=True):
        if curve and (tried := curve.tried_on(group, region, evidence)):
            for step in curve.steps(group):
                frames = split.part_of(split.picture, step)
                done.append((step.frames, restore(frames, region, curve.at_frame(step.typical, tried))))
        else:
            done.append((group.frames, split.restore(group, region, evidence)))
        region.release_spectra()
    return done


def _by_seeing(split: _Splitter, survey: FrameSurvey) -> Restorations:
    """The colours of a star field, each by the PSF of its own stars. Nothing is done unless their widths differ."""
    channel = split.region.channel
    if not (split.is_by_colour and channel.colours == len(channel.planes) > 1 and split.region.scene == STARS):
        return []
    colours = [Group([number], number, number) for number in survey.whole.frames]
    regions = [split.part_of(split.region, colour) for colour in colours]
    psfs = filter(None, (region.shared(measured_psf) for region in regions))
    widths = [sum(spots) for psf in psfs if (spots := psf.kernel.spot_widths)]
    if len(widths) < len(colours) or max(widths) <= UNLIKE * min(widths):
        return []
    found = _with_a_shared_target(regions, [find_blur(region) for region in regions])
    return [
        (colour.frames, split.restore(colour, region, evidence))
        for colour, region, evidence in zip(colours, regions, found, strict=True)
    ]


def _with_a_shared_target(colours: Sequence[Picture], found: Sequence[Evidence]) -> list[Evidence]:
    """Each colour's evidence, with the widest of their default targets. Narrower stars are not widened."""
    defaults = [_default_target(colour, evidence) for colour, evidence in zip(colours, found, strict=True)]
    aimed = []
    for colour, evidence, default in zip(colours, found, defaults, strict=True):
        spots = decide(colour.intent, evidence).candidate.kernel.spot_widths or (0.0,)
        width = max(min(max(defaults), float(f"{SHARES[-1] * min(spots):.2g}")), default)
        aimed.append(replace(evidence, shared_target=(width, width)) if default else evidence)
    return aimed


def _default_target(picture: Picture, evidence: Evidence) -> float:
    """The width that its stars would be restored to, or 0 if they would not be."""
    decision, settings, solver = decide(picture.intent, evidence), picture.settings, picture.intent.solver
    if decision.reason.is_copy:
        return 0.0
    problem = picture.problem(decision.candidate, settings.boundary_for(decision.candidate.kernel, solver))
    return max(with_target(problem, settings.solver.target_fwhm, solver).target_fwhm or (0.0,))
