"""The table of estimators. Each module has `propose(subject)`, which yields candidates and passes no verdict."""

from collections.abc import Iterable
from enum import Enum, auto
from importlib import import_module
from typing import NamedTuple

from deblur_cli.arrays.grid import Grid
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.candidate import Candidate, Subject
from deblur_cli.estimate.widths import LEAST_SIDE_IN_WIDTHS, SMALLEST_SIDE, WIDEST
from deblur_cli.kernels import motion
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.request.settings import Settings
from deblur_cli.spectrum.observation import Observation

SMALLEST_PHOTOGRAPH = 96  # pixels


class Pace(Enum):
    """When an estimator is asked."""

    FIRST = auto()  # it measures its kernel, which is kept as a user's own is
    QUICK = auto()  # for the first look
    SLOW = auto()  # after the first look
    LAST = auto()  # unless another's kernel is sure to help


class Estimator(NamedTuple):
    module: str
    stage: str  # for the progress bar
    pace: Pace = Pace.QUICK
    needs_plane: bool = False
    needs_one_picture: bool = False  # each frame of a series is shaken in its own way


ESTIMATORS = {
    "heat": Estimator("heat", "measuring the width"),
    "ellipse": Estimator("ellipse", "looking for an ellipse", needs_plane=True),
    "defocus": Estimator("defocus", "looking for a disc", needs_plane=True),
    "motion": Estimator("streak", "looking for a streak", Pace.SLOW, needs_plane=True, needs_one_picture=True),
    "shake": Estimator("shake", "searching for a shake", Pace.SLOW, needs_plane=True, needs_one_picture=True),
    "lamps": Estimator("lamps", "looking for lamps", Pace.LAST, needs_plane=True, needs_one_picture=True),
    "points": Estimator("points", "looking for trails", Pace.LAST, needs_plane=True, needs_one_picture=True),
    "spots": Estimator("spots", "measuring the spots", Pace.FIRST),
}


def proposals(subject: Subject, families: Iterable[str]) -> list[Candidate]:
    """The candidates of those estimators that can work on this image."""
    observation, found = subject.observation, []
    for family in families:
        if family == subject.settings.kernel.family and (obstacle := _obstacle(family, observation)):
            raise DeblurError(obstacle)
        if can_estimate(family, observation):
            observation.workspace.announce(ESTIMATORS[family].stage)
            found += import_module(f"deblur_cli.estimate.{ESTIMATORS[family].module}").propose(subject)
    return found


def can_estimate(family: str, observation: Observation) -> bool:
    row = ESTIMATORS[family]
    is_large = min(observation.grid.shape[-2:]) >= (SMALLEST_PHOTOGRAPH if row.needs_plane else SMALLEST_SIDE)
    is_possible = is_large and not _obstacle(family, observation) and not observation.channel.is_constant
    return row.pace == Pace.FIRST or is_possible


def _obstacle(family: str, observation: Observation) -> str | None:
    """Why this estimator cannot work on this image, with the remedy."""
    if ESTIMATORS[family].needs_plane and len(observation.grid.shape) != 2:
        return f"{option('kernel', family)} describes the blur of a plane. Leave out {option('volume', True)}."
    if ESTIMATORS[family].needs_one_picture and not observation.is_one_picture:
        return f"shake is estimated in one developed picture. Split the series, or give {option('psf')}."
    return None


def likely_estimates(grid: Grid, settings: Settings) -> list[Kernel]:
    """Stand-ins for the kernel that will be estimated, to plan memory with. The likeliest comes first."""
    widths = (min(WIDEST / 3, n / LEAST_SIDE_IN_WIDTHS) for n in grid.shape)
    usual = HeatKernel(1.0, tuple(width * step for width, step in zip(widths, grid.spacing, strict=True)))
    kernels: list[Kernel] = [usual, usual.scaled(3)]
    if settings.kernel.family != "heat" and len(grid.shape) == 2 and min(grid.shape) >= SMALLEST_PHOTOGRAPH:
        kernels.append(motion.build({"length": min(grid.shape) / 20 * grid.pixel, "angle": 45}, grid))
    return kernels
