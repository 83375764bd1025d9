"""The steps of a fit: with falling learning rates, and with checkpoints that a stopped run goes on from."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import torch

from deblur_cli.tuning import tune_process

CHECKPOINT_STEPS = 250
WARM_UP = 100  # steps


def begin(folder: Path, *, threads: int) -> None:
    """Set up the process and the folder. The threads are fixed, so that the result does not depend on the cores."""
    tune_process()
    torch.set_num_threads(threads)
    folder.mkdir(parents=True, exist_ok=True)


def resumed_steps(
    checkpoint: Path,
    model: torch.nn.Module,
    optimisers: Sequence[torch.optim.Optimizer],
    rates: Sequence[float],
    steps: int,
) -> Iterator[int]:
    """Yield the numbers of the steps that are still to be made."""
    first, states = torch.load(checkpoint) if checkpoint.exists() else (0, [])
    for part, state in zip((model, *optimisers), states, strict=False):
        part.load_state_dict(state)
    for step in range(first, steps):
        for optimiser, rate in zip(optimisers, rates, strict=True):
            optimiser.param_groups[0]["lr"] = rate * min((step + 1) / WARM_UP, 1 - step / steps)
        yield step
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            torch.save(
                (step + 1, [part.state_dict() for part in (model, *optimisers)]), checkpoint.with_suffix(".part")
            )
            checkpoint.with_suffix(".part").replace(checkpoint)
