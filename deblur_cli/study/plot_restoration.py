"""The picture of one restoration: before, after and residual, over the spectrum and the filter."""

import numpy as np
from matplotlib.figure import Figure, SubFigure

from deblur_cli.arrays.grid import squared
from deblur_cli.diagnostics.tile import local_maximum
from deblur_cli.restoration import Restoration
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.mollified.solver import LinearSolver
from deblur_cli.study.figures import painter, two_part_figure
from deblur_cli.study.window import Window

_SIDE = 768


def plot_restoration(restoration: Restoration, name: str, *, inverted: bool = False) -> Figure:
    observation = restoration.problem.observation
    window = Window.of(observation.channel, _SIDE)
    before, residual = window.source(), window.empty()[..., 0].copy()
    height = 5 * min(max(before.shape[0] / before.shape[1], 0.4), 1.3) + 0.4
    figure, top, bottom = two_part_figure(15, height, name + (" (centre)" if window.is_cropped else ""))
    left, middle, right = top.subplots(1, 3)
    paint = painter(before, observation.channel.data_range, inverted=inverted)
    paint(left, before, "Before")
    if (hidden := window.hidden()).any():
        # Grown by a pixel, so that the line around a hot pixel does not hide it.
        left.contour(local_maximum(hidden, 1), [0.5], colors="tab:red", linewidths=0.8)
        left.set_title("Before, with what is not picture outlined", fontsize=10)
    paint(middle, window.target(), f"After: {restoration.settings.rule.name} rule, beta {restoration.beta:.3g}")
    if restoration.beta:
        linear = LinearSolver(restoration.problem, restoration.beta, restoration.settings.solver)
        spectrum = linear.spectra(observation).transform(window.planes[0], observation.workspace)
        spectrum.apply(linear.filter.rejected, window.sink(residual))
    limit = 3 * float(residual.std()) or 1.0
    right.imshow(residual, cmap="RdBu_r", vmin=-limit, vmax=limit)
    right.set_title(f"Residual of the linear stage, \u00b1{limit:.2g} grey levels", fontsize=10)
    right.set_axis_off()
    if observation.grid.size > 1:
        _plot_spectrum(bottom, restoration)
    return figure


def _plot_spectrum(part: SubFigure, restoration: Restoration) -> None:
    power_axes, filter_axes = part.subplots(1, 2)
    problem = restoration.problem
    model, power = problem.model, problem.periodogram
    rings, psi = model.rings, problem.kernel.otf(power.frequencies)
    gain = Filter(problem.kernel, restoration.beta).gain(power.frequencies) if restoration.beta else np.ones(psi.shape)
    cycles, floor = rings.frequency / (2 * np.pi), max(rings.power.min(), model.fit.noise.min())
    restored = rings.average(squared(gain) * power.energy / power.count)
    power_axes.loglog(cycles, rings.power + floor * 1e-6, ".", color="black", label="input")
    power_axes.loglog(cycles, restored + floor * 1e-6, color="tab:green", label="restored")
    power_axes.loglog(cycles, model.fit.signal, color="tab:blue", label="fit: blurred scene")
    power_axes.loglog(cycles, model.fit.noise + model.fit.border, "--", color="tab:red", label="fit: noise")
    power_axes.set_ylim(floor / 30, 10 * max(rings.power.max(), floor))
    source = "estimated" if restoration.estimate else "given"
    power_axes.set(title=f"Spectrum, and its fit with the {source} kernel", ylabel="power (grey levels squared)")
    for values, label in ((psi, "blur"), (gain, "filter"), (psi * gain, "both together")):
        filter_axes.semilogx(cycles, rings.average(np.abs(values)), label=label)
    filter_axes.set(title="Response", ylabel="gain")
    for axes in (power_axes, filter_axes):
        axes.set_xlabel("cycles per pixel")
        axes.grid(alpha=0.3)
        axes.legend()
