"""The picture of a sweep: a contact sheet over its curves."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deblur_cli.per_axis import per_axis_text
from deblur_cli.study import rates
from deblur_cli.study.figures import painter, two_part_figure
from deblur_cli.study.rates import Row
from deblur_cli.study.sweep import Sweep

_MOST_PICTURES = 35


def plot_sweep(sweep: Sweep, name: str, data_range: float, *, inverted: bool = False) -> Figure:
    assert sweep.original is not None
    done = [
        (row, one)
        for row, one in zip(sweep.rows, sweep.thumbnails, strict=True)
        if one is not None and not row["channel"]
    ]
    shown = done[:: max(1, math.ceil(len(done) / _MOST_PICTURES))]
    columns = min(6, max(3, math.ceil(math.sqrt(1.6 * (len(shown) + 1)))))
    lines = math.ceil((len(shown) + 1) / columns)
    title = name + (f" ({len(shown)} of {len(done)} results shown)" if len(shown) < len(done) else "")
    figure, sheet, curves = two_part_figure(2.9 * columns, 3.2 * lines, title)
    paint, rows = painter(sweep.original, data_range, inverted=inverted), [row for row, _ in done]
    paint(sheet.add_subplot(lines, columns, 1), sweep.original, "Truth" if sweep.plan.simulate else "Input")
    for number, (row, thumbnail) in enumerate(shown, 2):
        paint(sheet.add_subplot(lines, columns, number), thumbnail, _caption(row))
    if len({row.get("noise") for row in rows}) > 1:
        for axes, kind in zip(curves.subplots(1, 2), ("power", "log"), strict=True):
            plot_rates(axes, rows, kind)
    elif rows:
        _plot_against_beta(curves.subplots(), rows)
    return figure


def _kernel(row: Row) -> str:
    return f"sigma {per_axis_text(row['sigma'], 3)}, tau {row['tau']:.3g}" if row["sigma"] else "PSF"


def _beta(row: Row) -> float:
    return float(row.get("beta_mean") or row["beta"] or 0)


def _caption(row: Row) -> str:
    noise = f", noise {row['noise']:.3g} %" if "noise" in row else ""
    return f"{_kernel(row)}{noise}\n{row['rule']}, beta {_beta(row):.3g}"


def _plot_against_beta(axes: Axes, rows: Sequence[Row]) -> None:
    key = next(key for key in ("rel_err_mean", "rel_err", "residual") if key in rows[0])
    for kernel in dict.fromkeys(map(_kernel, rows)):
        series = sorted((row for row in rows if _kernel(row) == kernel), key=_beta)
        (line,) = axes.plot([_beta(row) for row in series], [row[key] for row in series], "o-", label=kernel)
        for row in (row for row in series if row["rule"] not in ("fixed", "auto")):
            axes.annotate(row["rule"], (_beta(row), row[key]), xytext=(4, 6), textcoords="offset points")
        if series[0]["auto_beta"]:
            axes.axvline(series[0]["auto_beta"], color=line.get_color(), linestyle=":")
    axes.plot([], [], ":", color="grey", label="automatic beta")
    axes.set(xscale="log", xlabel="beta", ylabel="residual" if key == "residual" else "relative error")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


def plot_rates(axes: Axes, rows: Sequence[Row], kind: str) -> None:
    one_kernel = len(set(map(_kernel, rows))) == 1
    for series in rates.series_of(rows):
        x, y = rates.coordinates(series, kind)
        slope, first = rates.fit_line(x, y)[0], series[0]
        label = (f"beta {first['beta']:g}" if first["beta"] else first["rule"]) + (
            "" if one_kernel else f", {_kernel(first)}"
        )
        (points,) = axes.plot(x, y, "o", label=label if slope is None else f"{label}: slope {slope:.2f}")
        if slope is not None:
            axes.plot(x, np.mean(y) + slope * (x - np.mean(x)), color=points.get_color(), linewidth=1)
    axes.set(xlabel="ln(delta)" if kind == "power" else "ln(-ln delta)", ylabel="ln(relative error)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
