"""Fitting the scorer's dense layers, which turn the convolutions' sums and the measured facts into a score."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from deblur_cli.measure import network
from deblur_cli.measure.network import BLURS
from training.convolutions import DEPTHS
from training.export import write_onnx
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


def rows_of(shard: Path, networks: Path) -> list[Row]:
    """The rows of one file of examples, by the tool's own code."""
    return [
        Row(network.summary(example.views, example.facts, networks), example.gain, example.blur, example.seed)
        for example in read_shard(shard)
    ]


class Dense(nn.Module):
    """The mean of several small networks. Each alone differs too much from run to run."""

    def __init__(self, mean: np.ndarray, std: np.ndarray, members: list[nn.Module]) -> None:
        super().__init__()
        self.mean, self.std = (nn.Buffer(torch.tensor(values).float()) for values in (mean, std))
        self.members = nn.ModuleList(members)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return torch.stack([member(self.standardised(values)) for member in self.members]).mean(0)

    def standardised(self, values: torch.Tensor) -> torch.Tensor:
        return ((values - self.mean) / self.std).clamp(-5, 5)

    def export(self, path: Path) -> None:
        write_onnx(self.eval(), {"values": self.mean[None]}, ["score"], path, (), halved=False)


def member(inputs: int) -> nn.Module:
    """One network, whose outputs are the gain, the log odds of a gain, and those of each blur."""
    return nn.Sequential(
        nn.Linear(inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, 2 + len(BLURS))
    )


def fit_dense(rows: list[Row]) -> Dense:
    torch.manual_seed(0)
    values, *labels = (np.array(column) for column in zip(*rows, strict=True))
    dense = Dense(values.mean(0, np.float64), values.std(0, np.float64) + 1e-6, [])
    dense.members.extend(
        _fit_one(dense.standardised(torch.tensor(values)), *labels, jitter=jitter) for jitter in JITTERS
    )
    return dense


def _fit_one(
    inputs: torch.Tensor, gains: np.ndarray, blurs: np.ndarray, seeds: np.ndarray, *, jitter: tuple[float, float]
) -> nn.Module:
    """One fitted member. Results of one frame must also rank rightly."""
    gain, width = torch.tensor(gains).float(), inputs.shape[1]
    wanted, blur, is_change = gain.clamp(min=-4).asinh(), torch.tensor(blurs), (gain != 0).float()
    model = member(width)
    _, first, frame, count = np.unique(seeds, return_index=True, return_inverse=True, return_counts=True)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.1)
    rate = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, total_steps=EPOCHS * len(gains) // BATCH)
    rng = np.random.default_rng(0)
    for _ in range(rate.total_steps):
        own = rng.integers(len(gains), size=BATCH)
        rival = first[frame[own]] + rng.integers(count[frame[own]])
        # Noise on the inputs, the same for both, since the convolutions do better on these frames than on new ones.
        noise = torch.randn(len(own), width) * torch.where(torch.arange(width) < POOLED, *jitter)
        outputs = model(inputs[own] + noise)
        missed, rival_missed = outputs[:, 0] - wanted[own], model(inputs[rival] + noise)[:, 0] - wanted[rival]
        odds = functional.binary_cross_entropy_with_logits(outputs[:, 1], (gain[own] > 0).float(), reduction="none")
        loss = (is_change[own] * (missed**2 + odds + 3 * is_change[rival] * (missed - rival_missed) ** 2)).mean()
        optimiser.zero_grad()
        (loss + 0.3 * functional.cross_entropy(outputs[:, 2:], blur[own])).backward()
        optimiser.step()
        rate.step()
    return model
