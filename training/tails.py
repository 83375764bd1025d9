"""Train the network that reads a heat kernel's tails. A run that was stopped goes on where it was.

python -m training.tails PHOTOGRAPHS WORK_FOLDER NETWORKS
"""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from harm import noisy_copy
from scipy import fft, ndimage
from torch.nn import functional

from deblur_cli.analysis import tails
from deblur_cli.analysis.tails import MOST_WEIGHT, OUTPUTS, TAUS, WIDTHS, Shown
from deblur_cli.analysis.widths import TAIL_STRETCH
from deblur_cli.kernels.heat import HeatKernel
from training.checkpoints import CHECKPOINT_STEPS, begin
from training.convolutions import Convolutions, Phase
from training.pictures import Draw, any_kind, between, photograph, split_photographs

BATCH = 32
SIDE = 128  # pixels
RIM = 24  # pixels that are cut off after blurring, so that light has entered from outside
SCENES = 400  # for each round, which lasts from one checkpoint to the next
BLURS = 6  # of each scene
MORE_PHOTOGRAPHS = 0.3  # share of the scenes, beside those of the usual mix. Their tails are the hardest to read
TAU_SPREAD = 0.04  # around each of `TAUS`
WIDTH_WEIGHT = 0.5  # of the width's loss, beside that of tau
PHASES = Phase("tails", 10, 20_000), Phase("settling", 12, 1500, 0.05, has_fixed_norms=True)


class Drill(NamedTuple):
    plane: np.ndarray
    kind: int  # which of `TAUS`
    log_sigma: float


def drills(photographs: Sequence[Path], side: int, rng: Draw) -> Iterator[Drill]:
    """Yield one scene under several heat kernels, each with its own noise."""
    _, draw, is_photographic = any_kind(photographs, rng)
    whole = side + 2 * RIM
    scene = photograph(photographs, whole, rng) if rng.random() < MORE_PHOTOGRAPHS else draw(whole, rng)
    if is_photographic and rng.random() < 0.3:  # few sharp photographs are as sharp as their pixels
        scene = ndimage.gaussian_filter(scene, rng.uniform(0.3, 0.7))
    power = 2.2 if is_photographic and rng.random() < 0.15 else 1  # a camera blurs light, and stores a root of it
    spectrum, frequencies = fft.dctn(np.float32(scene.clip(0) ** power)), 2 * [np.pi * np.arange(whole) / whole]
    for kind in rng.permutation(BLURS) % len(TAUS):
        tau = min(TAUS[kind] + TAU_SPREAD * rng.standard_normal(), 1)
        sigma = between(rng, *WIDTHS) / tau**TAIL_STRETCH
        stretch = between(rng, 1, 1.2) if rng.random() < 0.2 else 1
        otf = HeatKernel(tau, (sigma * stretch, sigma / stretch)).otf(frequencies, np.float32)
        clean = fft.idctn(spectrum * otf)[RIM:-RIM, RIM:-RIM].clip(0) ** (1 / power)
        plane = noisy_copy(clean, rng)[0] if rng.random() < 0.9 else np.rint(255 * clean) / 255
        yield Drill(plane, kind, np.log(sigma))


def _turned(shown: Shown, rng: Draw) -> Shown:
    turns, step = rng.integers(4), rng.choice([-1, 1])
    pairs = np.ascontiguousarray(np.rot90(shown.pixels.view(np.uint64), turns)[::step])  # pairs move faster
    return Shown(pairs.view(np.float32), np.rot90(shown.contrast, turns)[::step])


def _losses(cells: torch.Tensor, contrast: torch.Tensor, kinds: torch.Tensor, log_sigmas: torch.Tensor) -> torch.Tensor:
    """The negative log likelihoods of tau and of the width, under what `tails.read` would give."""
    say = (contrast * cells[..., -1].clamp(-MOST_WEIGHT, MOST_WEIGHT).exp())[..., None]
    odds, means, log_doubts = ((say * cells[..., :-1]).sum((1, 2)) / say.sum((1, 2))).chunk(3, 1)
    mean, log_doubt = (values.gather(1, kinds[:, None])[:, 0] for values in (means, log_doubts))
    of_width = (mean - log_sigmas).abs() * (-log_doubt).exp() + log_doubt
    return torch.stack([functional.cross_entropy(odds, kinds), of_width.mean()])


def _fit_phase(model: Convolutions, phase: Phase, photographs: Sequence[Path], folder: Path) -> None:
    """All draws are seeded by the round, so a run that is resumed goes on as it would have."""
    for step in model.steps(phase, folder):
        if step % CHECKPOINT_STEPS == 0:
            rng, history = np.random.default_rng([phase.seed, step]), []
            drawn = (drill for _ in range(SCENES) for drill in drills(photographs, SIDE, rng))
            examples = [(Shown.of(drill.plane), drill.kind, np.float32(drill.log_sigma)) for drill in drawn]
        chosen = (examples[at] for at in rng.integers(len(examples), size=BATCH))
        batch = [(*_turned(shown, rng), *labels) for shown, *labels in chosen]
        pixels, *rest = (torch.from_numpy(np.array(part)) for part in zip(*batch, strict=True))
        of_tau, of_width = losses = _losses(model(pixels)[..., :OUTPUTS], *rest)
        model.descend(of_tau + WIDTH_WEIGHT * of_width)
        history.append(losses.tolist())
        if len(history) == CHECKPOINT_STEPS:
            (of_tau, of_width), minutes = np.mean(history, 0), time.process_time() / 60
            print(f"{phase.name}, step {step + 1}, {minutes:.0f} min: {of_tau:.3f} and {of_width:.3f}", flush=True)


def fit(photographs: Sequence[Path], folder: Path) -> Convolutions:
    torch.manual_seed(0)
    model = Convolutions(OUTPUTS)
    for phase in PHASES:
        _fit_phase(model, phase, photographs, folder)
    return model


def scores(photographs: Sequence[Path], networks: Path, count: int = 150) -> Iterator[str]:
    """Yield a line for each tau: what the tool's own code reads in so many new scenes."""
    rng = np.random.default_rng(11)
    drawn = [drill for _ in range(count) for drill in drills(photographs, 2 * SIDE, rng)]
    for kind, tau in enumerate(TAUS):
        pairs = [(drill, tails.read(drill.plane, networks)) for drill in drawn if drill.kind == kind]
        shares = np.bincount([reading.chance.argmax() for _, reading in pairs], minlength=len(TAUS)) / len(pairs)
        missed = np.median([abs(reading.log_sigma[kind] - drill.log_sigma) for drill, reading in pairs])
        read_as = ", ".join(f"{other} in {share:.0%}" for other, share in zip(TAUS, shares, strict=True))
        yield f"tau {tau}, on scenes set aside: read as {read_as}. The width is off by {missed:.1%} in the median"


def main(photograph_folder: Path, work_folder: Path, networks: Path) -> None:
    begin(work_folder, threads=1)
    photographs, set_aside = split_photographs(photograph_folder)
    fit(photographs, work_folder).export(networks / "tails.onnx", halved=True)
    print(*scores(set_aside, networks), sep="\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
