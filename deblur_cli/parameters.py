"""Declaring an option, and checking its value with errors that name it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.wording import option

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

LARGEST = 1e30  # squares and volumes of such numbers still fit a float64

PerAxis = tuple[float, ...]  # a value for each axis, in the array's order
# A number is positive, a level is finite, and a value may be NaN. A switch also has a flag that turns it off.
# A file is read, and a path is written.
Kind = Literal[
    "number", "percent", "level", "value", "angle", "per_axis", "pixel_size", "count", "seed", "size", "region",
    "choice", "text", "flag", "switch", "file", "reference", "path", "folder",
]  # fmt: skip
FILES, RESTORING = "blur deblur", "deblur sweep"  # commands
Spec = TypeVar("Spec", bound="DataclassInstance")


class Option(NamedTuple):
    """An option of the commands, and a keyword of the functions. All that is done with it follows from this."""

    metavar: str
    kind: Kind
    help: str | Mapping[str, str]  # one text, or a text for each list of commands that take it
    commands: str = "blur deblur sweep"
    zero: bool = False  # whether it may be 0
    most: float = LARGEST
    choices: tuple[str, ...] = ()
    short: str = ""  # its flag of one letter
    is_swept: bool = False  # whether `sweep` takes a list of values

    def help_for(self, command: str) -> str | None:
        """Its help in this command, or None if the command does not take it."""
        texts = {self.commands: self.help} if isinstance(self.help, str) else self.help
        return next((text for commands, text in texts.items() if command in commands.split()), None)

    def checked(self, name: str, value: Any) -> Any:
        """The value in its usual form. One that is out of range raises an error that names the option."""
        match self.kind:
            case "per_axis":
                return as_per_axis(name, value, zero=self.zero)
            case "pixel_size" if not (isinstance(value, str) and value == "file"):
                return as_per_axis(name, value)
            case "choice":
                check_choice(name, value, self.choices)
            case "number" | "percent":
                check_number(name, value, zero=self.zero, most=self.most)
            case "angle":
                check_number(name, abs(value) if isinstance(value, Real) else value, zero=True, most=360)
            case "level" if not (isinstance(value, Real) and math.isfinite(value)):
                raise UsageError(f"{option(name)} must be a finite number, not {value}.")
            case "value" if not isinstance(value, Real):
                raise UsageError(f"{option(name)} must be a number, not {value!r}.")
            case "count":
                check_count(name, value)
        return value


def declared(group: str, declaration: Option, default: Any = None) -> Any:
    """A field of a dataclass that is an option. `group` is its heading in `--help`."""
    return field(default=default, metadata={"group": group, "option": declaration})


def declarations(*specs: Any) -> Iterator[tuple[str, str, Option]]:
    """Yield the group, the name and the declaration of each option in these dataclasses."""
    for one in (one for spec in specs for one in fields(spec) if one.metadata):
        yield one.metadata["group"], one.name, one.metadata["option"]


def check_declared(spec: Any) -> None:
    """Check each option of a frozen dataclass that is given, and bring it to its usual form."""
    for _, name, declaration in declarations(spec):
        if (value := getattr(spec, name)) is not None:
            object.__setattr__(spec, name, declaration.checked(name, value))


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
