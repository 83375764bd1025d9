"""Keeping finished blocks on disk, so that an interrupted run need not solve them again."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from deblur_cli import __version__
from deblur_cli.arrays.channel import Channel
from deblur_cli.solvers.base import Solver


def block_file(folder: Path, solver: Solver, part: Channel) -> Path:
    """Where this block's result is kept. Its name changes with the pixels and with all that decides the result."""
    problem = solver.problem
    settled = __version__, solver.name, solver.beta, solver.spec, solver.describe(), problem.boundary, part.shape
    digest = hashlib.blake2b(
        repr((settled, problem.kernel_error, problem.noise, problem.scene)).encode(), digest_size=16
    )
    kernels = (one.weights_on(problem.observation.grid) for one in (problem.kernel, problem.remaining) if one)
    for array in (*kernels, *(one for plane in part.planes for one in (plane.source, plane.flags) if one is not None)):
        digest.update(np.ascontiguousarray(array).data)
    return folder / f"{digest.hexdigest()}.npy"


def load_block(path: Path) -> np.ndarray | None:
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path))
    return None


def save_block(path: Path, results: list[np.ndarray]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(partial := path.with_suffix(".partial.npy"), results)
    os.replace(partial, path)
