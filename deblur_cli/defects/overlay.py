"""A date stamp or a caption: one line of sharp print, in a picture that has no other sharp detail."""

import numpy as np

from deblur_cli.defects.scan import RADIUS, Places

CONTRAST = 0.25  # a stroke's second difference, over white
LEAST_PLACES = 40  # how many such places print has
TALLEST = 0.1  # the line's height, over the picture's
LEAST_HEIGHT = 5  # pixels. A lower line cannot hold letters
LEAST_ASPECT = 3  # its width, over its height
STRAYS = 0.03  # share of the places that may lie on each side of it
MARGIN = 4  # pixels
_SAMPLE = 150


def find_overlay(places: Places) -> tuple[slice, slice] | None:
    """The box around the print."""
    if len(places) < LEAST_PLACES or not _line_of(_strong(places.sample(_SAMPLE)), 3):
        return None
    if not (line := _line_of(strong := _strong(places), LEAST_PLACES)):
        return None
    near = strong.where(np.abs(strong.rows - np.mean(line)) <= line[1] - line[0])
    rows, columns = (slice(max(at.min() - MARGIN, 0), at.max() + MARGIN + 1) for at in (near.rows, near.columns))
    return (rows, columns) if np.ptp(near.rows) >= LEAST_HEIGHT else None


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
