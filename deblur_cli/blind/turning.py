"""A shake, refitted over the whole frame as the path of a camera that may also have turned about its lens.

At the place (y, x), the kernel is the trace of (down + x roll, across - y roll) over the exposure. See `camera_path`.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from deblur_cli.analysis.dips import DEPTH, FLOOR, LOWEST, NOISE_FROM, explained
from deblur_cli.blind import camera_path
from deblur_cli.blind.camera_path import MIDDLE, ORDERS, TERMS, Misfit, PathOtf, spreads, tent
from deblur_cli.blind.shake import CLEAR_FIT, ERROR
from deblur_cli.image.grid import hann_window
from deblur_cli.image.sections import Section, Turn
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.kernels.varying import FINE_NODES, PsfField
from deblur_cli.mollify import squared
from deblur_cli.picture import Candidate, Picture, prior_for

# How well a camera's path explains the dips in the spectra of squares all over the frame.
#
# As in `dips`, each square's log spectrum and its kernel's both lose what a scene could have given them: a smooth
# function of the frequency, and one of the angle. Here the fit is smooth in the path, so that it can be climbed.


KNOTS = 8  # of the scene's own trend in frequency
HARMONICS = 3  # of its trend in angle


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

    def explained_by(self, passed: np.ndarray) -> float:
        """The variance that these squared OTFs explain: one for each place, or one for all."""
        floor = self._floor(passed)
        model = self._detrended(np.log(passed.reshape(-1, floor.shape[1]) + floor))
        return explained(float(np.square(model).sum()) + 1e-12, float((model * self._detail).sum()))

    def _floor(self, passed: np.ndarray) -> np.ndarray:
        return np.asarray(self._ring_means(passed.reshape(-1, len(self._rings))) * (FLOOR + self._noise) + 1e-5)

    def _ring_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values @ self._rings / (self._rings.sum(0) + 1e-9) @ self._rings.T)

    def _detrended(self, values: np.ndarray) -> np.ndarray:
        weighted = self._weights * values
        return np.asarray(weighted - (self._trends @ (weighted[:, None] @ self._trends).swapaxes(1, 2))[..., 0])


# A shake, refitted over the whole frame as the path of a camera that may also have turned about its lens.


SIDE = 224  # binned pixels, of the squares whose spectra are fitted
SQUARES = 12  # about so many are spread over the frame
LEAST_SIDE = 3 * SIDE // 2  # of the frame. In a smaller one the squares would all show the same
WIDEST = 10.0  # pixels are binned until the shake's RMS is no more than this
STARTS = 16  # random paths
KEPT = 3  # paths that go on to the next band
STEPS = 20  # of L-BFGS in each band
LAST_CLIMBS = 2  # of the best path alone. So few steps rank the paths, but do not reach the top
FIRST_TOP = 6.0  # of the first band, in radians over the shake's RMS
LAST_TOP = 1.6  # of the last band, in radians per pixel
STIFFNESS = 3e-4 * (1 + ORDERS**2)  # on speed and on changes of speed. A path could hide a faint tail otherwise
LEAST_ROLL = 1.0  # RMS at a corner, in pixels. Less is within the fit's error


class Refit(NamedTuple):
    """Each prior says how clearly the spectra of the whole frame show that kernel."""

    prior_of_seed: float
    paths: list[Candidate]  # the best path, and its half turn, which has the same spectra


def refit(picture: Picture, seed: Candidate, *, keeps_shape: bool = False) -> Refit:
    """The best path from starts around a shake. There is none if the frame is too small."""
    observation, rng = picture, np.random.default_rng(0)
    grid, section = observation.grid, Section(observation.channel.middle_frame)
    factor = min(math.ceil(math.hypot(*seed.kernel.widths(grid)) / WIDEST), min(grid.shape) // LEAST_SIDE)
    if not factor:
        return Refit(seed.prior, [])
    observation.workspace.announce("following the camera")
    spectra, turn = _spectra(section, factor)
    weights = turn.apply(seed.kernel.weights_on(grid))
    start = camera_path.traced(weights, rng) / factor
    size, paths = max(spreads(start)[1], 2), [*_rolled(start), *([] if keeps_shape else _others(start, rng))]
    for top in np.geomspace(min(FIRST_TOP / min(size, 2 * WIDEST), LAST_TOP), LAST_TOP, 3).tolist():
        band = Band(spectra, top)
        found = observation.workspace.map(partial(_climbed, band=band, size=size), paths)
        paths = [path for _, path in sorted(found, key=lambda climb: climb[0])[:KEPT]]
    best = paths[0]
    for _ in range(LAST_CLIMBS):
        best = _climbed(best, band, size)[1]
    otfs = (
        PathOtf(best, spectra.places, band.down, band.across).values,
        ShakeKernel(weights, (1 / factor,) * 2).otf([band.down, band.across], np.float32),
    )
    after, before = (prior_for(band.explained_by(squared(otf)) / CLEAR_FIT) for otf in otfs)
    kernels = (_kernel(sign * factor * best, turn, picture) for sign in (1, -1))
    return Refit(before, [replace(seed, kernel=kernel, error=2 * ERROR, prior=after, support=0) for kernel in kernels])


def _spectra(section: Section, factor: int) -> tuple[FrameSpectra, Turn]:
    """The spectra of squares of the picture in its standard orientation, and the turn that brought it there."""
    boxes = section.lattice(SIDE, factor, SQUARES)
    mosaic = np.block([[section.binned(box, factor) for box in row] for row in boxes])
    turn = Turn.to_standard(mosaic)
    squares = _cut(turn.apply((mosaic - mosaic.mean()) / (np.ptp(mosaic) or 1)), (SIDE, SIDE)).astype(np.float32)
    middles = np.array(boxes)[..., :2] + (SIDE * factor - np.array(section.shape)) / 2
    places = _places([middles[:, 0, 0], middles[0, :, 1]], section.shape, turn)
    return FrameSpectra(squares.reshape(-1, SIDE, SIDE), places), turn


def _rolled(traced: np.ndarray) -> np.ndarray:
    """The path with no roll, and with one to either side, early or late."""
    rolled = np.repeat(traced[None], 5, 0)
    rolled[1:, :2, 0] = spreads(traced)[1] * np.array([(0.6, 0), (-0.6, 0), (0, 1), (0, -1)])
    return rolled


def _others(traced: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random paths of the traced one's size, most of which keep its direction."""
    others = spreads(traced)[1] / 2 * rng.normal(size=(STARTS, TERMS, 3)) * (ORDERS <= TERMS // 2)
    others[STARTS // 3 :, 0] += traced[0]
    return np.asarray(others)


def _climbed(start: np.ndarray, band: Band, size: float) -> tuple[float, np.ndarray]:
    misfit, stiffness = band.misfit_near(start), STIFFNESS / size**2

    def penalised(path: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = misfit(path)
        return value + float((stiffness * path**2).sum()), gradient + 2 * stiffness * path

    return camera_path.improved(start, penalised, STEPS)


def _kernel(path: np.ndarray, turn: Turn, picture: Picture) -> ShakeKernel:
    """The kernel for the picture as it is stored."""
    grid, solver = picture.grid, picture.settings.solver
    is_carried_beyond = solver.region and not solver.only_region
    if spreads(path)[0] < LEAST_ROLL or is_carried_beyond:
        return ShakeKernel(turn.undo(camera_path.drawn(path, MIDDLE)[0]), grid.spacing)
    places = _places([np.linspace(-n / 2, n / 2, FINE_NODES) for n in grid.shape], grid.shape, turn)
    nodes = camera_path.drawn(path, places)
    mosaic = turn.undo(np.block([list(row) for row in nodes.reshape(FINE_NODES, FINE_NODES, *nodes.shape[1:])]))
    field = PsfField(_cut(mosaic, np.floor_divide(mosaic.shape, FINE_NODES).tolist()))
    return ShakeKernel(field.middle, grid.spacing, field=field)


def _places(offsets: list[np.ndarray], shape: tuple[int, ...], turn: Turn) -> np.ndarray:
    """A row for each place on a lattice with these offsets from the middle, once the picture is turned."""
    lattice = np.meshgrid(*(reversed(offsets) if turn.is_transposed else offsets), indexing="ij")
    return np.stack(lattice, -1).reshape(-1, 2) / (math.hypot(*shape) / 2)


def _cut(mosaic: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Its tiles of this shape, with the axes row, column, Y and X."""
    return np.ascontiguousarray(mosaic.reshape(len(mosaic) // shape[0], shape[0], -1, shape[1]).swapaxes(1, 2))
