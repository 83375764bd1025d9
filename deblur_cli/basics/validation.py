"""Checking settings, with errors that name the option."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

from deblur_cli.basics.spelling import option
from deblur_cli.errors import UsageError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

LARGEST = 1e30  # squares and volumes of such numbers still fit a float64

Spec = TypeVar("Spec", bound="DataclassInstance")


def given(spec: object, *names: str) -> list[str]:
    """The options, of those `names`, that are set."""
    values = spec if isinstance(spec, Mapping) else vars(spec)
    return [option(name) for name in names if values.get(name) is not None]


def pick(kind: type[Spec], options: Mapping[str, Any]) -> Spec:
    """A `kind`, built from the options that have its fields' names."""
    return kind(**{f.name: options[f.name] for f in fields(kind) if options.get(f.name) is not None})


def check_number(name: str, value: Any, *, zero: bool = False, most: float = LARGEST) -> None:
    if value is None:
        return
    if not isinstance(value, Real) or not (1 / LARGEST <= float(value) <= most or (zero and value == 0)):
        lower = "0 or more" if zero else "above 0"
        upper = f" and at most {most:g}" if most < LARGEST else f" (from {1 / LARGEST:g} to {LARGEST:g})"
        raise UsageError(f"{option(name)} must be a number {lower}{upper}, not {value}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if value is not None and not (hasattr(value, "__index__") and value >= least):
        raise UsageError(f"{option(name)} must be a whole number, {least} or more, not {value}.")


def check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise UsageError(f"{option(name)} must be one of {', '.join(choices)}, not {value!r}.")


def at_most_one(spec: object, *names: str) -> None:
    if len(flags := given(spec, *names)) > 1:
        raise UsageError(f"{' and '.join(flags)} cannot be combined. Give one of them.")
