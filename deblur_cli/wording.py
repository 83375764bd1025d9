"""How messages name options, sizes and users' text."""

import math
import re
import shlex
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

# How a message names an option: as the command's flag, or as a keyword of the Python functions.


Result = TypeVar("Result")
_IS_PYTHON = ContextVar("is_python", default=False)


def call_spelled(is_python: bool, work: Callable[..., Result], /, *args: Any, **keywords: Any) -> Result:
    """The result of a call whose messages name keywords, or else flags."""
    token = _IS_PYTHON.set(is_python)
    try:
        return work(*args, **keywords)
    finally:
        _IS_PYTHON.reset(token)


def spelled_as_here(work: Callable[..., Result]) -> Callable[..., Result]:
    """The function, for another thread or process to call with this one's spelling."""
    return partial(call_spelled, _IS_PYTHON.get(), work)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_flags(options: Mapping[str, str | bool]) -> str:
    """The options as one line that a shell takes."""
    words = (
        [flag(name if value else f"no_{name}")] if isinstance(value, bool) else [flag(name), value]
        for name, value in options.items()
    )
    return shlex.join(word for pair in words for word in pair)


def option(name: str, value: str | bool | None = None) -> str:
    """The option as this user types it. A value is given as the command takes it, such as "3x1.5"."""
    if not _IS_PYTHON.get():
        return flag(name) if value is None else as_flags({name: value})
    if value is None:
        return "rng" if name == "seed" else name
    if isinstance(value, bool) or not value.lstrip("-")[:1].isdigit():
        return f"{name}={value!r}"
    return f"{name}=({value.replace('x', ', ')})" if "x" in value else f"{name}={value}"


def option_list(options: Mapping[str, str | bool]) -> str:
    return (", " if _IS_PYTHON.get() else " ").join(option(name, value) for name, value in options.items())


def with_plot() -> str:
    """The end of a sentence that asks the user to look. The Python functions draw no plots."""
    return "" if _IS_PYTHON.get() else " with --plot"


# Users' text stays text.


def printable(text: str) -> str:
    """The text without control characters, which could steer a terminal or break XML."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)


# Numbers of bytes as people write them. K, M, G and T are powers of 1024.


DECODED_LIMIT = 8 << 30
_UNITS = "KMGT"


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,15}(?:\.\d*)?|\.\d+)\s*(?:([KMGT])I?)?B?", text.strip().upper())
    size = int(float(found[1]) * 1024 ** (_UNITS.index(found[2]) + 1 if found[2] else 0)) if found else 0
    if not size:
        raise ValueError(f"{text!r} is not a size. Write it like 500M or 2G.")
    return size


def format_size(size: float) -> str:
    """The size as text. It is rounded up, so that it is enough if it is given back as a limit."""
    power = min(max(int(math.log(max(size, 1), 1024)), 1), len(_UNITS))
    value = size / 1024**power
    return f"{math.ceil(value) if value >= 100 else math.ceil(value * 10) / 10:g}{_UNITS[power - 1]}"
