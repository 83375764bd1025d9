"""What every solver offers."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.image.grid import Grid, closed_boundary
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import diagonalising
from deblur_cli.options.method import SOLVERS, SolverSpec
from deblur_cli.solvers.problem import Problem

MB = 1 << 20


class Task(NamedTuple):
    """What is known of a problem before its pixels are read."""

    grid: Grid
    kernel: Kernel
    boundary: str
    itemsize: int  # of the working type
    colours: int
    threads: int


@dataclass(frozen=True)
class Footprint:
    """Upper estimates of memory, in bytes."""

    plane: int  # for each plane that is being solved
    shared: int  # beside those
    spectrum: int  # for each plane whose spectrum is kept
    works_from_disk: bool = False  # whether scratch files can stand in for `plane`


class Solver(ABC):
    """Making one settles its parameters. Beta is the paper's, and measures how much the problem needs smoothing."""

    name: ClassVar[str]  # in the table
    replaces = Flag.OUTLIER  # the highest flag whose pixels take the result
    counts_photons = False  # whether it needs each colour as it was recorded
    uses_beta = True  # whether beta sets its smoothing
    takes_colours = False  # whether it treats a photograph's colours and lamps by itself
    learned = "nothing"  # what a network has a hand in: nothing, weights or pixels
    scale = 1.0  # of the kernel, if the solver found it too wide. Its own `problem` then has the narrower one
    kept = 0.0  # after solving: the share of the detail that it left as it was
    takes_a_field = False  # whether it follows a PSF that varies. Others are given blocks, each with its own PSF

    def __init__(self, problem: Problem, beta: float, spec: SolverSpec) -> None:
        self.problem, self.beta, self.spec = problem, beta, spec

    @abstractmethod
    def solve(self, observation: Observation) -> None:
        """Write the result into the planes' targets."""

    @classmethod
    @abstractmethod
    def memory(cls, task: Task) -> Footprint: ...

    @classmethod
    def suiting(cls, problem: Problem) -> type["Solver"]:
        """The class that does this solver's work on such a problem."""
        return cls

    @property
    def reuses_spectra(self) -> bool:
        """Whether it works on the spectra that beta was chosen from. If not, they make room for it."""
        return False

    @property
    def assumed_error(self) -> float:
        """The relative error of the kernel that it allows for."""
        return self.problem.kernel_error

    def within(self, index: tuple[slice, ...]) -> "Solver":
        """The solver with the same parameters, for a block of the frame."""
        solver = copy(self)
        solver.problem = self.problem.within(index)
        return solver

    def without_pixels(self) -> "Solver":
        """The solver with all that it has measured, but none of the image, to be sent to another machine."""
        solver, problem = copy(self), copy(self.problem)
        _ = problem.risk, problem.auto_beta  # kept with the problem, since they cannot be measured there
        object.__setattr__(problem, "observation", problem.observation.without_pixels())
        solver.problem = problem
        return solver

    def describe(self) -> dict[str, Any]:
        """Its keys in the report's entry for a channel."""
        return {}

    def store(self, observation: Observation, plane: Plane, result: np.ndarray) -> None:
        """Write a fully restored plane, less any blur that is to remain."""
        workspace, store = observation.workspace, partial(plane.store, replaced=self.replaces)
        if remaining := self.problem.remaining:
            boundary = closed_boundary(self.problem.boundary)
            transform = diagonalising(remaining, observation.grid, boundary, result.dtype)
            transform(Plane(result, result, plane.data_range), workspace).apply(remaining.otf, store)
        else:
            workspace.map_slabs(lambda rows: store(rows, result[rows]), result.shape)


def solver_named(name: str) -> type[Solver]:
    solver: type[Solver] = resolve_name(f"deblur_cli.solvers.{SOLVERS[name].path}")
    return solver
