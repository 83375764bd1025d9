"""The table of solvers. `--help` imports this, so it loads no numpy."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from deblur_cli.solvers.base import Solver


class SolverRow(NamedTuple):
    path: str  # module:class
    mirrors: bool = False  # whether its default border is the mirror, where the kernel allows that

    def load(self) -> type[Solver]:
        solver: type[Solver] = resolve_name(f"deblur_cli.solvers.{self.path}")
        return solver


SOLVERS = {
    "linear": SolverRow("mollified.solver:LinearSolver", mirrors=True),
    "edges": SolverRow("edges.solver:EdgeSolver"),
    "photons": SolverRow("photons.solver:PhotonSolver"),
}
