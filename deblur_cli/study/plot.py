"""The picture of a sweep: a contact sheet over its curves."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from deblur_cli.plots.figures import Painter, mark_window, paint_difference, painter, turn_rows_up, two_part_figure
from deblur_cli.plots.window import Display
from deblur_cli.study import rows as rates
from deblur_cli.study.rows import Row, beta_of, evenly_chosen, row_text, values_text
from deblur_cli.study.sweep import Sweep

_MOST_PICTURES = 34  # on a contact sheet
_MOST_SIMULATED = 6  # the same in a simulation, where each has several panels
Shown = list[tuple[Row, np.ndarray]]


def plot_sweep(sweep: Sweep, name: str, data_range: float, display: Display) -> Figure:
    """The figure of a sweep: a picture for each setting above, and curves below."""
    assert sweep.window
    pairs = zip(sweep.rows, sweep.thumbnails, strict=True)
    done = [(row, thumbnail) for row, thumbnail in pairs if thumbnail is not None and not row["channel"]]
    most = _MOST_SIMULATED if sweep.plan.simulate else _MOST_PICTURES
    shown = evenly_chosen(done, most)
    cells, original, rows = len(shown) + 1 + sweep.window.is_cropped, sweep.window.source(), [row for row, _ in done]
    columns = max(3, len(shown) + 1 if sweep.plan.simulate else min(6, math.ceil(math.sqrt(1.6 * cells))))
    lines = 3 if sweep.plan.simulate else math.ceil(cells / columns)
    title = name + (", channel 1" if any(row["channel"] for row in sweep.rows) else "")
    title += f" ({len(shown)} of {len(done)} results shown)" if len(shown) < len(done) else ""
    figure, sheet, curves = two_part_figure(2.9 * columns, 3.2 * lines, title)
    paint, grid = painter(original, data_range, display), sheet.subplots(lines, columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    places = iter(grid.T.flat if sweep.plan.simulate else grid.flat)
    paint(next(places), original, "Truth" if sweep.plan.simulate else "Input")
    if sweep.window.is_cropped:
        mark_window(next(places), sweep.window, paint)
    names = sweep.plan.varied or (
        ["sigma", "tau"] if all(row.get("kernel", "heat") == "heat" and row["sigma"] for row in rows) else []
    )
    if sweep.plan.simulate:
        _paint_simulated(grid[:, 1:], shown, original, paint, names)
    for axes, (row, thumbnail) in zip(places, () if sweep.plan.simulate else shown, strict=False):
        paint(axes, thumbnail[-1], row_text(row, names, "\n"))
    _plot_curves(curves, rows, names)
    return turn_rows_up(figure, display)


def _paint_simulated(grid: np.ndarray, shown: Shown, truth: np.ndarray, paint: Painter, names: list[str]) -> None:
    for (top, middle, bottom), (row, (data, result)) in zip(grid.T, shown, strict=False):
        paint(top, data, f"Blurred, noise {row['noise']:.3g} %")
        paint(middle, result, row_text(row, names, "\n"))
        paint_difference(bottom, (result - truth).mean(-1), "Error")


def _varies(rows: Sequence[Row], key: str) -> bool:
    return len({str(row.get(key)) for row in rows}) > 1


def _plot_curves(part: SubFigure, rows: Sequence[Row], names: list[str]) -> None:
    """Draw the error, or else the residual, against what was varied."""
    if not rows:
        return
    if _varies(rows, "noise"):
        for axes, kind in zip(part.subplots(1, 2), ("power", "log"), strict=True):
            plot_rates(axes, rows, kind, [name for name in names if _varies(rows, name)])
        return
    key, axes = next(key for key in ("rel_err_mean", "rel_err", "residual") if key in rows[0]), part.subplots()
    counts = {name: len({str(row[name]) for row in rows}) for name in names}
    betas = len({(row["rule"], row["beta"] if row["rule"] == "fixed" else None) for row in rows})
    if max(counts.values(), default=0) > betas:
        _plot_against(axes, rows, key, max(counts, key=counts.__getitem__), names)
    else:
        _plot_against_beta(axes, rows, key, names)
    axes.set_ylabel("residual" if key == "residual" else "relative error")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


def _plot_against(axes: Axes, rows: Sequence[Row], key: str, swept: str, names: list[str]) -> None:
    series: dict[str, list[tuple[float | str, float]]] = {}
    for row in rows:
        rule = f"beta {row['beta']:g}" if row["rule"] == "fixed" else row["rule"]
        label = ", ".join(filter(None, (rule, values_text(row, [name for name in names if name != swept]))))
        x = row[swept] if isinstance(row[swept], str) else float(np.ravel(row[swept])[-1])
        series.setdefault(label, []).append((x, row[key]))
    for label, points in series.items():
        axes.plot(*zip(*sorted(points), strict=True), "o-", label=label)
    axes.set_xlabel(swept.replace("_", " "))


def _plot_against_beta(axes: Axes, rows: Sequence[Row], key: str, names: list[str]) -> None:
    for label in dict.fromkeys(values_text(row, names) for row in rows):
        series = sorted((row for row in rows if values_text(row, names) == label), key=beta_of)
        (line,) = axes.plot([beta_of(row) for row in series], [row[key] for row in series], "o-", label=label)
        for row in (row for row in series if row["rule"] not in ("fixed", "auto")):
            axes.annotate(row["rule"], (beta_of(row), row[key]), xytext=(4, 6), textcoords="offset points")
        if series[0]["auto_beta"]:
            axes.axvline(series[0]["auto_beta"], color=line.get_color(), linestyle=":")
    axes.plot([], [], ":", color="grey", label="automatic beta")
    axes.set(xscale="log", xlabel="beta")


def plot_rates(axes: Axes, rows: Sequence[Row], kind: str, names: Sequence[str] = ()) -> None:
    """Draw the error against the noise, with a fitted line whose slope is the rate of convergence."""
    for series in rates.series_of(rows, names):
        x, y = rates.coordinates(series, kind)
        slope, first = rates.fit_line(x, y)[0], series[0]
        label = ", ".join(
            filter(None, (f"beta {first['beta']:g}" if first["beta"] else first["rule"], values_text(first, names)))
        )
        (points,) = axes.plot(x, y, "o", label=label if slope is None else f"{label}: slope {slope:.2f}")
        if slope is not None:
            axes.plot(x, np.mean(y) + slope * (x - np.mean(x)), color=points.get_color(), linewidth=1)
    axes.set(xlabel="ln(delta)" if kind == "power" else "ln(-ln delta)", ylabel="ln(relative error)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
