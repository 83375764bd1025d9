"""Keeping finished blocks on disk, so that an interrupted run need not solve them again."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.solvers.base import Solver


def block_file(folder: Path, solver: Solver, part: Channel) -> Path:
    """Where this block's result is kept. Its name changes with the pixels and with all that decides the result."""
    problem = solver.problem
    settled = (
        version("deblur-cli"),
        solver.name,
        solver.beta,
        solver.spec,
        solver.describe(),
        problem.boundary,
        part.shape,
    )
    digest = hashlib.blake2b(
        repr((settled, problem.kernel_error, problem.noise, problem.scene)).encode(), digest_size=16
    )
    kernels = (kernel.weights_on(problem.observation.grid) for kernel in (problem.kernel, problem.remaining) if kernel)
    for array in (
        *kernels,
        *(array for plane in part.planes for array in (plane.source, plane.flags) if array is not None),
    ):
        digest.update(np.ascontiguousarray(array).data)
    return folder / f"{digest.hexdigest()}.npy"


def kept_or_solved(path: Path, work: Callable[[int], list[np.ndarray]], threads: int) -> list[np.ndarray]:
    """The results in this file, or else those of the work, which are then kept there."""
    with suppress(OSError, ValueError, EOFError):
        return list(np.load(path))
    results = work(threads)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(partial := path.with_suffix(".partial.npy"), results)
    partial.replace(path)
    return results
