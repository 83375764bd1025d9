"""The blur that the user asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from deblur_cli.errors import UsageError
from deblur_cli.image.facts import NO_FILE, FileFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.families import AUTO, CHOICES, FAMILIES, GAUSSIAN, PARAMETERS
from deblur_cli.parameters import check_choice, given
from deblur_cli.wording import option


@dataclass(frozen=True)
class KernelSpec:
    """A family and those of its options that were given. What they leave open is estimated."""

    family: str
    values: Mapping[str, Any]
    pixel_size: Any = None  # as it was given. A microscope takes numbers as micrometres

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> KernelSpec:
        """The kernel that these options ask for."""
        if options.get("kernel") == GAUSSIAN:
            if options.get("tau") not in (None, 1):
                raise UsageError(
                    f"{option('kernel', 'gaussian')} has a tau of 1. "
                    f"For another {option('tau')}, give {option('kernel', 'heat')}."
                )
            options = {**options, "kernel": "heat", "tau": 1.0}
        if options.get("psf") is None and options.get("center_psf") is False:
            options = {**options, "center_psf": None}
        values = {
            name: parameter.checked(name, options[name])
            for name, parameter in PARAMETERS.items()
            if options.get(name) is not None
        }
        implied = {name: flags[0] for name, family in FAMILIES.items() if (flags := given(values, *family.parameters))}
        if "length" not in values and values.keys() & {"sigma", "fwhm"}:
            implied.pop("motion", None)  # the angle turns an ellipse
        check_choice("kernel", chosen := options.get("kernel"), CHOICES)
        if chosen not in (None, AUTO, *implied):
            implied[str(chosen)] = option("kernel", chosen)
        if len(implied) > 1:
            (family, first), (_, second), *_ = implied.items()
            raise UsageError(
                f"{first} describes the {family} kernel and has no effect with {second}. Give one of them."
            )
        return cls(next(iter(implied), AUTO), values, options.get("pixel_size"))

    def __post_init__(self) -> None:
        if self.values and (check := getattr(FAMILIES[self.family].module, "check", None)):
            check(self.values)

    @property
    def is_blind(self) -> bool:
        return self.family == AUTO or not any(self.values.keys() >= set(s) for s in FAMILIES[self.family].complete)

    @property
    def is_zero(self) -> bool:
        return any(PARAMETERS[name].kind == "per_axis" and not any(value) for name, value in self.values.items())

    @property
    def source(self) -> str:
        return "estimated" if self.is_blind else FAMILIES[self.family].source

    def build(self, grid: Grid, file: FileFacts = NO_FILE) -> Kernel:
        kernel: Kernel = FAMILIES[self.family].module.build({"pixel_size": self.pixel_size, **self.values}, grid, file)
        return kernel

    def stated(self) -> dict[str, Any]:
        """The values that a report can hold."""
        chosen = {} if self.values or self.family == AUTO else {"kernel": self.family}
        return chosen | {name: value for name, value in self.values.items() if PARAMETERS[name].kind != "file"}


def completing_options() -> str:
    """The options that each describe a whole kernel, for a message."""
    *others, last = (
        " with ".join(map(option, names)) for family in FAMILIES.values() for names in family.complete if names
    )
    return f"{', '.join(others)} or {last}"
