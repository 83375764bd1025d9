"""What the user says is not picture. `--help` imports this, so it loads no numpy."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

from deblur_cli.basics.spelling import option
from deblur_cli.basics.validation import check_choice
from deblur_cli.errors import UsageError

if TYPE_CHECKING:
    from numpy import ndarray

SEARCHES = ("auto", "off")


@dataclass(frozen=True)
class DefectSpec:
    defects: str | None = None
    mask: ndarray | None = None  # non-zero where the pixels are not picture
    no_data: float | None = None

    def __post_init__(self) -> None:
        check_choice("defects", self.defects, SEARCHES)
        if self.no_data is not None and not isinstance(self.no_data, Real):
            raise UsageError(f"{option('no_data')} must be a number, not {self.no_data!r}.")
