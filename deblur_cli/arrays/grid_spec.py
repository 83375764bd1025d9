"""The grid and border that the user asked for. `--help` imports this, so it loads no numpy."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from deblur_cli.basics.per_axis import PerAxis, as_per_axis
from deblur_cli.basics.spelling import option
from deblur_cli.basics.validation import at_most_one, check_choice, check_number
from deblur_cli.errors import UsageError

BOUNDARIES = ("reflect", "periodic", "fixed", "free")


@dataclass(frozen=True)
class GridSpec:
    pixel_size: PerAxis | Literal["file"] | None = None
    extent: float | None = None
    boundary: str | None = None
    volume: bool | None = None  # None leaves it to the file
    linear_light: bool | None = None
    boundary_value: float | None = None  # grey levels

    def __post_init__(self) -> None:
        at_most_one(self, "pixel_size", "extent")
        check_number("extent", self.extent)
        check_choice("boundary", self.boundary, BOUNDARIES)
        if (value := self.boundary_value) is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise UsageError(f"{option('boundary_value')} must be a finite number, not {value}.")
        if value is not None and self.boundary != "fixed":
            raise UsageError(
                f"{option('boundary_value')} has no effect without {option('boundary', 'fixed')}. "
                "Add it, or leave it out."
            )
        if self.boundary == "fixed" and self.linear_light:
            raise UsageError(
                f"{option('boundary', 'fixed')} is for measured values. Leave out {option('linear_light', True)}."
            )
        if self.pixel_size is not None and not (isinstance(self.pixel_size, str) and self.pixel_size == "file"):
            object.__setattr__(self, "pixel_size", as_per_axis("pixel_size", self.pixel_size))


def closed_boundary(boundary: str | None) -> str:
    """The boundary for blurring and measuring. It is never "free", which only a solver can use."""
    return boundary if boundary in ("periodic", "fixed") else "reflect"
