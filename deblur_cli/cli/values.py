"""Parsing option values: numbers, per-axis values, lists, ranges and sizes."""

import math
import re
from collections.abc import Callable
from typing import Any

import click

from deblur_cli.options.method import RULES
from deblur_cli.wording import parse_size

_MOST_IN_RANGE = 1000


class Parsed(click.ParamType):
    """A type made from a function that raises ValueError with the remedy."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def number(text: str) -> float:
    """The finite number in a text. The error explains the usual slips, such as a decimal comma."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isfinite(value):
        return value
    if "," in text:
        raise ValueError(_about_a_comma(text))
    if "/" in text:
        raise ValueError(f"{text!r} has a slash, but this takes one value for all channels. Write it as a decimal.")
    hint = " Ranges are for sweep only." if ":" in text else " Write it like 1.5 or 2e-3, with no unit."
    raise ValueError(f"{text!r} is not a finite number.{hint}")


def _about_a_comma(text: str, *others: str) -> str:
    guesses = ([text.replace(",", ".")] if re.fullmatch(r"-?\d*,\d+", text.strip()) else []) + list(others)
    remedy = f"Did you mean {', or '.join(guesses)}?" if guesses else "Give one number."
    return f"{text!r} has a comma, but this option takes no list here. {remedy}"


def per_axis(text: str) -> tuple[float, ...]:
    if "," in text:
        raise ValueError(_about_a_comma(text, f"{text.replace(',', 'x')} for each axis"))
    parts = re.split("[xX\u00d7]", text)
    return tuple(map(number, parts if all(part.strip() for part in parts) and "p" not in text else [text]))


def pixel_size(text: str) -> tuple[float, ...] | str:
    return "file" if text.strip().lower() == "file" else per_axis(text)


def percent(text: str) -> float:
    return number(text.strip().removesuffix("%"))


def region(text: str) -> tuple[int, ...]:
    parts = re.split(r"\s*[,x]\s*", text.strip())
    if len(parts) in (2, 4) and all(part.isascii() and part.isdigit() for part in parts) and all(map(int, parts[2:])):
        return tuple(map(int, parts))
    raise ValueError(f"{text!r} is not a region. Write X,Y or X,Y,WIDTH,HEIGHT in whole pixels, as in 100,50,256,256.")


def rule(text: str) -> str:
    if text.strip().lower() not in RULES:
        raise ValueError(f"{text!r} is not one of {', '.join(RULES)}.")
    return text.strip().lower()


class ByChannel(list[Any]):
    """Values that go to an image's channels in turn."""


def by_channel(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: ByChannel(map(parse, text.split("/"))) if "/" in text else parse(text)


def listed(parse: Callable[[str], Any], *, ranges: bool = True) -> Callable[[str], list[Any]]:
    def parse_list(text: str) -> list[Any]:
        items = (_geometric(item) if ranges and ":" in item else [item] for item in text.split(","))
        return list(dict.fromkeys(parse(part) for item in items for part in item))

    return parse_list


def _geometric(text: str) -> list[str]:
    try:
        low, high, count = text.split(":")
        first, last, steps = number(low), number(high), int(count) - 1
    except ValueError:
        first = last = steps = 0
    if min(first, last) <= 0 or not 0 < steps < _MOST_IN_RANGE:
        raise ValueError(
            f"{text!r} is not a range. Write LO:HI:COUNT, with ends above 0 and a count from 2 to {_MOST_IN_RANGE}."
        )
    return [f"{first * (last / first) ** (step / steps):.6g}" for step in range(steps + 1)]


NUMBER = Parsed("number", number)
PER_AXIS = Parsed("width", per_axis)
SIZE = Parsed("size", parse_size)
PERCENT = Parsed("percent", percent)
PIXEL_SIZE = Parsed("length", pixel_size)
