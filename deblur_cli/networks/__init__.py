"""Running the small networks. `training/` defines them, and `make weights` writes their ONNX files into this folder."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent


def run(name: str, folder: Path = FOLDER, /, **inputs: np.ndarray) -> list[np.ndarray]:
    """The outputs of the network of this name, for one example."""
    outputs = _session(folder / f"{name}.onnx").run(None, {key: values[None] for key, values in inputs.items()})
    return [values[0] for values in outputs]


def release() -> None:
    """Give back the memory that the networks keep from one call to the next. Loading them again is quick."""
    _session.cache_clear()


@cache
def _session(path: Path) -> Any:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # the library would otherwise report its use over the network
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # calls run side by side, so the result does not depend on the count of threads
    options.enable_cpu_mem_arena = False  # or it would keep its largest layers beside the image
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
