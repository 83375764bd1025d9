"""Writing the fitted networks as ONNX files."""

from pathlib import Path

import torch

from deblur_cli.solvers.bank.filters import CELL, MEMBERS, Hints
from training.export import write_onnx
from training.restorer.fit import Restorer

_SIDE = 64  # pixels, of the tile that is traced


def export(model: Restorer, folder: Path) -> None:
    whole, half = torch.zeros(1, 1, _SIDE, _SIDE), torch.zeros(1, 2, _SIDE // 2, _SIDE // 2)
    seen = {"brightness": whole, "changes": whole.repeat(1, MEMBERS, 1, 1), "colour": half}
    seen["hints"] = torch.zeros(1, len(Hints._fields), _SIDE // CELL, _SIDE // CELL)
    handed_on = ["contrast", "features", "coarse_features"]
    write_onnx(model.weigher, seen, ["weights", "readings", *handed_on], folder / "weigher.onnx", (2, 3), halved=True)
    outputs = model.weigher(*seen.values())[2:]
    seen = {"change": whole, "colour_change": half, **dict(zip(handed_on, outputs, strict=True))}
    write_onnx(model.cleaner, seen, ["residual", "colour_residual"], folder / "cleaner.onnx", (2, 3), halved=True)
