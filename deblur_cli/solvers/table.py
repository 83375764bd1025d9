"""The table of solvers. `--help` imports this, so it loads no numpy."""

from typing import NamedTuple


class SolverRow(NamedTuple):
    path: str  # module:class
    mirrors: bool = False  # whether its default border is the mirror, where the kernel allows that
    restores_lamps: bool = False  # whether it is worth the time to find the light of clipped lamps first
    weighs: bool = False  # whether a network weighs a bank of filters, whose betas are fixed


SOLVERS = {
    "linear": SolverRow("mollified.solver:LinearSolver", mirrors=True),
    "edges": SolverRow("edges.solver:EdgeSolver", restores_lamps=True),
    "photons": SolverRow("photons.solver:PhotonSolver"),
    "weighted": SolverRow("bank.solver:WeightedSolver", weighs=True),
    "learned": SolverRow("bank.solver:LearnedSolver", restores_lamps=True, weighs=True),
}
