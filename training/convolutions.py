"""The layers of `deblur_cli/arrays/convolutions.py`, in a form that can be fitted."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import torch
from torch import nn
from torch.nn import functional

from deblur_cli.arrays.convolutions import LAYERS, Weights
from training.checkpoints import resumed_steps
from training.muon import Muon
from training.precision import half_precision

DEPTHS = 8, 24, 32, 32, 32, 48, 48, 48, 48
RATES = 0.01, 0.003  # for the matrices, and for the rest


class Phase(NamedTuple):
    name: str
    seed: int
    steps: int
    pace: float = 1.0  # factor on the learning rates
    has_fixed_norms: bool = False  # their running means jitter, which shifts every output. So a fit ends with this


class Convolutions(nn.Module):
    """`cell_outputs`, with batch normalisation, which is folded into the weights afterwards."""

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
        count, height, width, _ = pixels.shape
        values = pixels.reshape(count, height // 2, 2, width // 2, 4).swapaxes(2, 3).flatten(3).permute(0, 3, 1, 2)
        with half_precision():
            for (_, stride, dilation), matrix, norm in zip(LAYERS, self.matrices, self.norms, strict=True):
                taps = matrix.reshape(len(matrix), 3, 3, -1).permute(0, 3, 1, 2)
                new = norm(functional.conv2d(values, taps, None, stride, dilation, dilation)).relu_()
                values = new + values if new.shape == values.shape else new
        return self.cells(values.permute(0, 2, 3, 1).float())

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

    def weights(self) -> Weights:
        found = {"cells": self.cells.weight.T, "cells_bias": self.cells.bias}
        for (name, *_), matrix, norm in zip(LAYERS, self.matrices, self.norms, strict=True):
            factor = norm.weight / (norm.running_var + norm.eps).sqrt()
            found |= {name: matrix.T * factor, f"{name}_bias": norm.bias - factor * norm.running_mean}
        return {name: values.detach().numpy() for name, values in found.items()}
