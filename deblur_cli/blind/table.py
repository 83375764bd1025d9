"""The table of estimators. Each module has `propose(picture)`, which yields candidates."""

from collections.abc import Iterable
from enum import Enum, auto
from importlib import import_module
from typing import NamedTuple

from deblur_cli.analysis.observation import Observation
from deblur_cli.analysis.widths import LEAST_SIDE_IN_WIDTHS, SMALLEST_SIDE, WIDEST
from deblur_cli.errors import DeblurError
from deblur_cli.image.grid import Grid
from deblur_cli.kernels import motion
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Candidate, Picture
from deblur_cli.wording import option

SMALLEST_PHOTOGRAPH = 96  # pixels


class Pace(Enum):
    """When an estimator is asked."""

    FIRST = auto()  # it measures its kernel, which is kept as a user's own is
    QUICK = auto()  # for the first look
    SLOW = auto()  # if that look suggests a smear
    AMONG_LIGHTS = auto()  # if something is clipped, and no shake is sure to help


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
    "lamps": Estimator("lamps", "looking for lamps", Pace.AMONG_LIGHTS, needs_plane=True, needs_one_picture=True),
    "points": Estimator("points", "looking for trails", Pace.AMONG_LIGHTS, needs_plane=True, needs_one_picture=True),
    "spots": Estimator("spots", "measuring the spots", Pace.FIRST),
}


def proposals(picture: Picture, families: Iterable[str]) -> list[Candidate]:
    """The candidates of those estimators that can work on this image."""
    observation, found = picture, []
    for family in families:
        if family == picture.settings.kernel.family and (obstacle := _obstacle(family, observation)):
            raise DeblurError(obstacle)
        if can_estimate(family, observation):
            observation.workspace.announce(ESTIMATORS[family].stage)
            found += import_module(f"deblur_cli.blind.{ESTIMATORS[family].module}").propose(picture)
    return found


def measured_psf(picture: Picture) -> Candidate | None:
    """The PSF that the picture's stars or beads show, if its scene has any."""
    families = [name for name in picture.intent.families if ESTIMATORS[name].pace == Pace.FIRST]
    return next(iter(proposals(picture, families)), None)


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
