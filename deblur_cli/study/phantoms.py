"""The four examples of the paper's section 5: 256 x 256 cell centres on [-10, 10]^2, with T = 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

SIDE = 256  # pixels, as in the paper
EXTENT = 10.0  # half the side's length, as in the paper


@dataclass(frozen=True)
class Example:
    name: str
    image: np.ndarray
    tau: float
    gamma: str
    apriori_c: float
    noise: float = 1.0  # percent, of the reconstruction that the paper shows

    @property
    def blurring(self) -> dict[str, Any]:
        """The keywords that describe its kernel and grid."""
        return {"tau": self.tau, "gamma": self.gamma, "extent": EXTENT, "boundary": "periodic"}


def paper_examples() -> list[Example]:
    from skimage import data, transform

    x, y = np.meshgrid(*[EXTENT * ((2 * np.arange(SIDE) + 1) / SIDE - 1)] * 2)
    head = transform.resize(data.shepp_logan_phantom(), (SIDE, SIDE), order=0, anti_aliasing=False)
    return [
        Example("gaussian", np.exp(-(x**2) - y**2), 1, "0.1*(3-2*t)", 0.2),
        Example("triangles", np.clip(1 - abs(x) / 3, 0, 1) * np.clip(1 - abs(y) / 3, 0, 1), 1, "0.1*(2-t)", 0.2),
        Example("square", (np.maximum(abs(x), abs(y)) <= 5).astype(float), 1, "0.1", 0.2),
        Example("shepp_logan", head, 0.5, "0.1", 0.02, 0.01),
    ]
