"""The picture of a restoration: a row for each channel, over the first one's spectrum and filter."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from deblur_cli.arrays.grid import local_maximum, squared
from deblur_cli.restoration import Restoration
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.mollified.solver import LinearSolver
from deblur_cli.study.figures import mark_window, paint_difference, painter, turn_rows_up, two_part_figure
from deblur_cli.study.window import Display, Region, Window

MOST_CHANNELS = 6
_SIDE, _WIDTH, _SHARES = 512, 16, (4, 4, 3, 2, 2)
_VISIBLE = 0.004  # of a kernel's peak
_TICKS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def plot_restorations(
    restorations: Sequence[Restoration], name: str, region: Region | None, display: Display
) -> Figure:
    shown = restorations[:MOST_CHANNELS]
    windows = [Window.of(one.problem.observation.channel, _SIDE, region) for one in shown]
    rows, columns, _ = windows[0].source().shape
    heights = [4.2 * min(max(rows / columns, 0.4), 1.3) + 0.4] + [2.4] * (len(windows[0].index) == 3)
    title = name + (f" (the first {len(shown)} of {len(restorations)} channels)" if shown != restorations else "")
    figure, top, bottom = two_part_figure(_WIDTH, len(shown) * sum(heights), title)
    lines = top.subplots(
        len(shown) * len(heights), 5, squeeze=False, width_ratios=_SHARES, height_ratios=heights * len(shown)
    )
    for axes in lines.flat:
        axes.set_axis_off()
    for index, (one, window, own) in enumerate(zip(shown, windows, np.split(lines, len(shown)), strict=True)):
        _plot_channel(own, one, window, f"Channel {index + 1}. " if len(restorations) > 1 else "", display)
    if shown[0].problem.observation.grid.size > 1:
        _plot_spectrum(bottom, shown[0], " of channel 1" * (len(restorations) > 1))
    return turn_rows_up(figure, display)


def _plot_channel(lines: np.ndarray, restoration: Restoration, window: Window, label: str, display: Display) -> None:
    problem, observation, (left, middle, right, place, psf) = (
        restoration.problem,
        restoration.problem.observation,
        lines[0],
    )
    before, after, hidden = window.source(), window.target(), window.hidden()
    paint = painter(before, observation.channel.data_range, display)
    paint(left, before, f"{label}Before" + ", with what is not picture outlined" * bool(hidden.any()))
    if hidden.any():  # grown by a pixel, so that the line around a hot pixel does not hide it
        left.contour(local_maximum(hidden, 1), [0.5], colors="tab:red", linewidths=0.8)
    done = f"{restoration.solver.name} solver, beta {restoration.beta:.3g}" if restoration.solver else "copied"
    # Light gathered into spots would be one white blot on the input's scale.
    is_brighter = not display.is_sky and np.nanmax(after, initial=0) > 2 * np.nanmax(before, initial=0) > 0
    paint_after = painter(after.clip(None, np.nanquantile(after, 0.999)), np.inf, display) if is_brighter else paint
    paint_after(middle, after, f"After: {done}" + ", on its own scale" * bool(is_brighter))
    paint_difference(right, _residual(restoration, window), "Residual of the linear stage")
    if window.is_cropped:
        mark_window(place, window, paint)
    weights, spacing = problem.kernel.weights_on(observation.full_grid), observation.full_grid.spacing
    if field := problem.kernel.field:
        _paint_field(psf, field.nodes, f"Kernel: {problem.kernel.family}")
    else:
        _paint_kernel(psf, weights.max(0) if len(lines) > 1 else weights, f"Kernel: {problem.kernel.family}")
    if len(lines) > 1:
        for axes, view, one in zip(lines[1], window.side_views(), (paint, paint_after), strict=False):
            one(axes, view, "XZ")
            axes.set_aspect(spacing[0] / spacing[2] if len(set(spacing)) > 1 else "auto")
        _paint_kernel(lines[1][-1], weights.max(1), "XZ")


def _residual(restoration: Restoration, window: Window) -> np.ndarray:
    observation, residual = restoration.problem.observation, np.zeros(window.hidden().shape)
    if restoration.solver:
        linear = LinearSolver(restoration.problem, restoration.beta, restoration.settings.solver)
        spectrum = linear.spectra(observation).transform(window.planes[0], observation.workspace)
        spectrum.apply(linear.filter.rejected, window.sink(residual))
    return residual


def _paint_kernel(axes: Axes, weights: np.ndarray, title: str) -> None:
    """By its square root, which shows the faint parts."""
    shown = weights[_visible_part(weights)]
    axes.imshow(np.sqrt(np.pad(shown, 1).clip(0)), cmap="magma")
    axes.set_title(f"{title}\n{shown.shape[1]} x {shown.shape[0]} px", fontsize=10)


def _paint_field(axes: Axes, nodes: np.ndarray, title: str) -> None:
    rows, columns = _visible_part(nodes.max((0, 1)))
    shown = nodes[:, :, rows, columns]
    axes.imshow(np.sqrt(np.hstack(list(np.hstack(list(shown)))).clip(0)), cmap="magma")
    axes.set_title(f"{title}\nat the corners, sides and centre", fontsize=10)


def _visible_part(weights: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(weights > _VISIBLE * weights.max()))


def _plot_spectrum(part: SubFigure, restoration: Restoration, whose: str) -> None:
    power_axes, filter_axes = part.subplots(1, 2)
    problem = restoration.problem
    model, power = problem.model, problem.model.periodogram
    rings, psi = model.rings, problem.kernel.otf(power.frequencies)
    gain = (
        Filter(problem.kernel, restoration.beta, problem.gain_floor).gain(power.frequencies)
        if restoration.beta
        else np.ones(psi.shape)
    )
    cycles, floor = rings.frequency / (2 * np.pi), max(rings.power.min(), model.fit.noise.min())
    restored = rings.average(squared(gain) * power.energy / power.count)
    power_axes.loglog(cycles, rings.power + floor * 1e-6, ".", color="black", label="input")
    power_axes.loglog(cycles, restored + floor * 1e-6, color="tab:green", label="restored")
    power_axes.loglog(cycles, model.fit.signal, color="tab:blue", label="fit: blurred scene")
    power_axes.loglog(cycles, model.fit.noise + model.fit.border, "--", color="tab:red", label="fit: noise")
    power_axes.set_ylim(floor / 30, 10 * max(rings.power.max(), floor))
    source = "estimated" if restoration.is_estimated else "given"
    power_axes.set(title=f"Spectrum{whose}, and its fit with the {source} kernel", ylabel="power (grey levels squared)")
    for values, label in ((psi, "blur"), (gain, "filter"), (psi * gain, "both together")):
        filter_axes.semilogx(cycles, rings.average(np.abs(values)), label=label)
    filter_axes.set(title="Response", ylabel="gain")
    for axes in (power_axes, filter_axes):
        axes.set_xlabel("cycles per pixel")
        axes.tick_params("x", which="minor", labelbottom=False)  # they run together on a short axis
        ticks = [one for one in _TICKS if cycles.min() <= one <= cycles.max()]
        axes.set_xticks(ticks, [f"{one:g}" for one in ticks])
        axes.grid(alpha=0.3)
        axes.legend()
