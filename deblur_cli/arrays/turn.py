"""Turning a picture to a standard orientation, so that what is measured in it does not depend on how it was held."""

from typing import NamedTuple

import numpy as np


class Turn(NamedTuple):
    """One of the eight turns and flips of a plane."""

    flipped: tuple[int, ...]  # axes
    is_transposed: bool

    @classmethod
    def to_standard(cls, picture: np.ndarray) -> "Turn":
        """The turn that puts the centre of brightness below and to the right of the middle, and nearer the Y axis."""
        profiles = (picture.mean(1 - axis, dtype=np.float64) for axis in (0, 1))
        down, across = (
            float((profile - profile.mean()) @ np.linspace(-1, 1, len(profile))) / len(profile) for profile in profiles
        )
        return cls(tuple(axis for axis, moment in enumerate((down, across)) if moment < 0), abs(across) > abs(down))

    def apply(self, picture: np.ndarray) -> np.ndarray:
        flipped = np.flip(picture, self.flipped)
        return np.ascontiguousarray(flipped.T if self.is_transposed else flipped)

    def undo(self, picture: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.flip(picture.T if self.is_transposed else picture, self.flipped))
