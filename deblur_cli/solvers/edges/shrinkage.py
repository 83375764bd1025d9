"""Edge-preserving denoising: each small patch is shrunk in the basis that suits its direction.

Nothing is learned. The bases are the principal components of power-law textures stretched along each direction.
A coefficient is scaled by signal / (signal + noise), as in Yu, Sapiro and Mallat, IEEE Trans. Image Process. 21,
2481 (2012).
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur_cli.arrays.grid import along, fourier_frequencies
from deblur_cli.mollify import spread

_PATCH_SIDE = {1: 5, 2: 7, 3: 4}
_STRIDE = {1: 2, 2: 4, 3: 2}
_STRETCH = 18.0  # of a directional texture's spectrum: its length over its width
_SLOPE = 2.2  # the power by which that spectrum falls
_COHERENCE = 0.65  # a patch whose gradients agree less has no direction
_MODEL_SHARE = 0.4  # of a coefficient's variance, taken from the texture scaled to the patch
_OWN_THRESHOLD = 3.3  # in noise levels: a larger coefficient is kept whatever the guide says


@dataclass(frozen=True)
class _Basis:
    vectors: np.ndarray  # a row for each, without the mean
    variances: np.ndarray  # summing to one


def shrink(noisy: np.ndarray, guide: np.ndarray, level: np.ndarray, turn: int) -> np.ndarray:
    """The denoised channels, which are the first axis. `level` is the noise's local standard deviation.

    Directions are read from `guide`. Successive values of `turn` shift the grid of patches.
    """
    ndim, side, stride = guide.ndim, _PATCH_SIDE[guide.ndim], _STRIDE[guide.ndim]
    halves = ((turn + turn // 2**axis * bool(axis)) % 2 for axis in range(ndim))
    shifts = [(half * stride // 2 + turn // 4 * (stride > 2)) % stride for half in halves]
    margins = [(side - 1 - shift, side - 1) for shift in shifts]
    labels = _directions_of(np.pad(guide, margins, "symmetric"), side)
    grid, order = labels.shape, np.argsort(labels, axis=None, kind="stable")
    ends = np.cumsum(np.bincount(labels.ravel(), minlength=len(_bases(ndim))))
    variance = (
        np.pad(level, margins, "edge")[tuple(slice(side // 2, side // 2 + stride * n, stride) for n in grid)] ** 2
    )
    frame = tuple(slice(before, before + n) for (before, _), n in zip(margins, guide.shape, strict=True))
    result = np.empty_like(noisy)
    for channel, values in enumerate(noisy):
        padded = np.pad(values, margins, "symmetric")
        windows = sliding_window_view(padded, (side,) * ndim)[(slice(None, None, stride),) * ndim]
        patches, weights = windows.reshape(labels.size, -1), np.empty(labels.size, np.float32)
        for basis, members in zip(_bases(ndim), np.split(order, ends[:-1]), strict=True):
            patches[members], weights[members] = _wiener(patches[members], basis, variance.take(members)[:, None])
        result[channel] = _average(patches, weights, grid, padded.shape, side, frame)
    return result


def _wiener(patches: np.ndarray, basis: _Basis, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shrunk patches, and weights that favour those which kept little noise."""
    coefficients = patches @ basis.vectors.T
    own = coefficients * coefficients
    signal = own @ np.broadcast_to(_MODEL_SHARE * basis.variances, (len(basis.variances),) * 2).copy()
    signal += own * (own / (own + _OWN_THRESHOLD**2 * noise))
    removed = noise / (signal + noise)
    coefficients *= removed
    kept = 1 - removed
    return patches - coefficients @ basis.vectors, 1 / (1 + np.einsum("ij,ij->i", kept, kept))


def _average(
    patches: np.ndarray,
    weights: np.ndarray,
    grid: tuple[int, ...],
    shape: tuple[int, ...],
    side: int,
    frame: tuple[slice, ...],
) -> np.ndarray:
    stride = _STRIDE[len(grid)]
    total, mass = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    weighted = np.multiply(patches.T, weights, order="C").reshape(-1, *grid)
    for values, corner in zip(weighted, product(range(side), repeat=len(grid)), strict=True):
        place = tuple(slice(at, at + stride * n, stride) for at, n in zip(corner, grid, strict=True))
        total[place] += values
        mass[place] += weights.reshape(grid)
    return total[frame] / mass[frame]


def _directions_of(guide: np.ndarray, side: int) -> np.ndarray:
    """For each patch, 0 if it has no direction, or 1 + the normal that its gradients follow best."""
    ndim, normals = guide.ndim, _normals(guide.ndim)
    gradients = [np.gradient(guide, axis=axis) for axis in range(ndim)]
    pairs = [(i, j) for i in range(ndim) for j in range(i + 1)]
    tensor = np.stack([_patch_sums(gradients[i] * gradients[j], side) for i, j in pairs], axis=-1)
    along_normal = tensor @ np.array([normals[:, i] * normals[:, j] * (2 - (i == j)) for i, j in pairs], np.float32)
    best = along_normal.argmax(-1)
    trace = sum(tensor[..., index] for index, (i, j) in enumerate(pairs) if i == j)
    strongest = np.take_along_axis(along_normal, best[..., None], -1)[..., 0]
    return np.where(ndim * strongest > (1 + (ndim - 1) * _COHERENCE) * trace, best + 1, 0).astype(np.uint8)


def _patch_sums(values: np.ndarray, side: int) -> np.ndarray:
    for axis, length in enumerate(values.shape):
        values = np.sum(
            [values[along(axis, slice(at, at + length - side + 1, _STRIDE[values.ndim]))] for at in range(side)], axis=0
        )
    return values


@cache
def _normals(ndim: int) -> np.ndarray:
    """Unit vectors spread over half the circle or sphere."""
    if ndim == 1:
        return np.ones((1, 1))
    if ndim == 2:
        angles = np.pi * np.arange(16) / 16
        return np.stack([np.sin(angles), np.cos(angles)], axis=1)
    steps = np.array([v for v in product(range(-2, 3), repeat=3) if v > (0, 0, 0) and math.gcd(*v) == 1])
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


@cache
def _bases(ndim: int) -> list[_Basis]:
    shape = (128 if ndim < 3 else 48,) * ndim
    w = spread(fourier_frequencies(shape, (1.0,) * ndim))
    radial = sum(axis**2 for axis in w)
    offsets = np.array(list(product(range(_PATCH_SIDE[ndim]), repeat=ndim)))
    lags, centring = tuple((offsets[:, None] - offsets).T), np.eye(len(offsets)) - 1 / len(offsets)
    bases = []
    for normal in (None, *_normals(ndim)):
        across = radial if normal is None else sum(n * axis for n, axis in zip(normal, w, strict=True)) ** 2
        spectrum = (0.01 + across + _STRETCH**2 * np.maximum(radial - across, 0)) ** (-(_SLOPE + max(ndim - 2, 0)) / 2)
        covariance = np.fft.irfftn(spectrum, shape, range(ndim))[lags]
        variances, vectors = np.linalg.eigh(centring @ covariance @ centring)
        bases.append(_Basis(vectors.T[1:].astype(np.float32), (variances[1:] / variances.sum()).astype(np.float32)))
    return bases
