"""Several searches for a kernel, run side by side from coarse to fine. Those that trail are dropped on the way.

A search is ranked by how much of the picture's log spectrum its kernel explains, at the scale that it has reached.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.workspace import Workspace
from deblur_cli.estimate.blind_kernel import NO_KERNEL, SCALE_STEP, SearchSettings, at_level
from deblur_cli.estimate.windows import Windows

LEAST_SIDE = 160  # pixels. None is dropped at a level that is smaller: it costs little, and its spectrum misleads


class Runner(NamedTuple):
    windows: Windows
    search: SearchSettings
    weights: np.ndarray = NO_KERNEL
    explained: float = 0.0  # variance of the log spectrum


class Race:
    """`kept` says how many runners go on after each level. Those at their first level, or before it, do not count."""

    def __init__(self, runners: Sequence[Runner], kept: Mapping[int, int], workspace: Workspace) -> None:
        self._runners, self._kept, self._workspace = list(runners), kept, workspace
        self._judges = list(dict.fromkeys(runner.windows for runner in runners))
        self._next_level = max(runner.search.first_level for runner in runners)
        self._step: Callable[[], None] = workspace.stepper(self._next_level + 1)
        self.most_explained = 0.0  # at any level that was ranked so far

    def run_to(self, last_level: int = 0) -> list[Runner]:
        """The runners that are left, with the best first. A later call goes on from there."""
        for level in range(self._next_level, last_level - 1, -1):
            moved = self._workspace.map(partial(self._advanced, level), self._runners)
            self._runners = sorted(moved, key=lambda runner: -runner.explained)
            if min(self._judges[0].picture.shape) >= LEAST_SIDE * SCALE_STEP**level:
                seasoned = [runner for runner in self._runners if runner.search.first_level > level]
                trailing = [runner.search for runner in seasoned[self._kept.get(level, len(seasoned)) :]]
                self._runners = [runner for runner in self._runners if runner.search not in trailing]
            self._next_level = level - 1
            self.most_explained = max(self.most_explained, self._runners[0].explained)
            self._step()
        return self._runners

    def _advanced(self, level: int, runner: Runner) -> Runner:
        if level > runner.search.first_level:
            return runner
        weights = at_level(runner.windows, runner.search, level, runner.weights)
        if level > max(self._kept, default=0):
            return runner._replace(weights=weights)
        spectra = (windows.spectrum_at(SCALE_STEP**level) for windows in self._judges)
        return runner._replace(weights=weights, explained=max(spectrum.explained_by(weights) for spectrum in spectra))
