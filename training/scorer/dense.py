"""Fitting the scorer's dense layers, which turn the convolutions' sums and the measured facts into a score."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import nn
from torch.nn import functional

from deblur_cli.arrays.convolutions import Weights, cell_outputs
from deblur_cli.trial import network
from deblur_cli.trial.network import BLURS
from training.convolutions import DEPTHS
from training.scorer.examples import read_shard

HIDDEN = 96
EPOCHS = 40
BATCH = 256
JITTERS = 2 * ((0.3, 0.0), (0.2, 0.2))  # on the pooled inputs and on the facts, for each network that is averaged
POOLED = 9 + 2 * (len(BLURS) + DEPTHS[-1])  # inputs that come from the convolutions. Measured facts follow


class Row(NamedTuple):
    """An example, as the dense layers see it."""

    values: np.ndarray
    gain: float
    blur: int
    seed: int


def rows_of(shard: Path, convolutions: Weights) -> list[Row]:
    """The rows of one file of examples, by the tool's own code."""
    rows = []
    for example in read_shard(shard):
        outputs = [cell_outputs(view.pixels.astype(np.float32), convolutions) for view in example.views]
        values = np.concatenate([network.pooled(example.views, outputs), example.facts])
        rows.append(Row(values, example.gain, example.blur, example.seed))
    return rows


def fit_dense(rows: list[Row]) -> Weights:
    torch.manual_seed(0)
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    return _averaged([_fit_one(*columns, jitter) for jitter in JITTERS])


def _fit_one(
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
    rate = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, total_steps=EPOCHS * len(gains) // BATCH)
    rng = np.random.default_rng(0)
    for _ in range(rate.total_steps):
        own = rng.integers(len(gains), size=BATCH)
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


def _averaged(members: list[Weights]) -> Weights:
    """One wider network that gives the mean of these. Each alone differs too much from run to run."""
    each = {name: [one[name] for one in members] for name in members[0]}
    joined = {name: np.hstack(each[name]) for name in ("first", "first_bias", "second_bias")}
    last = {"last": np.vstack(each["last"]) / len(members), "last_bias": np.mean(each["last_bias"], 0)}
    return members[0] | joined | last | {"second": block_diag(*each["second"])}
