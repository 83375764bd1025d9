"""One group's trip through the method: transform, choose kernel, noise and beta, filter."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from deblur_cli.arrays.fourier import FourierSpectrum
from deblur_cli.arrays.grid import Frequencies, Grid
from deblur_cli.arrays.layout import Group
from deblur_cli.arrays.periodogram import Power
from deblur_cli.arrays.specs import per_axis_text
from deblur_cli.arrays.spectra import Spectra, Transform, transform_for
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError
from deblur_cli.estimate.heat import Estimate, estimate_kernel
from deblur_cli.kernels.heat import HeatKernel, Kernel, make_kernel
from deblur_cli.kernels.simulate import l2_norm
from deblur_cli.settings import Settings
from deblur_cli.solvers.mollified import border, rules
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.mollified.risk import Forecast

_FAINT_CHANGE = 0.12  # most that a faint blur's restoration may change, as a share of the image's contrast


@dataclass(frozen=True)
class Solution:
    """The parameters chosen for one group. A beta of 0 leaves the image as it is."""

    settings: Settings
    kernel: Kernel
    estimate: Estimate | None
    noise_std: float
    delta: float
    beta: float
    residual: float

    @property
    def noise_is_given(self) -> bool:
        return (self.settings.noise.noise, self.settings.noise.noise_std) != (None, None)

    def remaining_blur(self) -> HeatKernel | None:
        share = self.settings.kernel.share_left
        return self.kernel.partial(share) if share and isinstance(self.kernel, HeatKernel) else None

    def repeating_options(self) -> str | None:
        """The options that give this result again without estimating."""
        if not isinstance(self.kernel, HeatKernel) or self.kernel.is_identity:
            return None
        beta = f" --beta {self.beta:g}" if self.settings.rule.name == "auto" else ""
        return f"--sigma {per_axis_text(self.kernel.sigma)} --tau {self.kernel.tau:g}{beta}"

    def gain(self, frequencies: Frequencies, dtype: np.dtype) -> np.ndarray:
        gain = Filter(self.kernel, self.beta).gain(frequencies, dtype)
        if remaining := self.remaining_blur():
            gain *= remaining.transfer(frequencies, dtype)
        return gain


class Problem:
    """Keeps what it has computed, so that a sweep transforms once. Grid and border are fixed by `settings`."""

    def __init__(self, group: Group, settings: Settings, workspace: Workspace) -> None:
        self.group, self.boundary, self.workspace = group, settings.boundary, workspace
        self.grid = Grid.of(group.shape, settings.grid)
        self._spectra: dict[object, Spectra] = {}
        self._forecasts: dict[object, Forecast] = {}

    def solve(self, settings: Settings) -> Solution:
        estimate = self._estimate(settings.kernel.tau) if settings.kernel.is_blind else None
        kernel = estimate.kernel if estimate else make_kernel(settings.kernel, self.grid)
        solution = Solution(settings, kernel, estimate, 0.0, 0.0, 0.0, 0.0)
        if self.grid.size == 1:
            return solution
        if min(w / n for w, n in zip(kernel.widths(self.grid), self.grid.shape, strict=True) if n > 1) > 2:
            raise DeblurError(
                f"the kernel is far wider than the image ({max(kernel.widths(self.grid)):.3g} pixels against "
                f"{max(self.grid.shape)}), so nothing can be recovered. Check the width and --pixel-size."
            )
        std = self._stated_std(solution)
        std = self.forecast(solution).noise_std if std is None else std
        solution = replace(solution, noise_std=std, delta=self._norm(std**2 * self.group.samples))
        residual = rules.residual_function(self.power(kernel), kernel, self._norm(1))
        match settings.rule.name:
            case "auto":
                beta = self.auto_beta(solution)
            case "a-priori":
                beta = rules.a_priori(settings.rule, max(solution.delta, 1e-100), kernel)
            case "morozov":
                beta = rules.morozov(settings.rule, solution.delta, residual, self.grid)
            case _:
                beta = float(settings.rule.beta or 0)
        return replace(solution, beta=beta, residual=residual(beta))

    def auto_beta(self, solution: Solution) -> float:
        if solution.kernel.is_identity:
            return 0.0
        return self.forecast(solution).best_beta(solution.estimate.most_gain if solution.estimate else math.inf)

    def forecast(self, solution: Solution, *, trust: bool = False) -> Forecast:
        kernel, std, blind = solution.kernel, self._stated_std(solution), trust or solution.estimate is not None
        key = (kernel if isinstance(kernel, HeatKernel) else None, std, blind)
        if key not in self._forecasts:
            self._forecasts[key] = Forecast(self.power(kernel), kernel, self.grid, self._floor, std, trust=blind)
        return self._forecasts[key]

    def restore(self, solution: Solution, *, keep: bool = False) -> None:
        """Write the result into the planes' targets. Set `keep` if more solutions will follow."""
        for plane in self.group.planes:
            plane.clipped.clear()
        if not keep and (self.boundary == "free" or solution.settings.refine):
            for spectra in self._spectra.values():
                spectra.kept.clear()
        if solution.beta == 0 or self.group.is_constant:
            for plane in self.group.planes:
                plane.copy()
        elif solution.settings.refine and not solution.kernel.is_identity:
            from deblur_cli.solvers.edges.solver import refine_group

            refine_group(self, solution)
        elif self.boundary == "free":
            Spectra(self.group, self.transform(solution), self.workspace).apply(solution.gain)
        else:
            self._spectra_for(solution.kernel).apply(solution.gain, keep=keep)

    def transform(self, solution: Solution) -> Transform:
        """Gives the spectrum that the solution's filter applies to."""
        if self.boundary != "free":
            return self._spectra_for(solution.kernel).transform
        filter_, grid, dtype = Filter(solution.kernel, solution.beta), self.grid, self.group.dtype
        return lambda plane, space: FourierSpectrum(border.extend(plane, filter_, grid, dtype, space), grid, space)

    def power(self, kernel: Kernel | None) -> Power:
        return self._spectra_for(kernel).power

    def describe(self, solution: Solution) -> dict[str, Any]:
        """One entry of the report's `channels`."""
        estimate = solution.estimate
        return {
            **solution.kernel.describe(),
            "kernel_source": "estimated" if estimate else "given" if solution.settings.kernel.psf is None else "psf",
            **({"estimate": {k: v for k, v in asdict(estimate).items() if k != "kernel"}} if estimate else {}),
            **({"repeat": solution.repeating_options()} if estimate else {}),
            "pixel_size": list(self.grid.spacing),
            "noise_std": solution.noise_std,
            "noise_source": "given" if solution.noise_is_given else "estimated",
            "delta": solution.delta,
            "beta": solution.beta,
            "residual": solution.residual,
        }

    def _spectra_for(self, kernel: Kernel | None) -> Spectra:
        """Without a kernel, the spectra that estimating one starts from."""
        group, grid = self.group, self.grid
        if self.boundary == "free" and kernel is not None:
            key: object = border.free_shape(kernel, grid)
            spectra = Spectra(
                group,
                lambda plane, workspace: border.tapered_spectrum(plane, kernel, grid, group.dtype, workspace),
                replace(self.workspace, keep_spectra=False),
            )
        else:
            key = kernel is None or isinstance(kernel, HeatKernel)
            boundary = "reflect" if self.boundary == "free" else self.boundary
            spectra = Spectra(group, transform_for(group, grid, boundary, kernel), self.workspace)
        return self._spectra.setdefault(key, spectra)

    def _estimate(self, tau: float | None) -> Estimate:
        estimate = estimate_kernel(self.group, self.power(None), self.grid, tau, self._floor)
        return self._restrain(estimate) if estimate.verdict == "faint" else estimate

    def _restrain(self, estimate: Estimate) -> Estimate:
        """A faint blur may be no more than a soft subject, so narrow it until undoing it changes little."""
        power, kernel = self.power(None), estimate.kernel
        contrast = power.energy.ravel()[1:].sum()
        for _ in range(16):
            beta = Forecast(power, kernel, self.grid, self._floor, None, trust=True).best_beta(estimate.most_gain)
            change = np.vdot((Filter(kernel, beta).gain(power.frequencies) - 1) ** 2, power.energy)
            if change < _FAINT_CHANGE**2 * contrast:
                break
            kernel = replace(kernel, sigma=tuple(float(f"{0.94 * s:.3g}") for s in kernel.sigma))
        return replace(estimate, kernel=kernel)

    def _stated_std(self, solution: Solution) -> float | None:
        noise = solution.settings.noise
        if noise.noise is None:
            return noise.noise_std
        share = noise.noise / 100
        return share * math.sqrt(self.power(solution.kernel).energy.sum() / (1 + share**2) / self.group.samples)

    def _norm(self, energy: float) -> float:
        return l2_norm(energy, self.group, self.grid)

    @cached_property
    def _floor(self) -> float:
        """The power of the transform's own rounding errors."""
        return float(np.finfo(self.group.dtype).eps * self.group.peak) ** 2 + 1e-200
