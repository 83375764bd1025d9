"""Fitting the ranking: for each trial the gain and its odds, and for the picture its kind of blur."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from measure import table
from torch import Tensor, nn
from torch.nn import functional

from deblur_cli.measure.evidence import TRUSTED
from deblur_cli.measure.network import BLURS, OUTPUTS, score_of
from deblur_cli.pipeline.decision import LEAST_GAIN, MOST_SMOOTHING
from training.export import write_onnx
from training.pictures import Draw
from training.ranker.examples import STAGES, Example
from training.scorer.dense import POOLED

HIDDEN = 64
MEMBERS = 6  # networks that are averaged
STEPS = 1500
BATCH = 48  # frames
ROWS = 20  # trials of a frame, at most. Fewer are repeated, which changes no maximum
STAGE_WEIGHTS = 1.0, 1.5, 5.0, 0.5  # of a trial, by the stage that made it
VIEWS = 12  # of each frame, as the search would see it at different stages
START = 0.3  # share of the scorer's outputs, to which the network adds its own
RATE, DECAY = 0.004, 0.7
RIVALS = 4.0  # weight of the differences among the trials that gain
JITTER = 0.3  # on the standardised inputs
FEATURE_JITTER = 1.0  # the same on the scorer's many features, which would be overfitted
FOCUS_FACTS = slice(-8, -1)
FEATURES = slice(OUTPUTS + 9, OUTPUTS + POOLED)
# The squared error falls a little even where the eye still sees the blur. These are dB that such a result must gain.
OTHER_KIND = 0.5  # a round kernel on a smear, or a shake on missed focus
TRAILS_LEFT = 1.0  # any kernel on trails that are too long to find
UNWANTED = -0.3  # dB: the most that a change is worth if it undoes no blur


class View(NamedTuple):
    trials: np.ndarray
    picture: np.ndarray
    worths: np.ndarray  # NaN for a trial that teaches nothing
    weights: np.ndarray  # the many variants of one kernel count as a few trials
    blur: int


def worths_of(example: Example, *, is_named: bool = False) -> np.ndarray:
    """What each result is worth to a user, in dB. A sharp picture gains from denoising, but nobody asked for that."""
    is_other_kind = np.equal(example.families, "shake") != (BLURS[example.blur] == "directional")
    is_told_nothing = example.picture[0] and not is_named  # of a photograph
    worths = example.gains - is_told_nothing * (
        OTHER_KIND * is_other_kind + TRAILS_LEFT * ("long trail" in example.label)
    )
    if is_named and "portrait" in example.label:  # whose truth keeps the soft ground, which this user does not want
        return worths * np.nan
    is_unwanted = (example.smoothings > MOST_SMOOTHING) | (BLURS[example.blur] == "none" and not is_named)
    worths = np.where(is_unwanted, np.minimum(worths, UNWANTED), worths)
    return np.where(example.smoothings > 0, worths, np.nan)


def view_of(example: Example, rng: Draw | None = None) -> View:
    """The frame after all stages of the search. With `rng`, after some of them, or with one family named."""
    stages, family = np.ones(len(STAGES), bool), None
    if rng:
        stages[1:] = rng.random(len(STAGES) - 1) < (0.65 if rng.random() < 0.75 else 0)
        family = rng.choice(example.families[1:]) if rng.random() < 0.12 else None
        stages |= np.array([False, family == "shake", family == "defocus", False])
    is_kept = stages[example.stages] & (np.equal(example.families, family) if family else True)
    rows = np.r_[0, np.flatnonzero(is_kept[1:]) + 1][:ROWS]
    worths = np.pad(worths_of(example, is_named=bool(family))[rows], (0, ROWS - len(rows)), constant_values=np.nan)
    focus = np.multiply(example.focus, stages[STAGES.index("survey")] and family in (None, "defocus"))
    picture = np.array([*example.picture, *focus, bool(family)], np.float32)
    rows = np.resize(rows, ROWS)
    weights = np.take(STAGE_WEIGHTS, example.stages[rows]).astype(np.float32)
    return View(example.trials[rows], picture, worths.astype(np.float32), weights, example.blur)


class Member(nn.Module):
    """Each trial is judged beside the largest features of all. The outputs are corrections to the scorer's."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.own, self.shared = nn.Linear(inputs, HIDDEN), nn.Linear(inputs, HIDDEN // 2)
        self.gain = nn.Sequential(nn.Linear(3 * HIDDEN // 2, HIDDEN), nn.SiLU(), nn.Linear(HIDDEN, 2))
        self.blur = nn.Linear(HIDDEN // 2, len(BLURS))
        for last in (self.gain[-1], self.blur):
            nn.init.zeros_(last.weight)

    def forward(self, values: Tensor) -> Tensor:
        shared = functional.silu(self.shared(values)).amax(1, keepdim=True).expand(-1, values.shape[1], -1)
        return torch.cat([self.gain(torch.cat([functional.silu(self.own(values)), shared], -1)), self.blur(shared)], -1)


class Ranker(nn.Module):
    """The mean of several small networks."""

    def __init__(self, trials: Tensor, pictures: Tensor) -> None:
        super().__init__()
        self.example = {"trials": trials[:1], "picture": pictures[:1]}
        values = self.joined(trials, pictures).flatten(0, 1)
        self.mean, self.std = nn.Buffer(values.mean(0)), nn.Buffer(values.std(0) + 1e-3)
        self.members = nn.ModuleList(Member(values.shape[1]) for _ in range(MEMBERS))

    @staticmethod
    def joined(trials: Tensor, picture: Tensor) -> Tensor:
        picture = picture[:, None].expand(-1, trials.shape[1], -1)
        # The survey's readings are about the ladder's own result, which the last fact of a trial marks.
        return torch.cat([trials, picture, trials[..., -1:] * picture[..., FOCUS_FACTS]], -1)

    def standardised(self, trials: Tensor, picture: Tensor) -> Tensor:
        return ((self.joined(trials, picture) - self.mean) / self.std).clamp(-4, 4)

    @staticmethod
    def start(trials: Tensor) -> Tensor:
        """A share of what the scorer said of each trial, and of the blur."""
        blur = trials[..., 2:OUTPUTS].log_softmax(-1)
        blur = (blur.amax(1, keepdim=True) + blur.amin(1, keepdim=True)).expand(-1, trials.shape[1], -1) / 2
        return torch.cat([trials[..., :2], blur], -1) * START

    def forward(self, trials: Tensor, picture: Tensor) -> Tensor:
        values = self.standardised(trials, picture)
        return self.start(trials) + torch.stack([member(values) for member in self.members]).mean(0)

    def export(self, path: Path) -> None:
        write_onnx(self.eval(), self.example, ["scores"], path, (1,), halved=False, fixed=["picture"])


def _loss(outputs: Tensor, worths: Tensor, weights: Tensor, blurs: Tensor) -> Tensor:
    """Each gain, its odds, and the choice: the trial that is ranked first should be the one that is worth most."""
    is_known, wanted = ~worths.isnan(), worths.nan_to_num().clamp(min=-2).asinh()
    odds = functional.binary_cross_entropy_with_logits(outputs[..., 1], (wanted > 0).float(), reduction="none")
    each = ((outputs[..., 0] - wanted) ** 2 + odds) * is_known * weights
    # What two trials of one frame differ by counts again, since that decides the choice.
    missed, is_rival = outputs[..., 0] - wanted, is_known * (wanted > 0)
    shared = (missed * is_rival).sum(1, keepdim=True) / (is_rival.sum(1, keepdim=True) + 1e-6)
    each = each + RIVALS * (missed - shared) ** 2 * is_rival
    chances = (outputs[..., 0] / 0.15 - 1e3 * ~is_known).softmax(1)
    regret = (chances * ((wanted - 1e3 * ~is_known).amax(1, keepdim=True) - wanted) * is_known).sum(1)
    return (
        each.sum() / (is_known * weights).sum()
        + regret.mean()
        + 0.5 * functional.cross_entropy(outputs[:, 0, 2:], blurs)
    )


def _stacked(views: list[View]) -> list[Tensor]:
    return [torch.tensor(np.array(column)) for column in zip(*views, strict=True)]


def fit_ranker(examples: list[Example]) -> Ranker:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    trials, pictures, worths, weights, blurs = _stacked(
        [view_of(example, rng) for example in examples for _ in range(VIEWS)]
    )
    ranker = Ranker(trials, pictures)
    values, starts = ranker.standardised(trials, pictures), ranker.start(trials)
    jitter = torch.full(values.shape[-1:], JITTER)
    jitter[FEATURES] = FEATURE_JITTER
    for member in ranker.members:
        optimiser = torch.optim.AdamW(member.parameters(), weight_decay=DECAY)
        rate = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, total_steps=STEPS)
        for _ in range(STEPS):
            some = rng.integers(len(blurs), size=BATCH)
            # The same noise for all of a frame's trials, since real pictures differ from these as a whole.
            noise = jitter * torch.randn(BATCH, 1, values.shape[-1])
            optimiser.zero_grad()
            _loss(starts[some] + member(values[some] + noise), worths[some], weights[some], blurs[some]).backward()
            optimiser.step()
            rate.step()
    return ranker


def choices(ranker: Ranker, examples: list[Example]) -> str:
    """A table of what the choice is worth on these frames, beside the scorer's own and the best possible."""
    trials, pictures, worths, *_ = _stacked([view_of(example) for example in examples])
    with torch.no_grad():
        judges = {"The ranking": ranker(trials, pictures), "The scorer alone": trials[..., :OUTPUTS]}
    rows = []
    for name, outputs in judges.items():
        taken = np.array([_worth_of_choice(*pair) for pair in zip(outputs.numpy(), worths.numpy(), strict=True)])
        rows.append([name, f"{taken.mean():+.2f} dB", int((taken != 0).sum()), int((taken < -0.1).sum())])
    best = worths.nan_to_num().clamp(min=0).amax(1)
    rows.append(["The best candidate", f"{best.mean():+.2f} dB", int((best > 0).sum()), 0])
    return table([f"Of {len(examples)} frames", "Mean worth", "Restored", "Worse"], rows)


def _worth_of_choice(outputs: np.ndarray, worths: np.ndarray) -> float:
    scored = ((score_of(own), worth) for own, worth in zip(outputs, worths.tolist(), strict=True) if np.isfinite(worth))
    passed = [(score.gain, worth) for score, worth in scored if score.gain > LEAST_GAIN and score.confidence >= TRUSTED]
    return float(max(passed, default=(0, 0))[1])
