"""The table of solvers. `--help` imports this, so it loads no numpy."""

from typing import NamedTuple


class SolverRow(NamedTuple):
    path: str  # module:class
    mirrors: bool = False  # whether its default border is the mirror, where the kernel allows that
    restores_lamps: bool = False  # whether it is worth the time to find the light of clipped lamps first


SOLVERS = {
    "linear": SolverRow("mollified.solver:LinearSolver", mirrors=True),
    "edges": SolverRow("edges.solver:EdgeSolver", restores_lamps=True),
    "photons": SolverRow("photons.solver:PhotonSolver"),
}
