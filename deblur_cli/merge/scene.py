"""The scene as it is known so far, in tiles that each have a kernel of their own for each exposure."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from deblur_cli.image.fourier import smooth_step
from deblur_cli.image.grid import fourier_frequencies, radius
from deblur_cli.mollify import squared

FADE = 16  # pixels on each side of a seam, over which one tile gives way to the next
RIDGE = 0.002  # of the detail's energy. It holds a kernel at its start where the scene says nothing
SHARED = 0.05  # of a mean tile's energy. It does the same for a tile with little detail
SPECK = 0.01  # of a kernel's peak, once smoothed. What is fainter came from noise
STEPS = 30  # of the fit
BATCH = 4  # tiles that are fitted together, which the processor's cache holds


class Tiles:
    """Tiles of one size over a frame. Their margins reach beyond it, by more than the kernels' `reach`."""

    def __init__(self, frame: tuple[int, ...], core: int, reach: int) -> None:
        self.frame, self.reach, margin = frame, reach, reach + FADE
        counts = [max(round(n / core), 1) for n in frame]
        steps = [math.ceil(n / count) for n, count in zip(frame, counts, strict=True)]
        self.shape = tuple(fft.next_fast_len(step + 2 * margin, real=True) for step in steps)
        axes = list(zip(frame, counts, steps, self.shape, strict=True))
        self.padding = [(margin, (count - 1) * step + side - margin - n) for n, count, step, side in axes]
        self.inside = tuple(slice(margin, margin + n) for n in frame)
        runs = [[_run(at, count, step, side, margin) for at in range(count)] for _, count, step, side in axes]
        self.boxes = [(rows, columns) for rows, _ in runs[0] for columns, _ in runs[1]]
        self._fades = [(down, across) for _, down in runs[0] for _, across in runs[1]]
        self._is_inside = self.padded(np.ones(frame, bool))

    def __len__(self) -> int:
        return len(self.boxes)

    def padded(self, planes: np.ndarray, *, mirrored: bool = False) -> np.ndarray:
        return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + self.padding, "symmetric" if mirrored else "constant")

    def fade(self, at: int) -> np.ndarray:
        """A tile's share in each of its pixels. It is 0 beyond the frame."""
        return np.asarray(np.outer(*self._fades[at]) * self._is_inside[self.boxes[at]])

    def joined(self, spectra: Iterable[np.ndarray]) -> np.ndarray:
        """The frame's planes, from a spectrum of them for each tile."""
        whole = np.zeros(0, np.float32)
        for at, spectrum in enumerate(spectra):
            whole = whole if at else np.zeros((len(spectrum), *self._is_inside.shape), np.float32)
            whole[:, *self.boxes[at]] += self.fade(at) * fft.irfft2(spectrum, self.shape)
        return whole[:, *self.inside]

    def otf(self, kernel: np.ndarray) -> np.ndarray:
        placed = np.zeros(self.shape, np.float32)
        placed[_around_origin(len(kernel) // 2)] = kernel
        return np.asarray(fft.rfft2(placed))

    def near_origin(self, spectrum: np.ndarray, reach: int) -> np.ndarray:
        """The middle of the inverse transform."""
        return np.asarray(fft.irfft2(spectrum, self.shape)[_around_origin(reach)])


def _run(at: int, count: int, step: int, side: int, margin: int) -> tuple[slice, np.ndarray]:
    places = np.arange(side) + 0.5 - margin
    rise, fall = (smooth_step((places - seam) / (2 * FADE) + 0.5) for seam in (0, step))
    fade = (rise if at else 1) - fall * (at < count - 1)
    return slice(at * step, at * step + side), fade.astype(np.float32)


def _around_origin(reach: int) -> tuple[np.ndarray, ...]:
    return np.ix_(*[np.arange(-reach, reach + 1)] * 2)


class Scene:
    """`planes` has the axes colour, Y and X. Kernels have the axes tile, Y and X, or one tile that stands for all.

    Detail under `finest` pixels is mostly noise, and counts for less in a kernel's fit.
    """

    def __init__(self, planes: np.ndarray, tiles: Tiles, finest: float) -> None:
        self.tiles, padded = tiles, tiles.padded(planes, mirrored=True)
        self._spectra = [fft.rfft2(padded[:, *box]) for box in tiles.boxes]
        w = radius(fourier_frequencies(tiles.shape, (1, 1)))
        self._detail = (w**2 * np.exp(-((finest * w) ** 2))).astype(np.float32)  # the weight of each frequency in a fit

    def blurred(self, kernels: np.ndarray) -> np.ndarray:
        """What an exposure with these kernels would show."""
        otfs = map(self.tiles.otf, kernels) if len(kernels) > 1 else [self.tiles.otf(kernels[0])] * len(self.tiles)
        return self.tiles.joined(otf * spectrum for otf, spectrum in zip(otfs, self._spectra, strict=True))

    def fitted(self, kernels: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The kernels that also explain this grey residual of theirs, by least squares on its detail."""
        tiles, padded = self.tiles, self.tiles.padded(residual)
        slopes = np.array(
            [
                tiles.near_origin(
                    fft.rfft2(tiles.fade(at) * padded[box]) * self._detail * spectrum.mean(0).conj(), tiles.reach
                )
                for at, (box, spectrum) in enumerate(zip(tiles.boxes, self._spectra, strict=True))
            ]
        )
        systems = self._systems
        if len(kernels) == 1:
            slopes, systems = slopes.sum(0, keepdims=True), systems.sum(0, keepdims=True)
        energies = systems.mean((1, 2), keepdims=True) + np.float32(1e-30)
        tie = SHARED * energies.mean() * (len(kernels) > 1)
        slopes += tie * (kernels.mean(0) - kernels)
        terms = kernels, slopes, systems + RIDGE * energies + tie
        batches = (slice(at, at + BATCH) for at in range(0, len(kernels), BATCH))
        return np.concatenate([_descended(*(term[batch] for term in terms)) for batch in batches])

    @cached_property
    def _systems(self) -> np.ndarray:
        """For each tile, the spectrum of its detail's autocorrelation, on a grid with room for two kernels."""
        tiles, span = self.tiles, 2 * self.tiles.reach
        wrapped = np.zeros((len(tiles), *[fft.next_fast_len(2 * span + 1, real=True)] * 2), np.float32)
        for at, spectrum in enumerate(self._spectra):
            detail = fft.irfft2(spectrum.mean(0) * self._detail**0.5, tiles.shape)
            wrapped[at][_around_origin(span)] = tiles.near_origin(
                squared(fft.rfft2(tiles.fade(at) ** 0.5 * detail)), span
            )
        return np.asarray(np.abs(fft.rfft2(wrapped).real))


def _descended(start: np.ndarray, slopes: np.ndarray, systems: np.ndarray) -> np.ndarray:
    """The least of quadratics around `start`, among kernels that are never negative and sum to 1."""
    side, room = start.shape[-1], systems.shape[1]
    lengths = 1 / systems.max((1, 2), keepdims=True)
    kernels, ahead, level = start, start, np.zeros_like(lengths)
    for step in range(STEPS):
        # One axis at a time, since the rows beyond a kernel need no transform.
        spectra = systems * fft.fft(fft.rfft(ahead - start, room), room, 1)
        curved = fft.irfft(fft.ifft(spectra, axis=1)[:, :side], room)[..., :side]
        moved = ahead + lengths * (slopes - curved)
        level = np.minimum(level, moved.max((1, 2), keepdims=True) - np.float32(1e-4))
        for _ in range(3):  # Newton's steps towards the level above which the sum is 1
            new = np.maximum(moved - level, 0)
            level += (new.sum((1, 2), keepdims=True) - 1) / np.count_nonzero(new, (1, 2), keepdims=True)
        new = np.maximum(moved - level, 0)
        kernels, ahead = new, new + step / (step + 3) * (new - kernels)
    smooth = ndimage.gaussian_filter(kernels, 1.5, axes=(1, 2), truncate=2)
    kernels = kernels * (smooth > SPECK * smooth.max((1, 2), keepdims=True))
    return np.asarray(kernels / kernels.sum((1, 2), keepdims=True))
