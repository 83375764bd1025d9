"""The sum of the exposures, as one picture with one PSF. Its memory does not depend on how many there are."""

import numpy as np
from scipy import fft

from deblur_cli import mollify
from deblur_cli.merge.scene import Scene

UNSEEN = 0.03  # of the mean power. Where a tile's exposures pass less of a frequency, the scene stays as it was


class Coadd:
    """The two sums of the filter for several exposures, in each tile.

    The first holds only what the scene leaves unexplained. So a place that an exposure lacks adds nothing to it.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene, self._weights = scene, np.zeros(len(scene.tiles))
        self._pulled: list[np.ndarray | float] = [0.0] * len(scene.tiles)
        self._power: list[np.ndarray | float] = [0.0] * len(scene.tiles)
        self._flows: np.ndarray | float = 0.0
        self.warped = 0  # how many exposures the air had warped

    def add(self, residual: np.ndarray, kernels: np.ndarray, weights: np.ndarray, flow: np.ndarray | None) -> None:
        if flow is not None:
            self._flows, self.warped = self._flows + flow, self.warped + 1
        tiles, padded = self.scene.tiles, self.scene.tiles.padded(residual)
        for at, (box, kernel, weight) in enumerate(zip(tiles.boxes, kernels, weights.tolist(), strict=True)):
            pulled, power = mollify.exposure_terms(tiles.otf(kernel), fft.rfft2(padded[:, *box]), weight)
            self._pulled[at] += pulled
            self._power[at] += power
        self._weights += weights

    @property
    def mean_flow(self) -> np.ndarray:
        return np.asarray(self._flows) / self.warped

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        """The planes, whose noise is white, and their PSF, which is the same in every place."""
        tiles, totals = self.scene.tiles, self._weights.tolist()
        typical = np.sum([power / total for power, total in zip(self._power, totals, strict=True)], 0) / len(tiles)
        psf = np.maximum(tiles.near_origin(np.sqrt(typical), tiles.reach), 0)
        psf /= psf.sum()
        psi = tiles.otf(psf)
        added = (
            psi * pulled / (power + UNSEEN * total * typical + 1e-30)
            for pulled, power, total in zip(self._pulled, self._power, totals, strict=True)
        )
        return self.scene.blurred(psf[None]) + tiles.joined(added), psf
