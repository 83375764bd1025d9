"""Fitting the scorer's convolutions to each cell's true share and errors, and to the blur of the input."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from deblur_cli.measure.network import BLURS
from deblur_cli.networks.cells import CELL
from training.checkpoints import CHECKPOINT_STEPS
from training.convolutions import Convolutions, Phase
from training.pictures import Draw
from training.scorer.examples import Example

PATCH = 16  # cells
BATCH = 32
PHASES = Phase("scorer", 9, 14_000), Phase("scorer_settling", 13, 500, 0.05, has_fixed_norms=True)
RAREST = "snapshot", "volume", "refined"  # words in the labels of examples that count twice


class Patch(NamedTuple):
    pixels: np.ndarray  # the two float16 values of each pixel, as one number, which is faster to turn
    cells: np.ndarray  # for each: the scale, the change, the detail, and the errors of the input and of the result


def _patch(example: Example, rng: Draw) -> Patch:
    """The busier of two squares in one of its views, turned at random."""
    chosen = rng.integers(len(example.views))
    view, errors = example.views[chosen], example.errors[chosen]
    corners = rng.integers(np.maximum(np.array(view.scale.shape) - PATCH, 0) + 1, size=(2, 2))
    y, x = max(corners, key=lambda at: view.scale[at[0] : at[0] + PATCH, at[1] : at[1] + PATCH].sum())
    cells = np.stack([view.scale, view.change, view.detail, *errors], -1)[y : y + PATCH, x : x + PATCH]
    pixels = view.pixels[CELL * y : CELL * (y + PATCH), CELL * x : CELL * (x + PATCH)].view(np.uint32)
    if min(cells.shape[:2]) < PATCH:
        missing = [(0, PATCH - n) for n in cells.shape[:2]] + [(0, 0)]
        cells, pixels = np.pad(cells, missing), np.pad(pixels, CELL * np.array(missing))
    turns, step = rng.integers(4), 1 - 2 * rng.integers(2)
    return Patch(np.rot90(pixels, turns)[::step], np.rot90(cells, turns)[::step])


def _cell_loss(outputs: torch.Tensor, cells: torch.Tensor, blurs: torch.Tensor) -> torch.Tensor:
    def mean(values: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        return (values * weights).sum((1, 2)) / (weights.sum((1, 2)) + 1e-12)

    scale, change, detail, before, after = (cells / (cells[..., :1].mean((1, 2), keepdim=True) + 1e-12)).unbind(-1)
    # Bright cells count for more, but not so much that one of them is all that a patch teaches.
    weight = change * (scale + 1e-9) ** -0.3
    missed = outputs[..., 0] - (0.5 + (before - after) / (2 * change + 1e-9)).clamp(-1, 2.5)
    loss = 2 * mean(missed**2, weight) + 2 * mean(missed, weight) ** 2
    for output, error in ((outputs[..., 1].clamp(max=8), before), (outputs[..., 2].clamp(max=8), after)):
        true = (error / (scale + 1e-9)).clamp(0.01, 30)
        deviance, total = output.exp() - true - true * (output - true.log()), mean(true, scale**0.7) + 1e-3
        loss += 0.3 * mean(deviance, scale**0.7) / (total + 0.1)
        loss += 0.3 * functional.huber_loss(
            (mean(output.exp(), scale**0.7) + 1e-3).log(), total.log(), reduction="none"
        )
    odds = torch.stack([mean(outputs[..., 3 + at], detail) for at in range(len(BLURS))], -1)
    return loss.mean() + 0.4 * functional.cross_entropy(odds, blurs)


def fit_convolutions(examples: list[Example], folder: Path) -> Convolutions:
    """All draws are seeded by the step, so a run that is resumed goes on as it would have."""
    torch.manual_seed(0)
    model, losses = Convolutions(3 + len(BLURS)), []
    examples = examples + [example for example in examples if any(word in example.label for word in RAREST)]
    for phase in PHASES:
        for step in model.steps(phase, folder):
            rng = np.random.default_rng([phase.seed, step])
            batch = [examples[at] for at in rng.integers(len(examples), size=BATCH)]
            pixels, cells = map(np.array, zip(*(_patch(example, rng) for example in batch), strict=True))
            outputs = model(torch.from_numpy(pixels.view(np.float16)).float())
            loss = _cell_loss(outputs, torch.from_numpy(cells), torch.tensor([example.blur for example in batch]))
            model.descend(loss)
            losses.append(loss.item())
            if (step + 1) % CHECKPOINT_STEPS == 0:
                print(f"{phase.name}, step {step + 1}: {np.mean(losses[-CHECKPOINT_STEPS:]):.3f}", flush=True)
    return model
