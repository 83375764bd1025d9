"""Richardson-Lucy steps on a mollified scene: minimise the Poisson misfit of m = psi * C v + b over v >= 0.

    v <- v (1 + A'(y / m - 1) / A'1),    A = psi * C inside the frame,

with Nesterov's momentum. Richardson, J. Opt. Soc. Am. 62, 55 (1972); Lucy, Astron. J. 79, 745 (1974). The mollifier C
as a sieve: Snyder and Miller, IEEE Trans. Nucl. Sci. 32, 3864 (1985). Free borders: Bertero and Boccacci, Astron.
Astrophys. 437, 369 (2005). The penalty on roughness: Dey et al., Microsc. Res. Tech. 69, 260 (2006), here on the
square root of the scene, where the noise is even. The boosted back-projection in depth: Guo et al., Nat. Biotechnol.
38, 1337 (2020).

In a volume, a place gains light only if its gradient exceeds what noise alone would give it. Without that threshold,
the haze of objects outside the stack turns into specks inside, since those can fit its noise too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur_cli.image.fourier import frame_of
from deblur_cli.image.grid import Grid, outer_product
from deblur_cli.image.workspace import SLAB_SAMPLES, Result, Workspace, slabs
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import Convolution, passband

LEAST_SEEN = 0.01  # share of a place's light that must reach the frame for it to be solved for
BOOST_FLOOR = 0.25  # the back-projection is divided by |OTF| + this
MOST_BOOSTED_WEIGHT = 10.0  # of a pixel outside the frame, which the data hardly see
SETTLING_ITERATIONS = 8  # after which a volume's background may sink, since haze makes it look higher
LEAST_BACKGROUND = 0.7  # of the first guess
OVERSHOOT = 1.05  # a rise of the misfit over its least
DAMPING = {2: 3.0, 3: 1.3}  # Nesterov's is 3. Less is quicker, and rougher
MOST_STEP = 5.0  # factor on the scene in one iteration
LEAST_LOOK_AHEAD = 1e-3  # momentum may shrink a value this far, and no further, since zero never recovers
SOFT_SLOPE = 0.5  # of the scene's square root, per pixel: below it the penalty is quadratic, and leaves no terraces
THRESHOLD = 1.6  # in standard deviations of the gradient's noise
BAND_TOLERANCE = 0.2  # over the highest count: dropping this share of the OTF's energy changes less than the noise
_TINY = 1e-6


class Smoothing(NamedTuple):
    width: float  # of the mollifier, in pixels
    roughness: float = 0.0  # the penalty's weight
    scale: float = 1.0  # of the kernel's width. The rest of the blur is left in the result


class Counts(NamedTuple):
    photons: np.ndarray
    known: np.ndarray | None  # None if all are
    background: float


class Iteration:
    def __init__(
        self,
        counts: Counts,
        kernel: Kernel,
        grid: Grid,
        shape: tuple[int, ...],
        smoothing: Smoothing,
        workspace: Workspace,
    ) -> None:
        self.counts, self.smoothing, self.workspace, self.iterations = counts, smoothing, workspace, 0
        self.background = counts.background
        # A place takes the share v / (v + b) of a full step. Under much read noise, even the brightest would crawl.
        self._step = np.float32(1 + counts.background / max(float(counts.photons.max()) - counts.background, 1))
        band = passband(kernel, grid, BAND_TOLERANCE / max(float(counts.photons.max()), 100))
        self.blur = blur = Convolution(kernel, grid, shape, band)
        self.otf = blur.otf
        self.otf *= outer_product(
            [_mollifier(smoothing.width, w * step) for w, step in zip(blur.frequencies, grid.spacing, strict=True)],
            np.float32,
        )
        self._partial, self.misfit, self._since_restart = blur.empty(), math.inf, 0
        self._is_boosted = len(shape) == 3  # a widefield PSF's haze is slow to clear
        self._back = self.otf.conj() if np.iscomplexobj(self.otf) else self.otf.copy()
        self.weight = self._weight()
        if self._is_boosted:
            self._back *= (1 + BOOST_FLOOR) / (np.abs(self.otf) + BOOST_FLOOR)
        self._threshold = self._noise_threshold() if len(shape) == 3 else None
        level = max(
            float(counts.photons.mean(where=True if counts.known is None else counts.known)) - counts.background, 1e-3
        )
        self.scene = np.float32(level) * (self.weight > 0)
        self._ahead = self.scene.copy()
        self._descent = np.empty_like(self.scene) if smoothing.roughness else None
        self._analyse(self._ahead)

    def step(self, model_out: np.ndarray | None = None) -> None:
        """Do one iteration. `model_out` gets the model that it starts from."""
        blur, partial = self.blur, self._partial
        blur.filter_in_place(partial, self.otf, self.workspace)
        misfit, excess, curvature = np.sum(
            self._each(blur.frame, lambda rows: self._compare(rows, model_out)), 0
        ).tolist()
        partial[blur.frame[0] :] = 0
        if misfit > OVERSHOOT * self.misfit:  # the momentum, or the boost, has overshot
            self._since_restart = 0
            if self._is_boosted:
                self._is_boosted, self._back, self._threshold = False, self.otf.conj(), None
                self._threshold = self._noise_threshold()  # the old one has made room
        self.misfit = min(misfit, self.misfit)
        blur.filter_in_place(partial, self._back, self.workspace)
        self.iterations, self._since_restart = self.iterations + 1, self._since_restart + 1
        if len(blur.shape) == 3 and self.iterations > SETTLING_ITERATIONS:
            self.background = max(
                self.background + min(excess / curvature, 0), LEAST_BACKGROUND * self.counts.background
            )
        if self._descent is not None:
            runs = slabs(blur.shape, max(SLAB_SAMPLES, 4 * self.scene[0].size))
            self.workspace.map(self._smooth, runs, least=4)
        self._each(blur.shape, self._update)

    def result(self, *, with_residual: bool = False) -> np.ndarray:
        """The scene inside the frame, in photons, and perhaps what the fit left. No iteration may follow."""
        residual = np.empty_like(self.counts.photons) if with_residual else None
        self._balance_light(residual)
        scene = self.scene
        del self._ahead, self._partial, self._back, self.weight, self._descent, self._threshold
        ndimage.gaussian_filter(scene, [self.smoothing.width * (n > 1) for n in scene.shape], output=scene, mode="wrap")
        scene = scene[frame_of(self.blur.frame)]
        scene += np.float32(self.background) if residual is None else residual
        return np.asarray(scene)

    def _balance_light(self, residual_out: np.ndarray | None) -> None:
        """Remove excess light. A scene that cannot be negative fits the noise's peaks, and not its dips.

        `residual_out` gets the counts less the blurred scene, which holds the background.
        """
        blur, known = self.blur, self.counts.known

        def excess(rows: slice) -> float:
            left = self.counts.photons[rows] - blur.synthesised(self._partial[rows], in_frame=True)
            if residual_out is not None:
                residual_out[rows] = left if known is None else np.where(known[rows], left, self.background)
            return float(left.sum(dtype=np.float64, where=True if known is None else known[rows]))

        self._analyse(self.scene)
        blur.filter_in_place(self._partial, self.otf, self.workspace)
        self.background = sum(self._each(blur.frame, excess)) / (
            self.counts.photons.size if known is None else known.sum()
        )

    def _analyse(self, scene: np.ndarray) -> None:
        self._each(scene.shape, lambda rows: self._partial.__setitem__(rows, self.blur.analysed(scene[rows])))

    def _each(self, shape: tuple[int, ...], work: Callable[[slice], Result]) -> list[Result]:
        return self.workspace.map(work, slabs(shape), least=4)

    def _weight(self) -> np.ndarray:
        """One over the share of each place's light that falls on known pixels."""
        blur, known = self.blur, self.counts.known

        def analyse(rows: slice) -> None:
            seen = (
                np.ones(self.counts.photons[rows].shape, np.float32)
                if known is None
                else known[rows].astype(np.float32)
            )
            self._partial[rows] = blur.analysed(seen)

        def invert(rows: slice) -> None:
            seen = blur.synthesised(self._partial[rows])
            weight[rows] = (seen > LEAST_SEEN) / np.maximum(
                seen, 1 / MOST_BOOSTED_WEIGHT if self._is_boosted else LEAST_SEEN
            )

        weight = np.empty(blur.shape, np.float32)
        self._each(blur.frame, analyse)
        self._partial[blur.frame[0] :] = 0
        blur.filter_in_place(self._partial, self._back, self.workspace)
        self._each(blur.shape, invert)
        return weight

    def _noise_threshold(self) -> np.ndarray:
        """The variance of B(y / m - 1) is B^2 (1 / m), and 1 / (y + 1) estimates 1 / m."""
        blur, known = self.blur, self.counts.known
        squared, partial = blur.of_squared(self._back), np.zeros_like(self._partial)

        def analyse(rows: slice) -> None:
            variance = 1 / (np.maximum(self.counts.photons[rows], 0) + 1)
            partial[rows] = blur.analysed(variance if known is None else variance * known[rows])

        def synthesise(rows: slice) -> None:
            threshold[rows] = THRESHOLD * np.sqrt(np.maximum(blur.synthesised(partial[rows]), 0))

        self._each(blur.frame, analyse)
        blur.filter_in_place(partial, squared, self.workspace)
        del squared
        threshold = np.empty(blur.shape, np.float32)
        self._each(blur.shape, synthesise)
        return threshold

    def _compare(self, rows: slice, model_out: np.ndarray | None) -> tuple[float, ...]:
        """Pearson's chi-square, and Newton's step in b as a fraction. The model is replaced by y / m - 1."""
        model = np.maximum(self.blur.synthesised(self._partial[rows], in_frame=True), 0)
        model += np.float32(self.background + _TINY)
        if model_out is not None:
            model_out[rows] = model
        excess = self.counts.photons[rows] - model
        curvature = float(np.mean(1 / model.ravel()[::17])) * model.size
        ratio = np.divide(excess, model, out=model)
        if self.background < 1:  # a count below zero, over a model near it, would swamp the rest
            np.maximum(ratio, -MOST_STEP, out=ratio)
        if self.counts.known is not None:
            ratio *= self.counts.known[rows]
        self._partial[rows] = self.blur.analysed(ratio)
        np.clip(ratio, -MOST_STEP, MOST_STEP, out=ratio)
        return float(np.vdot(ratio, excess)), float(ratio.sum()), curvature

    def _update(self, rows: slice) -> None:
        """Take one multiplicative step on these rows of the estimate."""
        new = self.blur.synthesised(self._partial[rows])
        if self._threshold is not None:
            new -= self._threshold[rows]
        new *= self.weight[rows]
        if self._descent is not None:
            new += self._descent[rows]
        new *= self._step
        new += 1
        np.clip(new, 1 / MOST_STEP, MOST_STEP, out=new)
        new *= self._ahead[rows]
        # The floor keeps subnormal numbers, which are slow, out of the transforms.
        np.maximum(new, np.float32(_TINY**2), out=new)
        scene, ahead = self.scene[rows], self._ahead[rows]
        np.subtract(new, scene, out=ahead)
        ahead *= np.float32((self._since_restart - 1) / (self._since_restart - 1 + DAMPING[len(self.blur.shape)]))
        ahead += new
        scene[...] = new
        new *= np.float32(LEAST_LOOK_AHEAD)
        self._partial[rows] = self.blur.analysed(np.maximum(ahead, new, out=ahead))

    def _smooth(self, rows: slice) -> None:
        """The penalty's descent direction: div(grad r / |grad r|) / r, for r = sqrt(v + b)."""
        assert self._descent is not None
        first = max(rows.start - 1, 0)
        root = self._ahead[first : rows.stop + 1] + np.float32(self.background + 1)
        # On the flat array, which is quicker. Each line then runs on into the next, as on a periodic grid.
        flat, steps = np.sqrt(root, out=root).ravel(), [stride // root.itemsize for stride in root.strides]
        slopes = np.zeros((len(steps), flat.size), np.float32)
        for slope, step in zip(slopes, steps, strict=True):
            np.subtract(flat[step:], flat[:-step], out=slope[:-step])
        size = np.einsum("ij,ij->j", slopes, slopes)
        size += np.float32(SOFT_SLOPE**2)
        slopes *= np.divide(np.float32(self.smoothing.roughness), np.sqrt(size, out=size), out=size)
        total = slopes.sum(0, out=size)
        for slope, step in zip(slopes, steps, strict=True):
            total[step:] -= slope[:-step]
        core = slice(rows.start - first, rows.stop - first)
        np.divide(total.reshape(root.shape)[core], root[core], out=self._descent[rows])


def _mollifier(width: float, w: np.ndarray) -> np.ndarray:
    """The OTF of a Gaussian's samples, which unlike the band-limited one is nowhere negative."""
    offsets = np.arange(-int(4 * width + 0.5), int(4 * width + 0.5) + 1)
    weights = np.exp(-0.5 * (offsets / max(width, _TINY)) ** 2)
    return np.asarray(np.cos(np.outer(w, offsets)) @ weights / weights.sum())
