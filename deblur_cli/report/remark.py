"""One thing to tell the user, and how much it weighs."""

from enum import Enum, auto
from typing import NamedTuple


class Level(Enum):
    WARNING = auto()  # the result may be wrong, or nothing was done. It ends with what this user can do
    GUESS = auto()  # a warning that the result may be poor, which a gain against a reference turns into a note
    DEFECT = auto()  # a warning about a part of the input, which Python does not raise
    NOTE = auto()  # all else


class Remark(NamedTuple):
    level: Level
    text: str


def warning(text: str) -> Remark:
    return Remark(Level.WARNING, text)


def guess(text: str) -> Remark:
    return Remark(Level.GUESS, text)


def note(text: str) -> Remark:
    return Remark(Level.NOTE, text)
