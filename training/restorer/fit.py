"""Fitting the weigher and the cleaner together, for the least squared error and nothing else."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.checkpoints import CHECKPOINT_STEPS, resumed_steps
from training.muon import Muon
from training.pictures import Draw
from training.restorer.model import Cleaner, Weigher, enlarged
from training.restorer.recipes import CELL, RECIPES, RIM, SIDE, Shot, Stock, shoot

STEPS = 11_000
BATCH = 8  # crops
CROP = 96  # pixels
RECENT = 400  # shots that a batch is drawn from. Each step adds one
MATRIX_RATE = 0.008
OTHER_RATE = 0.002
CLEAN = 6e-5  # squared error, 42 dB. Beyond it, a crop has little more to teach
COLOUR_WEIGHT = 0.5  # of its squared error, beside that of the brightness
READING_WEIGHT = 0.08  # of the readings' losses, beside the log of the squared error


class Restorer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.weigher, self.cleaner = Weigher(), Cleaner()

    def forward(self, batch: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """The loss; and for each crop, the dB that the weights alone and the cleaner gain."""
        brightness, changes, colour, colour_changes, wanted, wanted_colour, log_radius, is_smear, is_ladder = batch
        weights, readings, contrast, features = self.weigher(brightness, changes, colour, is_ladder)
        weights = weights[:, 1:].contiguous()
        change = (enlarged(weights, 4) * changes).sum(1, keepdim=True)
        colour_change = (enlarged(weights, 2)[:, :, None] * colour_changes).sum(1)
        residual, colour_residual = self.cleaner(change, colour_change, contrast, features)

        def log_error(change: Tensor, colour_change: Tensor) -> Tensor:
            error = (change - wanted).square().mean((1, 2, 3))
            return (error + COLOUR_WEIGHT * (colour_change - wanted_colour).square().mean((1, 2, 3)) + CLEAN).log()

        errors = [log_error(change, colour_change), log_error(change + residual, colour_change + colour_residual)]
        cell_contrast = functional.avg_pool2d(contrast, CELL // 2)
        left = functional.avg_pool2d((change.detach() - wanted).square(), CELL) / cell_contrast.square()
        reading = _reading_loss(readings, left, cell_contrast, log_radius, is_smear, is_ladder)
        errors = torch.stack(errors)
        gains = 10 / np.log(10) * (log_error(0 * change, 0 * colour_change) - errors).detach()
        return errors.mean() + READING_WEIGHT * reading, gains


def _reading_loss(
    readings: Tensor, left: Tensor, contrast: Tensor, log_radius: Tensor, is_smear: Tensor, is_ladder: Tensor
) -> Tensor:
    """Negative log likelihoods: of the error that is left, and on the ladder of the radius and of a smear."""
    log_left, radius, log_doubt, smear = readings.split(1, 1)
    loss = 0.5 * functional.poisson_nll_loss(log_left.clamp(max=4), left.clamp(max=10), reduction="none")
    missed = (radius - log_radius.nan_to_num()).abs()
    on_ladder = missed * (-log_doubt.clamp(min=-2.5)).exp() + log_doubt.clamp(min=-2.5)
    share = contrast / contrast.mean((2, 3), keepdim=True)
    on_ladder += (
        3 * share * functional.binary_cross_entropy_with_logits(smear, is_smear.expand_as(smear), reduction="none")
    )
    return (loss + is_ladder * on_ladder).mean()


def _crop(shot: Shot, rng: Draw) -> list[np.ndarray]:
    """A part of each array, turned at random. It is mostly the busier of two."""
    side = SIDE - 2 * RIM
    corners = rng.integers((side - CROP) // CELL + 1, size=(2, 2)) * CELL
    top, left = max(
        corners, key=lambda at: shot.bank.brightness[0, at[0] : at[0] + CROP : 4, at[1] : at[1] + CROP : 4].std()
    )
    turns, step, parts = rng.integers(4), rng.choice([-1, 1]), []
    for values in (*shot.bank, shot.wanted, shot.wanted_colour, shot.log_radius):
        cell = side // values.shape[-1]
        part = values[..., top // cell : (top + CROP) // cell, left // cell : (left + CROP) // cell]
        parts.append(np.rot90(part, turns, (-2, -1))[..., ::step, :])
    return [*parts, *(np.full((1, 1, 1), flag) for flag in (shot.is_smear, shot.is_ladder))]


def _batch(shots: Sequence[Shot], rng: Draw) -> list[Tensor]:
    crops = [_crop(shot, rng) for shot in shots]
    return [torch.from_numpy(np.array(parts, np.float32)) for parts in zip(*crops, strict=True)]


def _numbered_shot(number: int, stock: Stock) -> Shot:
    rng = np.random.default_rng([2, number])
    return shoot(RECIPES[rng.choice(len(RECIPES), p=[recipe.share for recipe in RECIPES])], stock, rng)


def fit(stock: Stock, checkpoint: Path, steps: int = STEPS) -> Restorer:
    """The fitted networks. All draws are seeded by the step, so a run that is resumed goes on as it would have."""
    torch.manual_seed(0)
    model = Restorer().to(memory_format=torch.channels_last)
    is_matrix = {values: values.ndim == 4 and len(values) >= 32 for values in model.parameters()}
    optimisers = (
        Muon([values for values in is_matrix if is_matrix[values]], MATRIX_RATE),
        torch.optim.Adam([values for values in is_matrix if not is_matrix[values]], OTHER_RATE, (0.9, 0.99)),
    )
    recent, gains = deque[Shot](maxlen=RECENT), []
    for step in resumed_steps(checkpoint, model, optimisers, (MATRIX_RATE, OTHER_RATE), steps):
        if not recent:
            recent.extend(_numbered_shot(number, stock) for number in range(step, step + RECENT))
        rng = np.random.default_rng([3, step])
        loss, gain = model(_batch([recent[at] for at in rng.integers(RECENT, size=BATCH)], rng))
        model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 2, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.step()
        recent.append(_numbered_shot(step + RECENT, stock))
        gains.append(gain.mean(1))
        if (step + 1) % CHECKPOINT_STEPS == 0:
            weighted, learned = torch.stack(gains[-CHECKPOINT_STEPS:]).mean(0)
            print(f"Step {step + 1} of {steps}: weighted {weighted:+.2f} dB, learned {learned:+.2f} dB", flush=True)
    return model


@torch.no_grad()
def gains_by_recipe(model: Restorer, stock: Stock, count: int = 48) -> dict[str, list[float]]:
    """The mean dB that the weights alone and the cleaner gain, on so many new shots of each recipe."""
    rng = np.random.default_rng(4)
    batches = {
        recipe.expose.__name__: _batch([shoot(recipe, stock, rng) for _ in range(count)], rng) for recipe in RECIPES
    }
    return {name: model(batch)[1].mean(1).tolist() for name, batch in batches.items()}
