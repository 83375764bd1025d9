"""Values for each axis, in the array's order."""

from collections.abc import Sequence
from typing import Any

from deblur_cli.basics.spelling import option
from deblur_cli.basics.validation import check_number
from deblur_cli.errors import DeblurError

PerAxis = tuple[float, ...]


def as_per_axis(name: str, value: Any, *, zero: bool = False) -> PerAxis:
    """A number or a sequence of them, checked."""
    values = (value,) if isinstance(value, str) or not hasattr(value, "__len__") else tuple(value)
    for number in values or ("nothing",):
        check_number(name, number, zero=zero)
    return tuple(map(float, values))


def per_axis(values: PerAxis, ndim: int, name: str) -> PerAxis:
    if len(values) not in (1, ndim):
        remedy = (
            f"Add {option('volume', True)} if the stack is one 3-D image."
            if len(values) > ndim
            else f"Give 1 value or {ndim}."
        )
        raise DeblurError(f"{option(name)} has {len(values)} values, but the image has {ndim} axes. {remedy}")
    return values * ndim if len(values) == 1 else values


def per_axis_text(values: Sequence[float], digits: int = 6) -> str:
    """The values as an option takes them: one number if all agree."""
    return "x".join(f"{value:.{digits}g}" for value in (values[:1] if len(set(values)) == 1 else values))
