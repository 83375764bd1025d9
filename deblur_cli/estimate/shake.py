"""The search for a camera's shake: a cheap sign, a quick try, then several starts, of which the spectrum picks one."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import product

import numpy as np

from deblur_cli.arrays.sections import sections_of
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.blind_kernel import Effort, Patch, cleaned, estimate_weights, framed, polished
from deblur_cli.estimate.cepstrum import Trough, deepest_trough
from deblur_cli.estimate.imprint import Spectrum
from deblur_cli.estimate.result import Estimate
from deblur_cli.estimate.solver_choice import SPARSE
from deblur_cli.estimate.windows import Windows
from deblur_cli.kernels import motion
from deblur_cli.kernels.base import Values
from deblur_cli.kernels.sampled import SampledKernel
from deblur_cli.kernels.shake import ShakeKernel
from deblur_cli.spectrum.observation import Observation

LARGEST_RADIUS, LEAST_SIDE_IN_RADII = 54, 8
# The cepstral trough that is worth a quick try, and a whole search, in standard deviations.
TROUGHS, TROUGHS_IF_SHARP = (6.5, 12.0), (11.0, 20.0)
# Variance of the log spectrum that a kernel explains, beyond what the heat kernel does.
PROMISING, CONVINCING, SURE = 0.022, 0.05, 0.2
LEAST_DEPTH, MOST_DEPTH = 0.42, 1.6  # of its imprint. A far deeper one belongs to another kernel
LEAD = 1.15  # that a bolder start needs, since stray light in a kernel costs the spectrum little
TRIMS, VOUCHED = ((0.0, 0.03), (0.0, 0.12), (0.05, 0.12), (0.1, 0.25)), 0.97  # weak and stray; share of the score
LIGHT_LEAD, ERROR_IN_LIGHT = 1.15, 1.7  # in light, the ripples of bright things show in the shadows
FILLS_THE_FRAME = 1.5  # a kernel's shorter side, over the largest radius
CLEAR_TROUGH = 9.0
CROPS = 0.7, 0.5, 0.35, 0.25  # of a kernel's longer side
CLIPPED_LEVEL, CLIPPED_SHARE = 0.96, (0.001, 0.25)  # of the range; more is a white ground
ERROR_BY_DEPTH = (0.4, 0.65, 0.9), (22.0, 14.0, 7.0)  # percent. Shallow dips mean a blur that varies, or a poor kernel
QUICK, QUICK_IF_SHARP = Effort(128, 3, 2.0, reach=0.75), Effort(160, 2, 2.0, reach=0.2)
STARTS = Effort(256, 5), Effort(256, 5, 3.0, reach=0.6)
BOLD_STARTS = Effort(224, 5, 2.0, reach=0.75, weak=0.025), Effort(224, 5, 4.0, reach=0.4)
AROUND_LIGHTS = Effort(256, 5, 2.0, reach=0.75, skips_lights=True)
_SPECTRUM_SIDE, _POLISH_SIDE, _SIGN_SIDE = 512, 448, 256


class ShakeSearch:
    def __init__(self, observation: Observation, heat: Estimate, *, is_asked: bool, may_be_srgb: bool) -> None:
        self.observation, self.heat, self.is_asked, self.may_be_srgb = observation, heat, is_asked, may_be_srgb
        self.windows = Windows(sections_of(observation.channel, None)[0])
        self.largest = min(LARGEST_RADIUS, min(observation.grid.shape) / LEAST_SIDE_IN_RADII)

    def is_promising(self) -> bool:
        observation = self.observation
        # Each frame of a series is shaken in its own way, and a mosaic's phases are too coarse to show how.
        if len(observation.channel.frames) > 1 or observation.grid != observation.full_grid:
            if self.is_asked:
                raise DeblurError("shake is estimated in one developed picture. Split the series, or give --psf.")
            return False
        if self.is_asked:
            return True
        shallow, deep = TROUGHS_IF_SHARP if self._looks_sharp else TROUGHS
        is_streaked = self.heat.verdict == "directional"
        if not is_streaked and self._trough.depth < shallow:
            return False
        if (darkness := observation.darkness) and darkness.height < SPARSE:
            return False  # points on a dark ground have no steps to estimate from
        if is_streaked or self._trough.depth > deep:
            return True
        skips = (True, False) if self._has_clipped_lights else (False,)
        efforts = (
            [QUICK_IF_SHARP._replace(skips_lights=skips[0])]
            if self.heat.verdict == "sharp"
            else [QUICK._replace(skips_lights=one) for one in skips]
        )
        return any(self._score(self._tries(effort)[0]) > PROMISING for effort in efforts)

    @property
    def _looks_sharp(self) -> bool:
        """Most such pictures are, so they are given less time."""
        return self.heat.verdict in ("sharp", "faint")

    @property
    def is_sure(self) -> bool:
        """That there is a shake, whether or not it can be found."""
        return self.is_asked or self._trough.depth > CLEAR_TROUGH

    def shake(self) -> Estimate | None:
        best = max(self._tries(*STARTS), key=self._score)
        if self._score(best) < SURE:
            bolder = (AROUND_LIGHTS, BOLD_STARTS[0]) if self._has_clipped_lights else BOLD_STARTS
            other = max(self._tries(*bolder), key=self._score)
            best = other if self._score(other) > LEAD * max(self._score(best), 0) else best
        if self._score(best) < PROMISING:
            return None
        best = self._trimmed(best)
        finer = polished(Patch(self.windows(1, _POLISH_SIDE), framed(best, math.inf).shape), best)
        best = self._trimmed(finer) if LEAD * self._score(finer) > self._score(best) else best
        if self._score(best) < CONVINCING or self._spectrum.imprint(best).depth > MOST_DEPTH:
            return None
        if min(best.shape) > FILLS_THE_FRAME * self.largest:
            return None  # the outline of a thing in the scene
        weights = np.pad(best.astype(np.float64), 1)  # a dark rim, so that --psf finds no background in it
        kernel = ShakeKernel(weights / weights.sum(), self.observation.grid.spacing)
        return self._estimate(kernel)

    def streak(self, values: Values) -> Estimate | None:
        """From the cepstrum's trough, which lies at its end, or from an arbitrary kernel's long axis."""
        grid, weights = self.observation.grid, self._tries(STARTS[1])[0]
        spreads, axes = np.linalg.eigh(
            np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), ddof=0)
        )
        ends = np.array([self._trough.lag, math.sqrt(12 * (spreads[1] - spreads[0]) + 4) * axes[:, 1]]) * grid.spacing

        def around(length: float, angle: float, step: float) -> Iterator[motion.StreakKernel]:
            for longer, turned in product((-1, 0, 1), repeat=2):
                tried = (
                    max(length + step * longer * grid.pixel, grid.pixel),
                    angle + math.degrees(step * turned * grid.pixel / length),
                )
                yield motion.build(
                    {"length": float(f"{tried[0]:.3g}"), "angle": round(tried[1] % 180, 1), **values}, grid
                )

        def best_of(streaks: Iterable[motion.StreakKernel]) -> motion.StreakKernel:
            return max(streaks, key=lambda one: self._spectrum.imprint(one.weights).explained)

        near = [one for y, x in ends.tolist() for one in around(math.hypot(y, x), math.degrees(math.atan2(-y, x)), 1)]
        best = best_of(near)
        for step in (1, 1, 0.5, 0.25):
            best = best_of(around(best.length, best.angle, step))
        if self._score(best.weights) < PROMISING:
            return None
        return self._estimate(best)

    def _trimmed(self, weights: np.ndarray) -> np.ndarray:
        """Without the faint parts and islands for which the spectrum does not vouch."""
        least = VOUCHED * self._score(weights)
        offsets = np.indices(weights.shape).T - np.unravel_index(weights.argmax(), weights.shape)
        crops = [weights * (share * max(weights.shape) / 2 > np.abs(offsets).max(-1).T) for share in CROPS]
        trims = [(weights, *trim) for trim in TRIMS] + [(crop, 0.0, 0.0) for crop in crops]
        tries = (framed(cleaned(*trim), math.inf, 0) for trim in trims)
        return min((one for one in tries if self._score(one) >= least), key=np.size, default=weights)

    def _estimate(self, kernel: SampledKernel) -> Estimate:
        stored = self._spectrum.imprint(kernel.weights)
        light = Spectrum(self.windows.in_light(_SPECTRUM_SIDE)).imprint(kernel.weights) if self.may_be_srgb else stored
        in_light = light.explained > LIGHT_LEAD * stored.explained
        error = round(float(np.interp(stored.depth, *ERROR_BY_DEPTH)) * (ERROR_IN_LIGHT if in_light else 1))
        return Estimate(kernel, "directional", math.inf, error=error, in_light=in_light)

    def _tries(self, *efforts: Effort) -> list[np.ndarray]:
        workspace = self.observation.workspace
        return workspace.map(lambda effort: estimate_weights(self.windows, self.largest, effort), efforts)

    def _score(self, weights: np.ndarray) -> float:
        imprint = self._spectrum.imprint(weights)
        return imprint.explained - self._explained_by_heat if imprint.depth > LEAST_DEPTH else 0.0

    @cached_property
    def _explained_by_heat(self) -> float:
        kernel = self.heat.kernel
        return (
            0.0
            if kernel.is_identity
            else max(self._spectrum.imprint(kernel.weights_on(self.observation.grid)).explained, 0)
        )

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.windows(1, _SPECTRUM_SIDE))

    @cached_property
    def _trough(self) -> Trough:
        pixels = [
            pixel
            for pixel in ((1, 2) if self._looks_sharp else (1, 2, 4))
            if pixel == 1 or min(self.observation.grid.shape) >= 120 * pixel
        ]
        return max(deepest_trough(self.windows(pixel, _SIGN_SIDE), pixel) for pixel in pixels)

    @cached_property
    def _has_clipped_lights(self) -> bool:
        channel = self.observation.channel
        source = channel.planes[len(channel.planes) // 2].source
        step = max(1, min(source.shape) // _SIGN_SIDE)
        share = np.mean(source[::step, ::step] > CLIPPED_LEVEL * channel.data_range)
        return bool(CLIPPED_SHARE[0] < share < CLIPPED_SHARE[1])
