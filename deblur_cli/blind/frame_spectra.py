"""How well a kernel, or a camera's path, explains the dips in the spectra of squares all over the frame.

As in `dips`, each square's log spectrum and its kernel's both lose what a scene could have given them: a smooth
function of the frequency, and one of the angle. Here the fit is smooth in the path, so that it can be climbed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from deblur_cli.analysis.dips import DEPTH, FLOOR, LOWEST, NOISE_FROM, explained
from deblur_cli.blind.camera_path import Misfit, PathOtf, tent
from deblur_cli.image.grid import hann_window
from deblur_cli.image.sections import Section, Turn
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.mollify import squared
from deblur_cli.picture import Picture

KNOTS = 8  # of the scene's own trend in frequency
HARMONICS = 3  # of its trend in angle
SIDE = 224  # binned pixels, of the squares
SQUARES = 12  # about so many are spread over the frame
LEAST_SIDE = 3 * SIDE // 2  # of the binned frame. In a smaller one the squares would all show the same
WIDEST = 10.0  # pixels are binned until the kernel's RMS is no more than this
HIGHEST = 1.6  # frequency, in radians per binned pixel
ENDS = 0.2, 0.8  # shares of the squares


class FrameFit(NamedTuple):
    """A depth is 1 where a square's dips are as deep as the kernel's."""

    explained: float = 0.0  # variance of the log spectra
    least_depth: float = 0.0
    most_depth: float = 0.0


class FrameSpectra:
    """`squares` has the axes place, Y and X. Each second frequency is kept, as the mean of those around it."""

    def __init__(self, squares: np.ndarray, places: np.ndarray) -> None:
        window, w = hann_window(squares.shape[1:], 0.5), 2 * np.pi * fft.fftfreq(squares.shape[1]).astype(np.float32)
        centred = squares - (squares * window).sum((1, 2), keepdims=True) / window.sum()
        power = squared(fft.fft2(centred * window)) + np.float32(1e-12)
        self.noise = np.median(power[:, np.hypot(w[:, None], w) > NOISE_FROM], 1)[:, None] / np.log(2)
        log_power = ndimage.gaussian_filter(np.log(power), 0.7, mode="wrap", axes=(1, 2)) + np.euler_gamma
        self.places, self.frequencies, self.log_power = places, w[::2], log_power[:, ::2, ::2]


class Band:
    """The frequencies below `top`, in radians per pixel. A narrow band has fewer false optima."""

    def __init__(self, spectra: FrameSpectra, top: float) -> None:
        w, self.places = spectra.frequencies, spectra.places
        rows, columns = np.abs(w) < top, (w > 0) & (w < top)
        self.down, self.across = w[rows], w[columns]
        y, x = (mesh.ravel() for mesh in np.meshgrid(self.down, self.across, indexing="ij"))
        radius, angles = np.hypot(y, x), 2 * np.arctan2(y, x)[:, None] * np.arange(1, HARMONICS + 1)
        along = ((KNOTS - 1) * np.log(radius / LOWEST) / np.log(top / LOWEST)).clip(0, KNOTS - 1)
        self._rings = tent(along[:, None] - np.arange(KNOTS)).astype(np.float32)
        log_power = spectra.log_power[:, rows][..., columns].reshape(len(self.places), -1)
        self._noise = np.minimum(spectra.noise / np.exp(self._ring_means(log_power)), 1).astype(np.float32)
        # Borders and straight lines crowd the axes.
        weights = ((radius > LOWEST) & (radius < top) & (y != 0)) / np.sqrt(radius) * (1.01 - self._noise)
        self._weights = (weights / np.linalg.norm(weights)).astype(np.float32)
        trends = np.hstack([self._rings, np.cos(angles), np.sin(angles)]).astype(np.float32)
        self._trends = np.linalg.qr(self._weights[..., None] * trends)[0]
        self._detail = self._detrended(log_power)

    def misfit_near(self, start: np.ndarray) -> Misfit:
        """Less the variance that a path explains. Noise fills the dips to a level that is taken from `start`."""
        floor = self._floor(squared(PathOtf(start, self.places, self.down, self.across).values))

        def misfit(path: np.ndarray) -> tuple[float, np.ndarray]:
            otf = PathOtf(path, self.places, self.down, self.across)
            passed = squared(otf.values).reshape(floor.shape) + floor
            model = DEPTH * self._detrended(np.log(passed))
            slope = 4 * DEPTH * (model - self._detail) * self._weights / passed
            gradient = otf.gradient(slope.reshape(otf.values.shape) * otf.values.conj())
            return float((model * (model - 2 * self._detail)).sum()), gradient

        return misfit

    def fit(self, passed: np.ndarray) -> FrameFit:
        """The fit of these squared OTFs: one for each place, or one for all."""
        floor = self._floor(passed)
        model = self._detrended(np.log(passed.reshape(-1, floor.shape[1]) + floor))
        sizes, products = np.square(model).sum(1) + 1e-12, (model * self._detail).sum(1)
        least, most = np.quantile(products / sizes, ENDS, weights=sizes, method="inverted_cdf").tolist()
        return FrameFit(explained(float(sizes.sum()), float(products.sum())), least, most)

    def _floor(self, passed: np.ndarray) -> np.ndarray:
        return np.asarray(self._ring_means(passed.reshape(-1, len(self._rings))) * (FLOOR + self._noise) + 1e-5)

    def _ring_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values @ self._rings / (self._rings.sum(0) + 1e-9) @ self._rings.T)

    def _detrended(self, values: np.ndarray) -> np.ndarray:
        weighted = self._weights * values
        return np.asarray(weighted - (self._trends @ (weighted[:, None] @ self._trends).swapaxes(1, 2))[..., 0])


def frame_fit(picture: Picture, kernel: Kernel) -> FrameFit:
    """How clearly the kernel's dips show all over the frame. It is 0 if the frame is smaller than a square."""
    if not (kernel.has_zeros and picture.is_one_picture and min(picture.grid.shape) >= SIDE):
        return FrameFit()
    factor, grid = binning_for(picture, kernel) or 1, picture.grid
    band, turn = picture.shared(_widest_band, factor)
    boxes = np.array(Section(picture.channel.middle_frame).lattice(SIDE, factor, SQUARES))
    # The squares' corners, in the order that the squares have once the picture is turned.
    corners = zip(*(turn.apply(boxes[..., axis]).ravel().tolist() for axis in (0, 1)), strict=True)
    indices = [tuple(slice(at, at + SIDE * factor) for at in corner) for corner in corners]
    kernels = [kernel.part(index, grid).in_the_middle for index in indices] if kernel.field else [kernel]
    turned = (SampledKernel(turn.apply(local.weights_on(grid)), (1 / factor,) * 2) for local in kernels)
    return band.fit(np.array([squared(local.otf([band.down, band.across], np.float32)) for local in turned]))


def binning_for(picture: Picture, kernel: Kernel) -> int:
    """The factor by which the squares are binned for this kernel. It is 0 if the frame has no room for them."""
    wanted = math.ceil(math.hypot(*kernel.widths(picture.grid)) / WIDEST)
    return min(wanted, min(picture.grid.shape) // LEAST_SIDE)


def frame_spectra(picture: Picture, factor: int) -> tuple[FrameSpectra, Turn]:
    """The spectra of squares of the picture in its standard orientation, and the turn that brought it there."""
    section = Section(picture.channel.middle_frame)
    boxes = section.lattice(SIDE, factor, SQUARES)
    mosaic = np.block([[section.binned(box, factor) for box in row] for row in boxes])
    turn = Turn.to_standard(mosaic)
    squares = tiles_from(turn.apply((mosaic - mosaic.mean()) / (np.ptp(mosaic) or 1)), (SIDE, SIDE)).astype(np.float32)
    middles = np.array(boxes)[..., :2] + (SIDE * factor - np.array(section.shape)) / 2
    places = places_on([middles[:, 0, 0], middles[0, :, 1]], section.shape, turn)
    return FrameSpectra(squares.reshape(-1, SIDE, SIDE), places), turn


def _widest_band(picture: Picture, factor: int) -> tuple[Band, Turn]:
    spectra, turn = picture.shared(frame_spectra, factor)
    return Band(spectra, HIGHEST), turn


def places_on(offsets: list[np.ndarray], shape: tuple[int, ...], turn: Turn) -> np.ndarray:
    """A row for each place on a lattice with these offsets from the middle, once the picture is turned."""
    lattice = np.meshgrid(*(reversed(offsets) if turn.is_transposed else offsets), indexing="ij")
    return np.stack(lattice, -1).reshape(-1, 2) / (math.hypot(*shape) / 2)


def tiles_from(mosaic: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Its tiles of this shape, with the axes row, column, Y and X."""
    return np.ascontiguousarray(mosaic.reshape(len(mosaic) // shape[0], shape[0], -1, shape[1]).swapaxes(1, 2))
