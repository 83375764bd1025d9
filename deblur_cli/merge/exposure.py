"""One exposure, matched to the scene: its brightness, its kernels, the air's warp, and what it alone shows."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.transform import warp

from deblur_cli.blind.blind_kernel import framed
from deblur_cli.image.grid import robust_std
from deblur_cli.image.resampling import binned, cell_quantiles, enlarged, interpolated
from deblur_cli.merge.register import Placement
from deblur_cli.merge.scene import Scene

FIRST_WIDTH = 1.2  # pixels, of the kernel that a fit starts from. A point would linger in it as a spike
CELL = 8  # pixels, over which brightness is compared and the warp is summed
SKY_SAMPLES = 512  # at most, along a frame's shorter side, from which its sky is read
AIR_WIDTH = 1.5  # cells, over which the air moves a picture alike
AIR_SHIFT = 1.0  # pixels: how far it is expected to
MISFIT = 0.03  # share of the residual's variance that counts as noise. Most of it is the scene's own error
NOISY = 5.0  # times the residual's usual variance, from which a place shows something else
CONTRAST = 0.4  # the same as a share of the scene's variance there, since no kernel is exact


@dataclass
class Exposure:
    placement: Placement
    is_sharpest: bool
    is_warped_by_air: bool
    known_kernel: np.ndarray | None = None  # if it is not to be fitted
    kernels: np.ndarray | None = None  # for each tile
    flow: np.ndarray | None = None  # down and across, for each cell
    misfit: float = 0.0  # the variance of what the scene did not explain

    def matched(self, planes: np.ndarray, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """What the scene does not explain of these planes, and its variance in each tile. NaN is not picture."""
        tiles = scene.tiles
        noise = _noise_of(planes)  # before a warp smooths it
        if not self.is_sharpest:
            matrix = self.placement.matrix
            planes = np.array([warp(plane, matrix, order=3, cval=np.nan, clip=False) for plane in planes], np.float32)
        kernels = self.kernels
        if self.known_kernel is not None:
            kernels = framed(self.known_kernel, [tiles.reach] * 2)[None].repeat(len(tiles), 0)
        elif kernels is None:
            point = np.pad(np.ones((1, 1), np.float32), tiles.reach)
            kernels = ndimage.gaussian_filter(point, FIRST_WIDTH)[None]
            for _ in range(2):
                kernels = scene.fitted(kernels, self._residual(planes, scene.blurred(kernels))[0].mean(0))
            kernels = kernels.repeat(len(tiles), 0)
        model = scene.blurred(kernels)
        contrast = _contrast(model)  # which hardly changes with the kernels
        if self.is_warped_by_air:
            planes = self._unwarped(planes, model, contrast)
        if self.known_kernel is None:
            residual, _ = self._residual(planes, model)
            kernels = scene.fitted(kernels, (residual * _agreement(residual, contrast)).mean(0))
            model = scene.blurred(kernels)
        self.kernels = kernels
        residual, is_known = self._residual(planes, model)
        agreement = _agreement(residual, contrast) * is_known
        squares, counts = (tiles.padded(values) for values in (agreement * np.square(residual).mean(0), agreement))
        variances = [squares[box].sum() / (counts[box].sum() + 1e-6) for box in tiles.boxes]
        self.misfit = float(np.median(variances))
        return residual * agreement, noise**2 + MISFIT * np.array(variances) + 1e-10 * np.var(model) + 1e-30

    def _residual(self, planes: np.ndarray, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The planes less the model, and where that is known. All get the brightness and the sky of the sharpest."""
        gains = [1.0 if self.is_sharpest else _gain(plane, wanted) for plane, wanted in zip(planes, model, strict=True)]
        residual = planes / np.array(gains, np.float32)[:, None, None] - model
        is_known, step = np.isfinite(residual).all(0), math.ceil(min(model.shape[1:]) / SKY_SAMPLES)
        for plane in residual:
            plane[~is_known] = np.median(np.append(plane[::4, ::4][is_known[::4, ::4]], [0.0]))
            if not self.is_sharpest:
                sparse = plane[::step, ::step]
                plane -= interpolated(cell_quantiles(sparse, min(sparse.shape) // 2, [0.5])[0], plane.shape)
        return residual * is_known, is_known

    def _unwarped(self, planes: np.ndarray, model: np.ndarray, contrast: np.ndarray) -> np.ndarray:
        """The planes after a smooth warp onto the model: a step of Lucas and Kanade's, shrunk where it is noisy."""
        start = moved_by(planes, self.flow)
        residual, _ = self._residual(start, model)
        residual = (residual * _agreement(residual, contrast)).mean(0)
        y, x = np.gradient(model.mean(0))
        yy, xy, xx, yr, xr = (
            ndimage.gaussian_filter(binned(product, CELL), AIR_WIDTH)
            for product in (y * y, x * y, x * x, y * residual, x * residual)
        )
        ridge = np.var(residual) / (CELL * AIR_SHIFT) ** 2 + 1e-3 * (yy + xx) + 1e-30
        yy, xx, xy = (yy + ridge).astype(float), (xx + ridge).astype(float), xy.astype(float)
        step = np.array([xy * xr - xx * yr, xy * yr - yy * xr]) / (yy * xx - xy**2)
        self.flow = step.clip(-3 * AIR_SHIFT, 3 * AIR_SHIFT).astype(np.float32) + (
            0 if self.flow is None else self.flow
        )
        return moved_by(planes, self.flow)


def _noise_of(planes: np.ndarray) -> float:
    """The noise's standard deviation. The second difference along both axes holds little else, at 6 times its size."""
    differences = np.diff(np.diff(planes, 2, 2)[..., ::5], 2, 1)
    return float(robust_std(np.append(differences[np.isfinite(differences)], [0.0]))) / 6


def moved_by(planes: np.ndarray, flow: np.ndarray | None) -> np.ndarray:
    """The planes, read at places that are moved by this flow."""
    if flow is None:
        return planes
    places = np.indices(planes.shape[1:], np.float32) + enlarged(
        flow, CELL, tuple(map(slice, (0, 0), planes.shape[1:]))
    )
    is_unknown = ndimage.maximum_filter(np.isnan(planes).any(0), 7)
    filled = (np.nan_to_num(plane, nan=float(np.nanmean(plane))) for plane in planes)
    moved = [ndimage.map_coordinates(plane, places, order=2, mode="mirror") for plane in filled]
    return np.where(is_unknown, np.nan, moved)


def _gain(plane: np.ndarray, model: np.ndarray) -> float:
    """The plane's contrast over the model's: a median over cells, in which the strong ones count for more."""
    cells = np.array([binned(values, 2 * CELL).ravel() for values in (plane, model)])
    if not (cells := cells[:, np.isfinite(cells[0])]).size:
        return 1.0
    seen, wanted = cells - np.median(cells, 1, keepdims=True)
    if not (is_lit := seen * wanted > 0).any():
        return 1.0
    return float(np.quantile(seen[is_lit] / wanted[is_lit], 0.5, weights=wanted[is_lit] ** 2, method="inverted_cdf"))


def _contrast(model: np.ndarray) -> np.ndarray:
    """The variance of its grey around each pixel."""
    grey = model.mean(0)
    grey -= grey.mean()  # or a high sky would drown the variance in rounding
    means, squares = (ndimage.uniform_filter(binned(values, 4).astype(float), 5) for values in (grey, grey**2))
    return np.asarray(enlarged(np.maximum(squares - means**2, 0)[None], 4, tuple(map(slice, (0, 0), grey.shape)))[0])


def _agreement(residual: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """For each pixel: near 1 if it shows the scene, and near 0 for a passer-by, a satellite or a cosmic ray."""
    energy = ndimage.uniform_filter(np.square(residual).mean(0), 5)
    usual = float(np.quantile(energy[::4, ::4], 0.6) + 1e-3 * contrast.mean() + 1e-30)
    excess = np.minimum(energy / (NOISY * usual + CONTRAST * contrast), 1e6)
    return np.asarray(1 / (1 + excess * excess * excess))
