"""Writing the fitted networks as ONNX files."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from deblur_cli.solvers.bank.filters import CELL, MEMBERS, Hints
from training.restorer.fit import Restorer

_SIDE = 64  # pixels, of the tile that is traced


def export(model: Restorer, folder: Path) -> None:
    whole, half = torch.zeros(1, 1, _SIDE, _SIDE), torch.zeros(1, 2, _SIDE // 2, _SIDE // 2)
    seen = {"brightness": whole, "changes": whole.repeat(1, MEMBERS, 1, 1), "colour": half}
    seen["hints"] = torch.zeros(1, len(Hints._fields), _SIDE // CELL, _SIDE // CELL)
    handed_on = ["contrast", "features", "coarse_features"]
    _write(model.weigher, seen, ["weights", "readings", *handed_on], folder / "weigher.onnx")
    outputs = model.weigher(*seen.values())[2:]
    seen = {"change": whole, "colour_change": half, **dict(zip(handed_on, outputs, strict=True))}
    _write(model.cleaner, seen, ["residual", "colour_residual"], folder / "cleaner.onnx")


def _write(network: nn.Module, inputs: dict[str, Tensor], outputs: list[str], path: Path) -> None:
    sides = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in [*inputs, *outputs]}
    traced = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about the tracing exporter, which needs no further package
        names = {"input_names": list(inputs), "output_names": outputs, "dynamic_axes": sides}
        torch.onnx.export(network, tuple(inputs.values()), traced, opset_version=17, dynamo=False, **names)
    onnx.save(_in_half_precision(onnx.load_from_string(traced.getvalue())), path)


def _in_half_precision(model: onnx.ModelProto) -> onnx.ModelProto:
    """The model, with its weights stored in half the space. It still computes in float32."""
    for stored in model.graph.initializer:
        name = stored.name
        stored.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(stored).astype(np.float16), f"{name}_stored"))
        model.graph.node.insert(0, helper.make_node("Cast", [stored.name], [name], to=onnx.TensorProto.FLOAT))
    return model
