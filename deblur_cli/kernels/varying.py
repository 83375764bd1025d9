"""A PSF that varies over the frame: a short sum of fixed PSFs, each of which blurs a smoothly weighted scene.

    A u = sum_k psf_k * (w_k u)

Nagy and O'Leary, SIAM J. Sci. Comput. 19, 1063 (1998). It is stored as the PSFs at 3 x 3 or 9 x 9 evenly spaced places,
from corner to corner of the frame. Across each three of them it is quadratic along each axis.
"""

import math
from collections.abc import Sequence

import numpy as np

NODES = 3  # along each axis, for a spot that swells
FINE_NODES = 9  # the same for a thin trail that moves, which needs more
_NEGLIGIBLE = 1e-3  # a term's norm, over the mean PSF's


def is_field(shape: tuple[int, ...]) -> bool:
    """Whether an array of this shape holds a PSF for each node."""
    return shape[:-2] in ((NODES, NODES), (FINE_NODES, FINE_NODES))


class PsfField:
    """`nodes` has the axes row, column, Y and X. Each PSF sums to one."""

    def __init__(self, nodes: np.ndarray) -> None:
        self.nodes, self.count = nodes, len(nodes)

    @property
    def middle(self) -> np.ndarray:
        return np.asarray(self.nodes[self.count // 2, self.count // 2])

    @property
    def coarse(self) -> np.ndarray:
        """The nodes at the corners, the middles of the sides, and the centre."""
        return self.nodes[:: self.count // 2, :: self.count // 2]

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.nodes.mean((0, 1)))

    def part(self, index: Sequence[slice], shape: Sequence[int], count: int | None = None) -> "PsfField":
        """The field over a block of a frame of this shape, with `count` nodes along each axis or as many as before."""
        places = (np.linspace(run.start, run.stop - 1, count or self.count) for run in index)
        down, across = map(self._weights_at, places, shape)
        return PsfField(np.einsum("ai,bj,ijyx->abyx", down, across, self.nodes, optimize=True))

    def terms(self, frame: Sequence[int], scene: Sequence[int]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The PSFs that add to the mean, each with its weights on a periodic scene that starts with the frame."""
        mean = self.mean
        amounts, sizes, shapes = np.linalg.svd((self.nodes - mean).reshape(self.count**2, -1), full_matrices=False)
        down, across = (
            self._weights_at(_nearest_in_frame(*lengths), lengths[0]) for lengths in zip(frame, scene, strict=True)
        )
        return [
            (size * shape.reshape(mean.shape), (down @ amount.reshape(self.count, -1) @ across.T).astype(np.float32))
            for amount, size, shape in zip(amounts.T, sizes, shapes, strict=True)
            if size > _NEGLIGIBLE * self.count * np.linalg.norm(mean)
        ]

    def _weights_at(self, places: np.ndarray, length: int) -> np.ndarray:
        """A row for each place along an axis of this length: the weights of the nodes."""
        among_nodes = places * (self.count - 1) / max(length - 1, 1)
        middle = np.minimum(among_nodes // 2 * 2 + 1, self.count - 2).astype(int)
        x, weights = among_nodes - middle, np.zeros((len(places), self.count))
        for step, weight in enumerate((x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2), -1):
            weights[np.arange(len(places)), middle + step] = weight
        return weights


def _nearest_in_frame(frame: int, scene: int) -> np.ndarray:
    places = np.arange(scene)
    return np.where(places < math.ceil((frame + scene) / 2), np.minimum(places, frame - 1), 0)
