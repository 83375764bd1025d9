"""Examples to train on: the banks that the tool would make of a shot, each with the change that is wanted."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import Grid
from deblur_cli.image.light import to_light
from deblur_cli.image.plane import Plane, Statistics
from deblur_cli.image.resampling import binned
from deblur_cli.image.workspace import Workspace
from deblur_cli.solvers.bank.filters import CELL, UNIT, Bank, Lamps, brightness_and_colour, kernel_bank
from deblur_cli.solvers.bank.focus import bank_after, handed_down
from deblur_cli.solvers.bank.layers import Layer, weighed
from deblur_cli.solvers.bank.photograph import LampPictures
from deblur_cli.solvers.lamps import Exposure, lamp_patches
from training.pictures import Draw, between
from training.restorer.recipes import IN_FOCUS, Shot

FIRST_BINNINGS = {4: 0.75, 2: 0.18, 1: 0.07}  # shares of the shots on the ladder
LAMPS_SOUGHT = 0.7  # share of the shots with a kernel. The solver `weighted` seldom looks for lamps
Run = Callable[..., list[np.ndarray]]


class Example(NamedTuple):
    bank: Bank
    wanted: np.ndarray  # the change of the brightness that would give the truth
    wanted_colour: np.ndarray
    log_radius: np.ndarray  # for each cell
    is_smear: np.ndarray  # the same


def examples_of(shot: Shot, run: Run, rng: Draw) -> Iterator[Example]:
    """Yield one for a kernel, or one for each binning of the ladder. `run` is the networks as they are so far."""
    if shot.kernel:
        lamps = _lamps(shot, rng) if rng.random() < LAMPS_SOUGHT else None
        yield _example(shot, kernel_bank(shot.picture, shot.kernel, lamps), 1)
        return
    factor = int(rng.choice(list(FIRST_BINNINGS), p=list(FIRST_BINNINGS.values())))
    cleans, layer = rng.random() < 0.5, None
    while factor:
        colours = binned(shot.picture, factor)
        box = tuple(slice(0, length) for length in colours.shape[1:])
        bank = bank_after(handed_down(layer, box) if layer else None, colours)
        yield _example(shot, bank, factor)
        if factor > 1:
            layer = Layer(factor, *weighed(bank, colours.shape, cleans=cleans, run=run))
        factor //= 2


def _example(shot: Shot, bank: Bank, factor: int) -> Example:
    log_radius = binned(np.log(np.maximum(shot.radius / np.float32(factor), np.float32(IN_FOCUS))), CELL * factor)
    wanted = brightness_and_colour(binned(shot.truth - shot.picture, factor))
    return Example(bank, *wanted, log_radius, np.full_like(log_radius, shot.is_smear))


def _lamps(shot: Shot, rng: Draw) -> Lamps | None:
    """The tool's own split into lamps and the rest. Its guesses at the kind of values and the noise may be off."""
    assert shot.kernel
    in_light, shape = shot.is_in_light != (rng.random() < 0.15), shot.picture.shape[1:]
    frame = [Plane(colour, colour, 1.0, in_light=in_light) for colour in shot.picture]
    noise = to_light(shot.picture, 1) - to_light(shot.picture - shot.noise, 1) if in_light else shot.noise
    exposure = Exposure(shot.kernel, rng.choice([0.05, 0.1, 0.1, 0.2]), float(noise.std()) * between(rng, 0.4, 1.3))
    patches = lamp_patches(frame, exposure, Grid(shape, UNIT), Workspace())
    channel = Channel(frame, Statistics(0, 1, 0, 0), len(frame))
    return LampPictures(frame, channel, Workspace(), patches).part(tuple(slice(0, length) for length in shape))
