"""Solving a plane in blocks that fade into each other: if it is too large for memory, or if its PSF varies."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import Grid, outer_product
from deblur_cli.image.mapped import paged, read
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import Workspace, slabs
from deblur_cli.solvers.base import Footprint, Solver, Task
from deblur_cli.solvers.photograph import solve_frames
from deblur_cli.solvers.tiles import FIELD_BLOCKS, Blocks, halo_for

# Keeping finished blocks on disk, so that an interrupted run need not solve them again.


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


# Solving a plane in blocks that fade into each other: if it is too large for memory, or if its PSF varies.


WORTH_A_WORKER = 1 << 21  # voxels


def plan_blocks(
    memory: Callable[[Task], Footprint], task: Task, budget: float, least: int = 1, count: int = 1
) -> tuple[Blocks, int]:
    """The fewest that fit the budget, or else the smallest that make sense; and the memory that one takes.

    There are at least `least` along each axis, and `count` in all, if the plane is large enough.
    """
    shape, halo = task.grid.shape, halo_for(task.kernel, task.grid, task.boundary)
    blocks = Blocks(shape, tuple(max(min(least, n // (2 * h)), 1) for n, h in zip(shape, halo, strict=True)), halo)
    while True:
        footprint = memory(task._replace(grid=Grid(blocks.largest, task.grid.spacing)))
        copies = 0 if blocks.largest == shape else task.colours * (3 * task.itemsize + 1) * math.prod(blocks.largest)
        size = footprint.plane + footprint.shared + copies
        cores = [n / (k + 1) / h for n, k, h in zip(*blocks, strict=True)]
        if (size <= budget and math.prod(blocks.counts) >= count) or max(cores) < 2:
            return blocks, size
        axis = cores.index(max(cores))
        blocks = blocks._replace(counts=tuple(k + (at == axis) for at, k in enumerate(blocks.counts)))


def solve_within_memory(solver: Solver) -> None:
    """Write the result into the planes' targets: whole, in blocks, or on a cluster's workers."""
    observation = solver.problem.observation
    channel, workspace = observation.channel, observation.workspace
    blocks = _blocks_for(solver)
    if blocks or not solver.reuses_spectra:
        observation.release_spectra()
    if not blocks:
        return solve_frames(solver, observation)
    step = workspace.stepper(len(channel.frames) * math.prod(blocks.counts))
    work = (_block_work(solver, frame, index) for frame in channel.frames for index, _ in blocks.each())
    solved = workspace.cluster.map(work) if workspace.cluster else (task(workspace.threads) for task in work)
    for frame in channel.frames:
        totals = [workspace.zeros(channel.shape, channel.dtype) for _ in frame]
        for index, weights in blocks.each():
            _add(next(solved), index, weights, totals)
            step()
        for plane, total in zip(frame, totals, strict=True):
            for rows in slabs(total.shape):
                plane.store(rows, read(total, rows), replaced=solver.replaces)


def _blocks_for(solver: Solver) -> Blocks | None:
    """The blocks to solve in, or None if whole planes are solved on this machine."""
    problem, observation = solver.problem, solver.problem.observation
    channel, workspace, cluster = observation.channel, observation.workspace, observation.workspace.cluster
    threads, budget = (1, cluster.memory) if cluster else (workspace.threads, workspace.solver_bytes)
    task = Task(observation.grid, problem.kernel, problem.boundary, channel.dtype.itemsize, channel.colours, threads)
    field = problem.kernel.field
    least = max(FIELD_BLOCKS, field.count) if field and not solver.takes_a_field else 1
    if least == 1 and (budget is None or solver.memory(task).works_from_disk):
        return None
    count = min(cluster.workers // len(channel.frames), observation.grid.size // WORTH_A_WORKER) if cluster else 1
    blocks, _ = plan_blocks(solver.memory, task, budget or math.inf, least, count)
    return blocks if cluster or blocks.largest != blocks.shape else None


def _block_work(solver: Solver, frame: list[Plane], index: tuple[slice, ...]) -> Callable[[int], list[np.ndarray]]:
    """A call that solves one block on so many threads. It holds that block's pixels, and no others."""
    observation, block_solver = solver.problem.observation, solver.within(index)
    part, workspace = observation.channel.part(frame, index), observation.workspace
    work = partial(_solve_block, block_solver.without_pixels() if workspace.cluster else block_solver, part)
    if not workspace.checkpoint:
        return work

    return partial(kept_or_solved, block_file(workspace.checkpoint, block_solver, part), work)


def _solve_block(solver: Solver, part: Channel, threads: int) -> list[np.ndarray]:
    solve_frames(
        solver, Observation(part, Grid(part.shape, solver.problem.observation.grid.spacing), Workspace(threads))
    )
    return [plane.target for plane in part.planes]


def _add(
    results: list[np.ndarray], index: tuple[slice, ...], weights: list[np.ndarray], totals: list[np.ndarray]
) -> None:
    for result, total in zip(results, totals, strict=True):
        for rows in paged(slabs(result.shape), total):
            total[index][rows] += result[rows] * outer_product([weights[0][rows], *weights[1:]], total.dtype)
