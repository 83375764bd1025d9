"""What each piece of the search for a kernel gains and costs, when it is switched off on every third shaken picture."""

import os
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
from loky import get_reusable_executor
from measure import table
from real import HARM, Pair, psnr, sets

from deblur_cli import DeblurWarning, deblur
from deblur_cli.blind import blind_kernel, lamps, points, rules, shake
from deblur_cli.blind import search as gather
from deblur_cli.blind import shake as race
from deblur_cli.measure import evidence
from deblur_cli.tuning import ONE_BLAS_THREAD

Switch = Callable[[], AbstractContextManager[object]]


def _without_start(number: int) -> Switch:
    start = shake.STARTS[number]
    return lambda: patch.object(shake, "STARTS", [own for own in shake.STARTS if own != start])


def _without_seed(name: str) -> Switch:
    return lambda: patch.object(shake, "SEEDS", {own: seed for own, seed in shake.SEEDS.items() if own != name})


PIECES: dict[str, Switch] = {
    "The first look": lambda: patch.object(rules, "spared_searches", return_value=set()),
    "Dropping starts that trail": lambda: patch.object(shake, "KEPT", dict.fromkeys(shake.KEPT, len(shake.STARTS))),
    **{f"The start of radius {start.radius}": _without_start(at) for at, start in enumerate(shake.STARTS)},
    **{f"The refit of {name}": _without_seed(name) for name in shake.SEEDS},
    "Leaving a tie to the trial": lambda: patch.object(shake, "TIE", 1),
    "Preferring a straight streak": lambda: patch.object(shake, "STRAIGHT_BONUS", 0),
    "Kernels from lamps": lambda: patch.object(lamps, "propose", return_value=[]),
    "Kernels from points": lambda: patch.object(points, "propose", return_value=[]),
    "The spectrum's say in the choice": lambda: patch.object(evidence, "PER_DOUBLED_SUPPORT", 0),
    "Variants": lambda: patch.object(gather, "variants", return_value=[]),
    "The second round": lambda: patch.object(gather, "refitted_shakes", return_value=([], {})),
}
SLOW_STEPS = (
    (race, "at_level"),
    (blind_kernel, "at_level"),
    (shake, "polished"),
    (points, "polished"),
    (lamps, "polished"),
)


class _Memory:
    """Spares the slow steps that a switch does not change, and adds up the time that they took when they ran."""

    def __init__(self) -> None:
        self.known: dict[object, tuple[np.ndarray, float]] = {}
        self.spared = 0.0

    def of(self, step: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        def remembered(_windows: object, *arguments: object, **keywords: object) -> np.ndarray:
            key = step, *((own.shape, own.tobytes()) if isinstance(own, np.ndarray) else own for own in arguments)
            if key in self.known:
                self.spared += self.known[key][1]
            else:
                started = time.process_time()
                self.known[key] = step(_windows, *arguments, **keywords), time.process_time() - started
            return self.known[key][0]

        return remembered


def _outcomes(pair: Pair) -> list[tuple[float, float]]:
    """The gain and the seconds with every piece, and then without each. In floats, all steps see the same picture."""
    warnings.simplefilter("ignore", DeblurWarning)
    deblur(pair.blurred[:128, :128], jobs=1)  # so that no import is timed
    memory, outcomes, before = _Memory(), [], psnr(pair.blurred, pair)
    with ExitStack() as patches:
        for module, step in SLOW_STEPS:
            patches.enter_context(patch.object(module, step, memory.of(getattr(module, step))))
        for switch in (ExitStack, *PIECES.values()):
            started = time.process_time() + memory.spared
            with switch():
                result = deblur(pair.blurred, jobs=1)
            seconds = time.process_time() + memory.spared - started
            outcomes.append((psnr(result, pair) - before, seconds))
    return outcomes


def pieces() -> str:
    if not os.environ.get("DATA"):
        return "Give the folder of the public sets as DATA.\n"
    pairs = [pair for name, own in sets(Path(os.environ["DATA"])) if "shaken" in name for pair in own[2::3]]
    gains, seconds = np.array(list(get_reusable_executor(env=ONE_BLAS_THREAD).map(_outcomes, pairs))).T
    rows = [["All of them", f"{gains[0].mean():+.2f}", "", f"{seconds[0].mean():.1f}", np.sum(gains[0] < HARM)]]
    for name, without, shorter in zip(PIECES, gains[1:], seconds[1:], strict=True):
        added = gains[0] - without
        cost = np.mean(seconds[0] - shorter)
        rows.append([name, f"{added.mean():+.2f}", f"{added.max():+.1f}", f"{cost:+.1f}", np.sum(without < HARM)])
    return table([f"Piece, on {len(pairs)} pictures", "Gain", "At most", "Seconds", "Harmed without it"], rows)
