"""The convolutions of the scorer and of the reader of tails. They give a few numbers for each cell of 8 x 8 pixels."""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import torch
from torch import nn
from torch.nn import functional

from training.checkpoints import resumed_steps
from training.export import write_onnx
from training.muon import Muon
from training.precision import half_precision

# The stride and the dilation of each 3 x 3 layer. One that keeps its input's shape is added to that input.
LAYERS = (1, 1), (2, 1), (1, 1), (1, 1), (2, 1), (1, 1), (1, 2), (1, 3)
DEPTHS = 8, 24, 32, 32, 32, 48, 48, 48, 48
RATES = 0.01, 0.003  # for the matrices, and for the rest


class Phase(NamedTuple):
    name: str
    seed: int
    steps: int
    pace: float = 1.0  # factor on the learning rates
    has_fixed_norms: bool = False  # their running means jitter, which shifts every output. So a fit ends with this


class Convolutions(nn.Module):
    """For each cell: the outputs, and then the features that they are made of. Each pixel has two values."""

    def __init__(self, outputs: int) -> None:
        super().__init__()
        shapes = [(after, 9 * before) for before, after in pairwise(DEPTHS)]
        self.matrices = nn.ParameterList(torch.randn(shape) / shape[1] ** 0.5 for shape in shapes)
        self.norms = nn.ModuleList(map(nn.BatchNorm2d, DEPTHS[1:]))
        self.cells = nn.Linear(DEPTHS[-1], outputs)
        nn.init.zeros_(self.cells.weight)
        others = [*self.norms.parameters(), *self.cells.parameters()]
        self.optimisers = Muon(self.matrices, RATES[0]), torch.optim.Adam(others, RATES[1])

    def forward(self, pixels: torch.Tensor) -> torch.Tensor:
        values = functional.pixel_unshuffle(pixels.permute(0, 3, 1, 2), 2)
        with nullcontext() if torch.jit.is_tracing() else half_precision():
            for (stride, dilation), matrix, norm in zip(LAYERS, self.matrices, self.norms, strict=True):
                new = norm(
                    functional.conv2d(values, matrix.reshape(len(matrix), -1, 3, 3), None, stride, dilation, dilation)
                ).relu_()
                values = new + values if stride == 1 and len(matrix) == values.shape[1] else new
        features = values.permute(0, 2, 3, 1).float()
        return torch.cat([self.cells(features), features], -1)

    def steps(self, phase: Phase, folder: Path) -> Iterator[int]:
        """Yield the numbers of the phase's steps that are still to be made."""
        self.train(not phase.has_fixed_norms)
        rates = [phase.pace * rate for rate in RATES]
        return resumed_steps(folder / f"{phase.name}.checkpoint", self, self.optimisers, rates, phase.steps)

    def descend(self, loss: torch.Tensor) -> None:
        self.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.parameters(), 3, error_if_nonfinite=True)
        for optimiser in self.optimisers:
            optimiser.step()

    def export(self, path: Path, *, halved: bool) -> None:
        write_onnx(self.eval(), {"pixels": torch.zeros(1, 64, 64, 2)}, ["cells"], path, (1, 2), halved=halved)
