"""Fitting the network that scores results.

The convolutions are fitted first, to each cell's true share and errors.
They are not shown the frames of round blur, so that the dense layers learn how far to trust them on new frames.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import nn
from torch.nn import functional

from deblur_cli.arrays.convolutions import CELL, Weights, cell_outputs
from deblur_cli.trial import network
from deblur_cli.trial.network import BLURS
from training.convolutions import DEPTHS, Convolutions
from training.scorer.examples import Example
from training.scorer.frames import theme_of

PATCH, BATCH, STEPS = 16, 32, 30_000  # the patch's side is in cells
HIDDEN, EPOCHS = 96, 40
JITTERS = 2 * ((0.3, 0.0), (0.2, 0.2))  # on the pooled inputs and on the facts, for each network that is averaged
RAREST = "snapshot", "volume", "refined"  # words in the labels of examples that count three times
POOLED = 9 + 2 * (len(BLURS) + DEPTHS[-1])  # inputs that come from the convolutions. Measured facts follow


def _patch(example: Example, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pixels, turned at random, and for each cell: the scale, the change, the detail and the two errors."""
    view, errors = list(zip(example.views, example.errors, strict=True))[rng.integers(len(example.views))]
    corners = rng.integers(np.maximum(np.array(view.scale.shape) - PATCH, 0) + 1, size=(2, 2))
    y, x = max(corners, key=lambda at: view.scale[at[0] : at[0] + PATCH, at[1] : at[1] + PATCH].sum())
    cells = np.stack([view.scale, view.change, view.detail, *errors], -1)[y : y + PATCH, x : x + PATCH]
    pixels = view.pixels[CELL * y : CELL * (y + PATCH), CELL * x : CELL * (x + PATCH)].view(np.uint32)
    if min(cells.shape[:2]) < PATCH:
        missing = [(0, PATCH - n) for n in cells.shape[:2]] + [(0, 0)]
        cells, pixels = np.pad(cells, missing), np.pad(pixels, CELL * np.array(missing))
    turns, step = rng.integers(4), 1 - 2 * rng.integers(2)
    return np.rot90(pixels, turns)[::step], np.rot90(cells, turns)[::step]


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


def fit_convolutions(examples: list[Example], checkpoint: Path, steps: int) -> Weights:
    model, losses = Convolutions(3 + len(BLURS)), []
    examples = examples + 2 * [one for one in examples if any(word in one.label for word in RAREST)]
    for step in model.steps(checkpoint, steps):
        rng = np.random.default_rng([9, step])
        batch = [examples[at] for at in rng.integers(len(examples), size=BATCH)]
        pixels, cells = map(np.array, zip(*(_patch(one, rng) for one in batch), strict=True))
        outputs = model(torch.from_numpy(pixels.view(np.float16)).float())
        loss = _cell_loss(outputs, torch.from_numpy(cells), torch.tensor([one.blur for one in batch]))
        model.descend(loss)
        losses.append(loss.item())
        if (step + 1) % 500 == 0:
            print(f"Step {step + 1} of {steps}: loss {np.mean(losses[-500:]):.3f}", flush=True)
    return model.weights()


def features(examples: list[Example], weights: Weights) -> Iterator[np.ndarray]:
    """Yield what the dense layers see, by the tool's own code."""
    for one in examples:
        outputs = [cell_outputs(view.pixels.astype(np.float32), weights) for view in one.views]
        yield np.concatenate([network.pooled(one.views, outputs), one.facts])


def fit_dense_layers(
    values: np.ndarray, gains: np.ndarray, blurs: np.ndarray, seeds: np.ndarray, jitter: tuple[float, float]
) -> Weights:
    """The weights for the gain, the odds of a gain, and the blur. Results of one frame must also rank rightly."""
    mean, std = values.mean(0), values.std(0) + 1e-6
    inputs, gain = (torch.tensor(one).float() for one in (((values - mean) / std).clip(-5, 5), gains))
    wanted, blur, is_change = gain.clamp(min=-4).asinh(), torch.tensor(blurs), (gain != 0).float()
    model = nn.Sequential(
        nn.Linear(len(mean), HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, 2 + len(BLURS))
    )
    _, first, frame, count = np.unique(seeds, return_index=True, return_inverse=True, return_counts=True)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.1)
    rate = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, total_steps=EPOCHS * len(gains) // 256)
    rng = np.random.default_rng(0)
    for _ in range(rate.total_steps):
        own = rng.integers(len(gains), size=256)
        rival = first[frame[own]] + rng.integers(count[frame[own]])
        # Noise on the inputs, the same for both, since the convolutions do better on these frames than on new ones.
        noise = torch.randn(len(own), len(mean)) * torch.where(torch.arange(len(mean)) < POOLED, *jitter)
        outputs = model(inputs[own] + noise)
        missed, rival_missed = outputs[:, 0] - wanted[own], model(inputs[rival] + noise)[:, 0] - wanted[rival]
        odds = functional.binary_cross_entropy_with_logits(outputs[:, 1], (gain[own] > 0).float(), reduction="none")
        loss = (is_change[own] * (missed**2 + odds + 3 * is_change[rival] * (missed - rival_missed) ** 2)).mean()
        optimiser.zero_grad()
        (loss + 0.3 * functional.cross_entropy(outputs[:, 2:], blur[own])).backward()
        optimiser.step()
        rate.step()
    found = {"mean": mean, "std": std}
    for name, layer in zip(("first", "second", "last"), model[::2], strict=True):
        found |= {name: layer.weight.detach().numpy().T, f"{name}_bias": layer.bias.detach().numpy()}
    return found


def averaged(members: list[Weights]) -> Weights:
    """One wider network that gives the mean of these. Each alone differs too much from run to run."""
    each = {name: [one[name] for one in members] for name in members[0]}
    joined = {name: np.hstack(each[name]) for name in ("first", "first_bias", "second_bias")}
    last = {"last": np.vstack(each["last"]) / len(members), "last_bias": np.mean(each["last_bias"], 0)}
    return members[0] | joined | last | {"second": block_diag(*each["second"])}


def fit(examples: list[Example], checkpoint: Path, steps: int = STEPS) -> Weights:
    torch.manual_seed(0)
    weights = fit_convolutions([one for one in examples if theme_of(one.seed) != "round"], checkpoint, steps)
    labels = [np.array([getattr(one, name) for one in examples]) for name in ("gain", "blur", "seed")]
    values = np.array(list(features(examples, weights)))
    weights |= averaged([fit_dense_layers(values, *labels, jitter) for jitter in JITTERS])
    return {name: values.astype(np.float32) for name, values in weights.items()}
