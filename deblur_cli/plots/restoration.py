"""The plot of one result: before, after, the residual, the kernel and the spectra."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from scipy import fft, ndimage

from deblur_cli.image.fourier import mirrored_index
from deblur_cli.image.grid import Grid, fourier_frequencies, hann_window, radius
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.convolution import PlaneBlur
from deblur_cli.mollify import squared
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.plots.figures import mark_window, paint_difference, painter, painter_with, turn_rows_up, two_part_figure
from deblur_cli.plots.window import Display, Region, Window, side_by_side, tones_for_result
from deblur_cli.solvers.linear import Filter

# What a written result shows of itself in a window: its residual and its spectrum. This holds for any solver.


_MOST_HALO = {1: 256, 2: 96, 3: 24}  # pixels, by the count of dimensions
_RINGS = 40  # of the spectrum that is drawn


def residual(restoration: Restoration, window: Window) -> np.ndarray:
    """The input less the blurred result, in the first colour. Any blur that was to remain is applied to both."""
    problem, plane, shape = restoration.problem, window.planes[0], restoration.problem.observation.grid.shape
    if not restoration.solver:
        return np.zeros(window.hidden().shape)
    grid, is_periodic = problem.observation.grid, problem.boundary == "periodic"
    halo = [
        min(math.ceil(reach) + 2, _MOST_HALO.get(len(shape), 4), n)
        for reach, n in zip(problem.kernel.reach(grid), shape, strict=True)
    ]
    wanted = [np.arange(run.start - extra, run.stop + extra) for run, extra in zip(window.index, halo, strict=True)]
    fold = np.mod if is_periodic else mirrored_index
    index = np.ix_(*(fold(at, n) for at, n in zip(wanted, shape, strict=True)))
    data, kernel = plane.load(index, np.float64), problem.kernel.part(window.index, grid)
    result = np.where(plane.hidden(index), data, plane.result(index))
    left = _blurred(data, problem.remaining, grid) - _blurred(result, kernel, grid)
    return left[tuple(slice(extra, -extra) for extra in halo)].reshape(window.hidden().shape)


def _blurred(values: np.ndarray, kernel: Kernel | None, grid: Grid) -> np.ndarray:
    if kernel is None:
        return values
    if kernel.field:
        return PlaneBlur(kernel, Grid(values.shape, grid.spacing), values.shape).forward(values)
    return np.asarray(
        fft.irfftn(fft.rfftn(values) * kernel.otf(fourier_frequencies(values.shape, grid.spacing)), values.shape)
    )


def radial_power(window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cycles per pixel, and the input's and the result's mean power in rings of that frequency."""
    pictures = [np.nan_to_num(picture - np.nanmean(picture)).mean(-1) for picture in (window.source(), window.target())]
    taper = hann_window(pictures[0].shape, 0.5)
    cycles = radius(fourier_frequencies(pictures[0].shape, (1, 1))) / (2 * np.pi)
    ring = np.digitize(cycles, np.geomspace(2 / max(taper.shape), 0.5, _RINGS)).ravel()
    count = np.bincount(ring, minlength=_RINGS + 1)
    used = np.flatnonzero(count[1:_RINGS]) + 1
    powers = (squared(np.fft.rfft2(picture * taper)) / (np.sum(taper**2) or 1) for picture in pictures)
    frequency, before, after = (np.bincount(ring, values.ravel())[used] / count[used] for values in (cycles, *powers))
    return frequency, before, after


# The picture of a restoration: a row for each channel, over the first one's spectrum and filter.


MOST_CHANNELS = 6
SPOT_COLOUR = "#00e000"
_SIDE = 512  # pixels that are drawn
_WIDTH = 16  # inches
_SHARES = (4, 4, 3, 2, 2)  # of that width, for the five columns
_TICKS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def plot_restorations(
    restorations: Sequence[Restoration], name: str, region: Region | None, display: Display
) -> Figure:
    """The figure of --plot: pictures of each channel above, and spectra below."""
    shown = restorations[:MOST_CHANNELS]
    windows = [Window.of(restoration.problem.observation.channel, _SIDE, region) for restoration in shown]
    rows, columns, _ = windows[0].source().shape
    heights = [4.2 * min(max(rows / columns, 0.4), 1.3) + 0.4] + ([2.4] if len(windows[0].index) == 3 else [])
    title = name + (f" (the first {len(shown)} of {len(restorations)} channels)" if shown != restorations else "")
    figure, top, bottom = two_part_figure(_WIDTH, len(shown) * sum(heights), title)
    lines = top.subplots(
        len(shown) * len(heights), 5, squeeze=False, width_ratios=_SHARES, height_ratios=heights * len(shown)
    )
    for axes in lines.flat:
        axes.set_axis_off()
    for index, (restoration, window, its_lines) in enumerate(
        zip(shown, windows, np.split(lines, len(shown)), strict=True)
    ):
        _plot_channel(
            its_lines, restoration, window, f"Channel {index + 1}. " if len(restorations) > 1 else "", display
        )
    if shown[0].problem.observation.grid.size > 1:
        _plot_curves(bottom, shown[0], windows[0], " of channel 1" if len(restorations) > 1 else "")
    return turn_rows_up(figure, display)


def _plot_channel(lines: np.ndarray, restoration: Restoration, window: Window, label: str, display: Display) -> None:
    """Draw a channel before and after, with its kernel."""
    problem = restoration.problem
    observation = restoration.problem.observation
    left, middle, right, place, psf = lines[0]
    before, after, hidden = window.source(), window.target(), window.hidden()
    paint = painter(before, observation.channel.data_range, display)
    title = label + ("The sharpest exposure" if display.kernels else "Before")
    paint(left, before, title + (", with what is not picture outlined" if hidden.any() else ""))
    if hidden.any():  # grown by a pixel, so that the line around a hot pixel does not hide it
        left.contour(ndimage.maximum_filter(hidden, 3), [0.5], colors="tab:red", linewidths=0.8)
    _mark_spots(left, problem.kernel, window)
    done = f"{restoration.solver.name} solver" if restoration.solver else "copied"
    if restoration.solver and restoration.solver.learned == "nothing":
        done += f", beta {restoration.beta:.3g}"
    result_tones = tones_for_result(before, after, display)
    paint_after = painter_with(result_tones) if result_tones else paint
    paint_after(middle, after, f"After: {done}" + (", on its own scale" if result_tones else ""))
    if not display.kernels:  # a merged result fits the sum of the exposures, and no single one
        paint_difference(right, residual(restoration, window), "Residual: the input less the blurred result")
    if window.is_cropped:
        mark_window(place, window, paint)
    kernel, grid = problem.kernel, observation.full_grid
    if display.kernels:
        _paint_kernel(right, side_by_side(display.kernels), "The exposures' kernels, the sharpest first")
    elif (radii := restoration.blur_map) is not None:
        psf.set_title("Radius of the blur\nover the frame, px", fontsize=10)
        psf.figure.colorbar(
            psf.imshow(radii, vmin=0, vmax=np.quantile(radii, 0.98)), ax=psf, location="bottom", pad=0.03
        )
    elif restoration.solver:
        size = "over the frame" if kernel.field else "{} x {} px".format(*kernel.extent_on(grid))
        _paint_kernel(psf, kernel.picture(grid), f"Kernel: {kernel.family}\n{size}")
    if len(lines) > 1:
        for axes, view, shade in zip(lines[1], window.side_views(), (paint, paint_after), strict=False):
            shade(axes, view, "XZ")
            axes.set_aspect(restoration.depth_in_pixels)
        _paint_kernel(lines[1][-1], kernel.picture(grid, seen_along=1), "XZ")


def _mark_spots(axes: Axes, kernel: Kernel, window: Window) -> None:
    """Ring the stars or beads that the PSF was measured from, in whichever slice they lie."""
    rows, columns = (slice(0, 1), *window.index)[-2:]
    inside = [
        (x - columns.start, y - rows.start) for *_, y, x in kernel.spot_places if _holds(rows, y) and _holds(columns, x)
    ]
    if inside:
        across, down = np.transpose(inside)
        axes.scatter(across, down, s=110, facecolors="none", edgecolors=SPOT_COLOUR, linewidths=0.8)
        axes.set_title(f"{axes.get_title()}\nRings mark the spots that gave the PSF", fontsize=10, parse_math=False)


def _holds(run: slice, place: int) -> bool:
    return bool(run.start <= place < run.stop)


def _paint_kernel(axes: Axes, picture: np.ndarray, title: str) -> None:
    axes.imshow(picture, cmap="magma")
    axes.set_title(title, fontsize=10)


def _plot_curves(part: SubFigure, restoration: Restoration, window: Window, whose: str) -> None:
    """Draw the power and the gain against frequency."""
    power_axes, filter_axes = part.subplots(1, 2)
    if restoration.is_a_filter:
        cycles = _plot_the_filter(power_axes, filter_axes, restoration, whose)
    else:
        cycles = _plot_as_measured(power_axes, filter_axes, restoration, window, whose)
    power_axes.set_ylabel("power (grey levels squared)")
    filter_axes.set_ylabel("gain")
    for axes in (power_axes, filter_axes):
        axes.set_xlabel("cycles per pixel")
        axes.tick_params("x", which="minor", labelbottom=False)  # they run together on a short axis
        ticks = [tick for tick in _TICKS if cycles.min(initial=1) <= tick <= cycles.max(initial=0)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.grid(alpha=0.3)
        axes.legend()


def _plot_as_measured(
    power_axes: Axes, filter_axes: Axes, restoration: Restoration, window: Window, whose: str
) -> np.ndarray:
    """The frequencies, after drawing the spectra of the part that is shown. No filter describes this result."""
    (cycles, before, after), model = radial_power(window), restoration.problem.model
    power_axes.loglog(cycles, before + 1e-300, ".", color="black", label="input")
    power_axes.loglog(cycles, after + 1e-300, color="tab:green", label="result")
    power_axes.set_title(f"Spectrum{whose}, measured in the part that is shown")
    filter_axes.semilogx(
        cycles, np.interp(cycles, model.rings.frequency / (2 * np.pi), model.psi2) ** 0.5, label="blur"
    )
    filter_axes.semilogx(cycles, np.sqrt(after / (before + 1e-300)), label="result over input")
    filter_axes.set_title("Response, as measured")
    return cycles


def _plot_the_filter(power_axes: Axes, filter_axes: Axes, restoration: Restoration, whose: str) -> np.ndarray:
    """The frequencies, after drawing the whole spectrum with its fit, and the filter."""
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
    power_axes.set_title(f"Spectrum{whose}, and its fit with the {source} kernel")
    for values, label in ((psi, "blur"), (gain, "filter"), (psi * gain, "both together")):
        filter_axes.semilogx(cycles, rings.average(np.abs(values)), label=label)
    filter_axes.set_title("Response")
    return np.asarray(cycles)
