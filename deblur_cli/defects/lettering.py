"""Print that was added to a picture: a data bar, a letterbox, a date stamp or a caption."""

from collections.abc import Iterator

import numpy as np

from deblur_cli.defects.scan import RADIUS, Places, Slice
from deblur_cli.image.grid import median

# A data bar or a letterbox: a band along a side, mostly of one level, that ends on a straight line.


DEEPEST = 0.4  # share of the side
ABRUPT = 4.0  # the jump at the bar's end, over the picture's own change from line to line
LEAST_JUMP = 0.02  # share of the frame's range: JPEG's blocks jump by less
FLAT = 0.004  # share of the frame's range
LEAST_BACKGROUND = 0.5  # share of the band at its one level
BACKGROUND_TOLERANCE = 0.08  # of the jump, for compression
BAR_NOISE = 0.3  # most noise in the band, as a share of the picture's
LETTERING_CONTRAST = 16  # in the picture's smallest steps, so that single photons are not letters
LEAST_LETTERING = 0.02  # share of the band
_SAMPLES = 48  # along each line


def find_bars(view: Slice, contrast: float) -> Iterator[tuple[slice, slice]]:
    """Yield the bars along the edges of a picture, such as a microscope's data bar."""
    for axis in (0, 1):
        length, step = view.shape[axis], max(1, view.shape[1 - axis] // _SAMPLES)
        sparse = slice(step // 2, None, step)
        for from_end in (False, True):
            outer = view.load(sparse, -from_end) if axis else view.load(-from_end, sparse)
            if not _could_be_background(outer, contrast):
                continue
            lines = view.load_sparse(sparse, axis)
            if depth := _depth((lines[::-1] if from_end else lines)[: int(DEEPEST * length) + 4], contrast):
                band = slice(length - depth, None) if from_end else slice(depth)
                yield (slice(None), band) if axis else (band, slice(None))


def _could_be_background(line: np.ndarray, contrast: float) -> bool:
    """Whether the outermost line is flat in part, as a bar's is beside any lettering. Compression leaves a little."""
    return bool(np.mean(np.abs(line - median(line)) <= FLAT * contrast) > LEAST_BACKGROUND / 2)


def _depth(lines: np.ndarray, contrast: float) -> int:
    """How many of the first lines make a bar."""
    steps = np.abs(np.diff(lines, axis=0))
    typical = median(steps)
    following = np.maximum(typical[1:-1], typical[2:])
    is_level = (lines == median(lines)[:, None]).mean(1)
    stays_rough = np.max([is_level[1:-2], is_level[2:-1], is_level[3:]], 0) < 0.6
    # A dark picture hardly differs from a black bar, but is not as flat.
    suspects = (typical[:-2] > np.maximum(ABRUPT * following, LEAST_JUMP * contrast)) | (
        (is_level[:-3] > 0.95) & stays_rough
    )
    for last in np.flatnonzero(suspects)[::-1].tolist():
        band, picture = lines[: last + 1], lines[last + 1 : last + 4]
        grain = np.abs(np.diff(picture, 2))
        if np.mean(grain > 0) < 0.3 or median(np.abs(np.diff(band, 2)).ravel()) > BAR_NOISE * median(grain.ravel()):
            continue  # flat on both sides, as in a drawing, or noisy on both, as in a picture
        level = float(median(band.ravel()))
        # To the level, and over three lines, so that one bad line does not cut a bar from a dark picture.
        jump = float(median(np.abs(picture - level).ravel()))
        background = np.abs(band - level) <= BACKGROUND_TOLERANCE * jump
        is_straight = np.mean(steps[last] > 2 * following[last]) > 0.7
        is_straight &= jump > max(ABRUPT * following[last], LEAST_JUMP * contrast, ABRUPT * grain[grain > 0].min())
        brighter = 2 * np.sort(np.abs(picture - level), None)[-picture.size // 5]
        marks = np.abs(band - level)
        marks = marks[marks > max(brighter, LETTERING_CONTRAST * grain[grain > 0].min())]
        is_lettered = marks.size > LEAST_LETTERING * band.size and median(marks) > 0.9 * marks.max()
        if background.mean() > LEAST_BACKGROUND and (is_straight or is_lettered):
            return last + 1
    return 0


# Date stamps and captions: lines of sharp print, in a picture that has no other sharp detail.


CONTRAST = 0.25  # a stroke's second difference, over white
LEAST_PLACES = 40  # how many such places print has
TALLEST = 0.1  # the line's height, over the picture's
APART = 0.3  # the same for the gap between two lines, as at the top and the foot of a frame
LEAST_HEIGHT = 5  # pixels. A lower line cannot hold letters
LEAST_ASPECT = 3  # its width, over its height
STRAYS = 0.03  # share of the places that may lie on each side of it
MARGIN = 4  # pixels
_SAMPLE = 150


def find_overlays(places: Places) -> list[tuple[slice, slice]]:
    """A box around each line of print."""
    if len(places) < LEAST_PLACES or not _lines_of(_strong(places.sample(_SAMPLE)), 3):
        return []
    strong, boxes = _strong(places), []
    for top, bottom in _lines_of(strong, LEAST_PLACES):
        near = strong.where(np.abs(strong.rows - (top + bottom) / 2) <= bottom - top)
        rows, columns = (slice(max(at.min() - MARGIN, 0), at.max() + MARGIN + 1) for at in (near.rows, near.columns))
        boxes += [(rows, columns)] * int(np.ptp(near.rows) >= LEAST_HEIGHT)
    return boxes


def _lines_of(places: Places, least: int) -> list[tuple[int, int]]:
    """The top and bottom rows of each line, if nearly all the places lie in lines that are far apart."""
    gaps = np.flatnonzero(np.diff(places.rows) > APART * places.view.shape[0]) + 1
    groups = [group for group in np.split(np.arange(len(places)), gaps) if len(group) > STRAYS * len(places)]
    lines = [line for group in groups if (line := _line_of(places.where(group), least))]
    return lines if len(lines) == len(groups) else []


def _strong(places: Places) -> Places:
    curvature = np.abs(np.diff(places.lines()[..., RADIUS - 1 : RADIUS + 2], 2)).max((0, 2))
    return places.where(curvature > CONTRAST * places.view.plane.data_range)


def _line_of(places: Places, least: int) -> tuple[int, int] | None:
    """The top and bottom rows, if nearly all the places lie in one low, wide box."""
    if len(places) < least:
        return None
    ends = [int(STRAYS * len(places)), -1 - int(STRAYS * len(places))]
    (top, bottom), (left, right) = places.rows[ends].tolist(), np.sort(places.columns)[ends].tolist()
    is_line = bottom - top < TALLEST * places.view.shape[0] and right - left > LEAST_ASPECT * (bottom - top)
    return (top, bottom) if is_line else None
