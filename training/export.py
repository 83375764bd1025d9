"""Writing a fitted network as an ONNX file, which is the only form in which the tool runs it."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn


def write_onnx(
    network: nn.Module,
    inputs: dict[str, Tensor],
    outputs: list[str],
    path: Path,
    sides: Sequence[int],
    *,
    halved: bool,
    fixed: Sequence[str] = (),
) -> None:
    """Trace the network on these inputs. `halved` stores weights in float16.

    The axes `sides` may have any length, but for those of the `fixed` inputs.
    """
    free = {name: {axis: f"{name}_{axis}" for axis in sides} for name in [*inputs, *outputs] if name not in fixed}
    traced = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about the tracing exporter, which needs no further package
        names = {"input_names": list(inputs), "output_names": outputs, "dynamic_axes": free}
        torch.onnx.export(network, tuple(inputs.values()), traced, opset_version=17, dynamo=False, **names)
    model = onnx.load_from_string(traced.getvalue())
    onnx.save(_in_half_precision(model) if halved else model, path)


def _in_half_precision(model: onnx.ModelProto) -> onnx.ModelProto:
    """The model, with its weights stored in half the space. It still computes in float32."""
    for stored in model.graph.initializer:
        name = stored.name
        stored.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(stored).astype(np.float16), f"{name}_stored"))
        model.graph.node.insert(0, helper.make_node("Cast", [stored.name], [name], to=onnx.TensorProto.FLOAT))
    return model
