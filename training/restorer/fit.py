"""Fitting the weigher and the cleaner together, for the least squared error and nothing else.

Each round draws new shots, whose coarser binnings are restored by the networks as they are then.
"""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from deblur_cli.solvers.bank.filters import CELL
from training.checkpoints import CHECKPOINT_STEPS, resumed_steps
from training.muon import Muon
from training.pictures import Draw
from training.precision import half_precision
from training.restorer.examples import Example, examples_of
from training.restorer.model import Cleaner, Weigher, enlarged
from training.restorer.recipes import NIGHTS, RECIPES, Recipe, Stock, shoot

SHOTS = 130  # for each round, which lasts from one checkpoint to the next
BATCH = 6  # crops
CROP = 128  # pixels
MATRIX_RATE = 0.007
OTHER_RATE = 0.0015
CLEAN = 3e-5  # squared error, 45 dB. Beyond it, a crop has little more to teach
READING_WEIGHT = 0.08  # of the readings' losses, beside that of the error


class Phase(NamedTuple):
    name: str
    seed: int
    recipes: Sequence[Recipe]
    steps: int
    pace: float = 1.0  # factor on the learning rates


# Nights are slow to make, so they join for a short second phase.
PHASES = Phase("restorer", 2, RECIPES, 20_000), Phase("nights", 3, RECIPES + NIGHTS, 3000, 0.25)


class Restorer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.weigher, self.cleaner = Weigher(), Cleaner()

    def forward(self, batch: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """The loss; and for each crop, the dB that the weights alone and the cleaner gain."""
        brightness, changes, colour, colour_changes, hints, wanted, wanted_colour, log_radius, is_smear = batch
        with half_precision():
            weights, readings, contrast, *features = self.weigher(brightness, changes, colour, hints)
            weights = weights[:, 1:].contiguous()
        change = (enlarged(weights, 4) * changes).sum(1, keepdim=True)
        colour_change = (enlarged(weights, 2)[:, :, None] * colour_changes).sum(1)
        with half_precision():
            residual, colour_residual = self.cleaner(change, colour_change, contrast, *features)

        def error(change: Tensor | float, colour_change: Tensor | float) -> Tensor:
            of_colour = (colour_change - wanted_colour).square().mean((1, 2, 3))
            return (change - wanted).square().mean((1, 2, 3)) + of_colour + CLEAN

        errors = [error(change, colour_change), error(change + residual, colour_change + colour_residual)]
        shares = torch.stack(errors) / error(0, 0)
        cell_contrast = functional.avg_pool2d(contrast, CELL // 2)
        left = functional.avg_pool2d((change.detach() - wanted).square(), CELL) / cell_contrast.square()
        reading = _reading_loss(readings, left, cell_contrast, log_radius, is_smear, hints[:, :1])
        # Under a logarithm, a great gain on one crop would pay for harm to another.
        return 2 * shares.sqrt().mean() + READING_WEIGHT * reading, -10 * shares.detach().log10()

    @torch.no_grad()
    def run(self, name: str, **inputs: np.ndarray) -> list[np.ndarray]:
        """The outputs of one network, as the tool's `networks.run` gives them."""
        outputs = getattr(self, name)(**{key: torch.from_numpy(values[None]) for key, values in inputs.items()})
        return [values[0].numpy() for values in outputs]


def _reading_loss(
    readings: Tensor, left: Tensor, contrast: Tensor, log_radius: Tensor, is_smear: Tensor, is_ladder: Tensor
) -> Tensor:
    """Negative log likelihoods: of the error that is left, and on the ladder of the radius and of a smear."""
    log_left, radius, log_doubt, smear = readings.split(1, 1)
    loss = 0.5 * functional.poisson_nll_loss(log_left.clamp(max=4), left.clamp(max=10), reduction="none")
    missed = (radius - log_radius.nan_to_num()).abs()
    on_ladder = missed * (-log_doubt.clamp(min=-2.5)).exp() + log_doubt.clamp(min=-2.5)
    share = contrast / contrast.mean((2, 3), keepdim=True)
    on_ladder += 3 * share * functional.binary_cross_entropy_with_logits(smear, is_smear, reduction="none")
    return (loss + is_ladder * on_ladder).mean()


def _side(example: Example) -> int:
    return example.wanted.shape[-1]


def _crop(example: Example, rng: Draw) -> list[np.ndarray]:
    """A part of each array, turned at random. It is mostly the busier of two."""
    side, brightness = _side(example), example.bank.brightness[0]
    corners = rng.integers((side - CROP) // CELL + 1, size=(2, 2)) * CELL
    top, left = max(corners, key=lambda at: brightness[at[0] : at[0] + CROP : 4, at[1] : at[1] + CROP : 4].std())
    turns, step, parts = rng.integers(4), rng.choice([-1, 1]), []
    for values in (*example.bank, *example[1:]):
        cell = side // values.shape[-1]
        part = values[..., top // cell : (top + CROP) // cell, left // cell : (left + CROP) // cell]
        parts.append(np.rot90(part, turns, (-2, -1))[..., ::step, :])
    return parts


def _batch(examples: Iterable[Example], rng: Draw) -> list[Tensor]:
    crops = [_crop(example, rng) for example in examples]
    return [torch.from_numpy(np.array(parts, np.float32)) for parts in zip(*crops, strict=True)]


def _examples(recipes: Iterable[Recipe], stock: Stock, model: Restorer, rng: Draw) -> list[Example]:
    """Those that are large enough for a crop, from one shot of each recipe."""
    shots = (shoot(recipe, stock, rng) for recipe in recipes)
    return [example for shot in shots for example in examples_of(shot, model.run, rng) if _side(example) >= CROP]


def fit(stock: Stock, folder: Path) -> Restorer:
    """The fitted networks. The folder holds the checkpoints."""
    torch.manual_seed(0)
    model = Restorer().to(memory_format=torch.channels_last)
    is_matrix = {values: values.ndim == 4 and len(values) >= 32 for values in model.parameters()}
    optimisers = (
        Muon([values for values in is_matrix if is_matrix[values]], MATRIX_RATE),
        torch.optim.Adam([values for values in is_matrix if not is_matrix[values]], OTHER_RATE, (0.9, 0.99)),
    )
    for phase in PHASES:
        _fit_phase(model, optimisers, phase, stock, folder / f"{phase.name}.checkpoint")
    return model


def _fit_phase(
    model: Restorer, optimisers: Sequence[torch.optim.Optimizer], phase: Phase, stock: Stock, checkpoint: Path
) -> None:
    """All draws are seeded by the round, so a run that is resumed goes on as it would have."""
    rates, shares = (phase.pace * MATRIX_RATE, phase.pace * OTHER_RATE), np.array([one.share for one in phase.recipes])
    for step in resumed_steps(checkpoint, model, optimisers, rates, phase.steps):
        if step % CHECKPOINT_STEPS == 0:
            rng, gains = np.random.default_rng([phase.seed, step]), []
            chosen = rng.choice(len(shares), SHOTS, p=shares / shares.sum())
            examples = _examples((phase.recipes[at] for at in chosen), stock, model, rng)
            sides = np.array([_side(example) for example in examples])
        loss, gain = model(_batch((examples[at] for at in rng.choice(len(sides), BATCH, p=sides / sides.sum())), rng))
        model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.step()
        gains.append(gain.mean(1))
        if len(gains) == CHECKPOINT_STEPS:
            (weighted, learned), minutes = torch.stack(gains).mean(0), time.process_time() / 60
            print(
                f"{phase.name}, step {step + 1} of {phase.steps}, {minutes:.0f} min: "
                f"weighted {weighted:+.2f} dB, learned {learned:+.2f} dB",
                flush=True,
            )


@torch.no_grad()
def gains_by_recipe(model: Restorer, stock: Stock, count: int = 48) -> dict[str, list[float]]:
    """The mean dB that the weights alone and the cleaner gain, on so many new shots of each recipe."""
    rng = np.random.default_rng(4)
    return {
        recipe.expose.__name__: model(_batch(_examples([recipe] * count, stock, model, rng), rng))[1].mean(1).tolist()
        for recipe in RECIPES
    }
