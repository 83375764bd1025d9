"""Timing whole processes, and printing tables."""

import statistics
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
Command = Sequence[object]

# A child's peak memory starts from its parent's, so a small process stands between it and this large one.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.{2 if self.seconds < 10 else 1}f} s, {self.megabytes:.0f} MB"


def ours(*arguments: object) -> Command:
    return ["-m", "deblur_cli", "deblur", *arguments, "--output-dir", "out", "--overwrite", "--quiet"]


def peer(method: str, sigma: float, weight: float, *paths: object) -> Command:
    return [HERE / "peers.py", method, sigma, weight, "out", *paths]


def floor(*paths: object) -> Command:
    return [HERE / "floor.py", "out", *paths]


def race(commands: Sequence[Command], rounds: int = 5) -> list[Cost]:
    """Each Python command's median. They take turns, so that a busy moment hits all alike."""
    costs = [[_once(command) for command in commands] for _ in range(rounds)]
    return [Cost(*map(statistics.median, zip(*runs, strict=True))) for runs in zip(*costs, strict=True)]


def _once(command: Command) -> Cost:
    said = subprocess.check_output([sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, command)])
    return Cost(*map(float, said.split()[-2:]))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (headings, ["---"] * len(headings), *rows))
