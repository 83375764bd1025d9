"""The blind search: kernels are proposed, tried on the same crops, and ranked. A slow search is made if it can pay."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from deblur_cli.blind.frame_spectra import frame_fit
from deblur_cli.blind.ranking import ranked
from deblur_cli.blind.table import ESTIMATORS, SMALLEST_PHOTOGRAPH, Pace, proposals
from deblur_cli.measure.evidence import Evidence, Focus, Trial, best_of
from deblur_cli.measure.score import crops_for, try_all
from deblur_cli.picture import Candidate, Picture

POSSIBLE = 0.15  # the probability of a kind of blur, from which a search for it can pay
AMONG_LIGHTS = 0.01  # the same where lights are clipped. Their trails look like sharp lines until they are tried
AGREEING = 0.4  # depth of a shake's dips, which nearly all of the frame must show. Else the camera's path is fitted
STEPS = 3  # from the leader to its best variant
RESIZING = 1.2  # factor on the width, between variants
CAUTION = 2.0  # the same on the error, the gain or beta


class Search:
    """A picture's trials so far. `ranking` has them with the scores of the ranking, and the unchanged image first."""

    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        self.focus: Focus | None = None
        self.trials: dict[Candidate, Trial] = {}
        self.ranking: list[Trial] = []

    def add(self, candidates: Iterable[Candidate]) -> None:
        """Try those that are new, and rank all again."""
        self.picture.workspace.announce("trying candidates")
        self.trials |= {trial.candidate: trial for trial in try_all(self.picture, candidates)}
        if self.trials:
            self.ranking = ranked(self.picture, list(self.trials.values()), self.focus)

    def seek_smears(self) -> None:
        """Add shakes, the trails of lights and a camera's path, as far as each can pay."""
        picture = self.picture
        if self._may_be_smeared(POSSIBLE):
            self.add(with_lamps(picture, proposals(picture, _families(picture, Pace.SLOW))))
        if picture.saturated_share and self._may_be_smeared(AMONG_LIGHTS) and not self._is_settled:
            self.add(proposals(picture, _families(picture, Pace.AMONG_LIGHTS)))
        leader = self.leader
        is_shake = leader and leader.candidate.kernel.family == "shake" and self._may_be_smeared(POSSIBLE)
        if leader and is_shake and frame_fit(picture, leader.candidate.kernel).least_depth < AGREEING:
            from deblur_cli.blind.turning import paths_from

            self.add(paths_from(picture, leader))

    def survey(self) -> None:
        """Read the focus in every place, and add the ladder of discs if it may be taken."""
        if self._may_be_blurred and can_be_surveyed(self.picture):
            from deblur_cli.blind.survey import surveyed

            self.focus, ladder = surveyed(self.picture)
            self.trials |= {trial.candidate: trial for trial in ladder}
            self.add([])

    def vary(self) -> None:
        """Add the leader's variants, and then those of a new leader."""
        for _ in range(STEPS):
            if self._may_be_blurred and (leader := self.leader) and _is_worth_varying(leader, self.picture):
                self.add(variants(leader.candidate, self.picture))

    def finish(self) -> None:
        """Make the slow search for the likelier kind of blur, and the other one unless that has settled it."""
        odds = self.ranking[0].score.blur
        is_ladder_first = self.picture.intent.may_vary_radius and odds.round > odds.smeared
        first, second = (self.survey, self.seek_smears) if is_ladder_first else (self.seek_smears, self.survey)
        first()
        if not self._is_settled:
            second()
        self.vary()

    @property
    def leader(self) -> Trial | None:
        return best_of(self.ranking[1:])

    @property
    def _may_be_blurred(self) -> bool:
        return self.picture.intent.is_family_named or 1 - self.ranking[0].score.blur.sharp > POSSIBLE

    def _may_be_smeared(self, least: float) -> bool:
        """Whether the ranking so far gives a smear more than this probability. What the user names is not doubted."""
        return self.picture.intent.is_family_named or self.ranking[0].score.blur.smeared > least

    @property
    def _is_settled(self) -> bool:
        """Whether a slow search has found the leader, with too little doubt left for another to pay."""
        if not (leader := self.leader):
            return False
        kernel = leader.candidate.kernel
        return bool(kernel.is_smear or kernel.radius_range) and leader.score.confidence > 1 - POSSIBLE


def choose_blur(picture: Picture, evidence: Evidence) -> Evidence:
    """The evidence with the ranked trials of estimated kernels."""
    search = Search(picture)
    quick = proposals(picture, _families(picture, Pace.QUICK))
    search.add([picture.unchanged, *quick])
    if not search.ranking:
        return replace(evidence, untried=next(iter(quick), None))
    search.finish()
    picture.forget_shared()
    return replace(evidence, estimates=search.ranking, focus=search.focus)


def _is_worth_varying(leader: Trial, picture: Picture) -> bool:
    """Whether it is in doubt, or is a photograph's heat kernel. The ranking tells other variants apart too poorly."""
    is_well_known = picture.intent.is_photograph and not leader.candidate.kernel.has_zeros
    return has_variants(leader.candidate, picture) and (is_well_known or not leader.is_trusted)


def with_lamps(picture: Picture, proposed: list[Candidate]) -> list[Candidate]:
    """The candidates, and the first again with its lamps restored. Clipped ones make even a true kernel lose."""
    lit = (first for first in proposed[:1] if any(crop.has_lamps for crop in crops_for(picture, first)))
    return [*proposed, *(replace(candidate, has_lamps=True) for candidate in lit if picture.intent.is_photograph)]


def has_variants(candidate: Candidate, picture: Picture) -> bool:
    """Whether they could change the result. A bank of filters tries them all by itself."""
    return not (candidate.kernel.has_zeros and picture.intent.bank_solver)


def variants(candidate: Candidate, picture: Picture) -> Iterator[Candidate]:
    """Yield the candidate made narrower, wider, gentler and bolder, in the other kind of values, and with lamps."""
    kernel = candidate.kernel
    if kernel.diffusion and kernel.is_even:
        yield from map(candidate.resized, (1 / RESIZING, RESIZING))
    for factor in (CAUTION, 1 / CAUTION):
        if candidate.max_gain < math.inf:
            yield replace(candidate, max_gain=candidate.max_gain / factor)
        elif picture.settings.solver.kernel_error is None and 0 < candidate.error * factor < 100 / CAUTION:
            yield replace(candidate, error=candidate.error * factor)
    if kernel.has_zeros:
        yield from [replace(candidate, in_light=not candidate.in_light)] * picture.intent.tries_linear_light
        yield from with_lamps(picture, [candidate])[1:]


def can_be_surveyed(picture: Picture) -> bool:
    intent, grid, channel = picture.intent, picture.grid, picture.channel
    is_wanted = (intent.may_withdraw or intent.may_vary_radius) and "rim" not in picture.settings.kernel.values
    is_picture = picture.is_one_picture and grid.is_plane_of_squares and not channel.is_constant
    return is_wanted and is_picture and min(grid.shape) >= SMALLEST_PHOTOGRAPH and len(channel.planes) in (1, 3)


def _families(picture: Picture, pace: Pace) -> list[str]:
    return [name for name in picture.intent.families if ESTIMATORS[name].pace == pace]
