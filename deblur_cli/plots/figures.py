"""What all plots share."""

import io
import warnings
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from deblur_cli.plots.window import Display, Tones, Window, tones_for
from deblur_cli.wording import printable

Painter = Callable[[Axes, np.ndarray, str], None]


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    # A file's name is text, whatever dollar signs it holds.
    figure.suptitle(printable(title), parse_math=False)
    return figure


def two_part_figure(width: float, height: float, title: str) -> tuple[Figure, SubFigure, SubFigure]:
    """A figure, its part for pictures `height` inches tall, and its part for curves below them."""
    figure = new_figure(width, height + 4.1, title)
    rows = figure.add_gridspec(2, 1, height_ratios=[height, 3.8])
    return figure, figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])


def painter(original: np.ndarray, data_range: float, display: Display) -> Painter:
    """A painter of pictures on the scale of this one."""
    return painter_with(tones_for(original, data_range, display))


def painter_with(tones: Tones) -> Painter:
    def paint(axes: Axes, picture: np.ndarray, title: str) -> None:
        shown = tones(picture)
        axes.imshow(shown[..., 0] if shown.shape[2] == 1 else shown, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=10, parse_math=False)
        axes.set_axis_off()

    return paint


def turn_rows_up(figure: Figure, display: Display) -> Figure:
    """The figure, with the first row of its pictures lowest if the file is shown that way."""
    for axes in figure.axes if display.is_bottom_up else ():
        if axes.images and axes.get_title()[:2] != "XZ":
            axes.invert_yaxis()
    return figure


def paint_difference(axes: Axes, values: np.ndarray, title: str) -> None:
    limit = float(np.quantile(np.abs(np.nan_to_num(values)), 0.99)) or 1.0
    axes.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set_title(f"{title}\n\u00b1{limit:.2g} grey levels", fontsize=10)


def mark_window(axes: Axes, window: Window, paint: Painter) -> None:
    """The whole plane, with a frame around the part that is shown."""
    overview, (rows, columns) = window.overview(), window.index[-2:]
    paint(
        axes,
        overview,
        f"--plot-region\n{columns.start},{rows.start},{columns.stop - columns.start},{rows.stop - rows.start}",
    )
    x, y = (
        np.array([[columns.start, columns.stop], [rows.start, rows.stop]]) * overview.shape[1] / window.shape[1] - 0.5
    )
    axes.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], color="tab:orange", clip_on=False)


def render(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # letters that the font lacks, or nothing to put on a log axis
        figure.savefig(buffer, format=suffix.lstrip(".").lower())
    return buffer.getvalue()
