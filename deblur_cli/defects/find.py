"""The one step that decides what is picture. Its mask goes with the planes to every estimator and solver."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from deblur_cli.defects.fill import fill_values, flag_values, mark_fill
from deblur_cli.defects.lettering import find_bars, find_overlays
from deblur_cli.defects.mosaic import is_mosaic, phases_of
from deblur_cli.defects.outliers import find_outliers, in_border_lines, with_whole_lines
from deblur_cli.defects.saturation import Saturation, find_saturation, mark_saturation
from deblur_cli.defects.scan import Places, Slice, abrupt_places, typical_curvature
from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel
from deblur_cli.image.grid import Grid
from deblur_cli.image.plane import Flag, in_slabs
from deblur_cli.image.sections import cell_means
from deblur_cli.image.workspace import SLAB_SAMPLES, Workspace
from deblur_cli.options.method import DefectSpec
from deblur_cli.wording import option

SMALLEST_SIDE = 16
FAR_OVER_WHITE = 4.0
DIMMEST = 0.02  # of white: the median of a photograph. A sky's is lower
_KEPT_SLICES = 4  # whose places are kept for the next test, where memory is short
KINDS = {
    Flag.OUTLIER: "outlier",
    Flag.FILL: "fill",
    Flag.BAR: "bar",
    Flag.OVERLAY: "overlay",
    Flag.GLINT: "glint",
    Flag.MASKED: "masked",
}

Marker = Callable[[Slice, "_Search"], bool]  # flags a slice's defects, and says whether it found any


class Screened(NamedTuple):
    """A channel with its defects flagged and filled, and their counts by kind, in values."""

    channel: Channel
    grid: Grid
    counts: dict[str, int]


def screen(
    channel: Channel,
    grid: Grid,
    spec: DefectSpec,
    workspace: Workspace,
    *,
    is_bayer: bool = False,
    hides_glints: bool = False,
) -> Screened:
    """The channel with its defects flagged, and its saturation only counted. `is_bayer` is what its file says."""
    search = _Search(channel, workspace)
    search.counts["missing"] = channel.statistics.missing
    if spec.mask is not None or spec.no_data is not None:
        search.apply(spec)
    if spec.defects != "off":
        if (is_bayer and min(grid.shape) > 1) or is_mosaic(search.channel):
            search.channel, search.counts["mosaic"] = phases_of(search.channel, workspace), channel.samples
            grid = Grid(search.channel.shape, (*grid.spacing[:-2], *(2 * step for step in grid.spacing[-2:])))
        if len(grid.shape) > 1 and min(grid.shape[-2:]) >= SMALLEST_SIDE:
            # Each kind is filled before the next is sought, since its rim would look like sharp detail.
            search.run(_bars)
            search.run(_fill)
            if channel.planes[0].source.dtype == np.uint8 and channel.colours == 3 and len(grid.shape) == 2:
                search.run(_overlay)
            if search.run(_outliers):
                search.run(_outliers)  # those that their neighbours hid
            if hides_glints and _has_glints(search.channel):
                search.run(_glints)
            search.run(_count_saturation)
    return Screened(search.channel, grid, search.tally())


def hide_lights(channel: Channel, workspace: Workspace) -> Channel:
    """The channel with its deeply clipped lights and their glow flagged, since a filter would ring around them."""
    stored = channel
    if channel.is_in_light:
        stored = Channel.of([replace(plane, in_light=False) for plane in channel.planes], workspace, channel.colours)
    search = _Search(stored, workspace)
    if not search.run(_deep_lights):
        return channel
    return search.channel.in_light() if channel.is_in_light else search.channel


def screen_stars(found: Screened, workspace: Workspace) -> Screened:
    """A screened star field, with its saturated stars flagged too."""
    search = _Search(found.channel, workspace)
    if not search.run(_clipped_stars):
        return found
    saturated = max(search.counts["saturated"], found.counts.get("saturated", 0))
    return Screened(search.channel, found.grid, found.counts | {"saturated": saturated})


@dataclass
class _Search:
    channel: Channel
    workspace: Workspace
    counts: Counter[str] = field(default_factory=Counter)
    _curvatures: dict[Slice, float] = field(default_factory=dict)
    _places: dict[Slice, Places] = field(default_factory=dict)

    def run(self, marker: Marker) -> bool:
        found = 0 if self.channel.is_constant else sum(marker(view, self) for view in self._slices())
        if found:
            self._refill()
        return bool(found)

    def apply(self, spec: DefectSpec) -> None:
        """Flag the pixels that the user named, by a mask or by a no-data value."""
        for frame, mask in zip(self.channel.frames, _frame_masks(spec.mask, self.channel), strict=True):
            flags = self.flags(Slice(frame[0]))
            for rows in in_slabs(flags, *(plane.source for plane in frame)):
                if mask is not None:
                    flags[rows][mask[rows] != 0] = Flag.MASKED
                if spec.no_data is not None:
                    with np.errstate(over="ignore"):
                        flags[rows][np.all([plane.source[rows] == spec.no_data for plane in frame], 0)] = Flag.MASKED
        self._refill()
        if not self.channel.known_share:
            raise DeblurError(
                f"{option('mask')} or {option('no_data')} leaves no pixel as picture. "
                "Non-zero marks what is not picture."
            )

    def places(self, view: Slice) -> Places:
        if view in self._places:
            return self._places[view]
        # It can only rise, since stand-ins are smoother than the noise.
        typical = self._curvatures[view] = max(typical_curvature(view), self._curvatures.get(view, 0))
        places = abrupt_places(view, typical, self.channel.peak, self.workspace)
        if self.workspace.solver_bytes is None or len(self._places) < _KEPT_SLICES:
            self._places[view] = places
        return places

    def saturation(self, view: Slice) -> Saturation | None:
        return find_saturation(view, self.channel.statistics.low, self.channel.statistics.high, self.workspace)

    def forget_places(self, view: Slice) -> None:
        self._places.pop(view, None)

    def flags(self, view: Slice) -> np.ndarray:
        """The slice's mask, to write to. The colours of a frame share one, so that no fringes appear."""
        if view.plane.flags is None:
            flags = self.workspace.zeros(self.channel.shape, np.uint8)
            for plane in next(frame for frame in self.channel.frames if view.plane in frame):
                plane.flags = flags
        assert view.plane.flags is not None
        return np.asarray(view.plane.flags[view.lead])

    def tally(self) -> dict[str, int]:
        for flags in (plane.flags for plane in self.channel.planes if plane.flags is not None):
            for rows in in_slabs(flags):
                found = np.bincount(flags[rows].ravel(), minlength=max(Flag) + 1)
                self.counts.update({name: int(found[flag]) for flag, name in KINDS.items()})
        return {kind: count for kind, count in self.counts.items() if count}

    def _slices(self) -> Iterator[Slice]:
        return (Slice(plane, lead) for plane in self.channel.planes for lead in np.ndindex(self.channel.shape[:-2]))

    def _refill(self) -> None:
        self.channel = Channel.of(self.channel.planes, self.workspace, self.channel.colours)
        self._places.clear()


def _bars(view: Slice, search: _Search) -> bool:
    values = search.channel.statistics
    bars = list(find_bars(view, values.high - values.low))
    for index in bars:
        band = search.flags(view)[index]
        for rows in in_slabs(band, samples=SLAB_SAMPLES * band.shape[1] // view.shape[1]):
            band[rows] = np.maximum(band[rows], Flag.BAR)
    return bool(bars)


def _fill(view: Slice, search: _Search) -> bool:
    places = search.places(view)
    values, flags = fill_values(places), flag_values(places)
    if values or flags:
        mark_fill(view, values, flags, search.flags(view))
    return bool(values or flags)


def _overlay(view: Slice, search: _Search) -> bool:
    for box in (boxes := find_overlays(search.places(view))):
        search.flags(view)[box] = Flag.OVERLAY
    return bool(boxes)


def _outliers(view: Slice, search: _Search) -> bool:
    found = find_outliers(search.places(view))
    search.forget_places(view)
    if len(found):
        found, flags = with_whole_lines(found), search.flags(view)
        kinds = np.where(in_border_lines(found), Flag.BAR, Flag.OUTLIER)
        for rows in in_slabs(flags, samples=1 << 21):
            is_here = (found.rows >= rows.start) & (found.rows < rows.stop)
            places = found.rows[is_here], found.columns[is_here]
            flags[places] = np.maximum(flags[places], kinds[is_here])
    return bool(len(found))


def _has_glints(channel: Channel) -> bool:
    """Whether it is a colour picture of floats that is exposed for white, with a few lights far over that."""
    plane, white = channel.middle_plane, channel.data_range
    if channel.colours != 3 or len(channel.shape) != 2 or channel.statistics.high < FAR_OVER_WHITE * white:
        return False
    middle, bright = np.quantile(cell_means(plane, (4, 4))[0], [0.5, 0.9])
    return bool(DIMMEST * white < middle and bright < white)


def _glints(view: Slice, search: _Search) -> bool:
    """Any filter rings around them by more than all the rest of the picture holds."""
    if found := find_saturation(view, search.channel.statistics.low, view.plane.data_range, search.workspace):
        mark_saturation(view, found, search.flags(view), (Flag.GLINT, Flag.GLINT))
    return bool(found)


def _count_saturation(view: Slice, search: _Search) -> bool:
    if found := search.saturation(view):
        search.counts["saturated"] += found.count
    return False


def _deep_lights(view: Slice, search: _Search) -> bool:
    found = search.saturation(view)
    if not (found and found.margin):
        return False
    mark_saturation(view, found, search.flags(view))
    return True


def _clipped_stars(view: Slice, search: _Search) -> bool:
    from deblur_cli.defects.saturation import find_clipped_stars, mark_clipped_stars

    if stars := find_clipped_stars(view):
        mark_clipped_stars(stars, search.flags(view))
        search.counts["saturated"] += sum(int(star.core.sum()) for star in stars)
    return bool(stars)


def _frame_masks(mask: np.ndarray | None, channel: Channel) -> list[np.ndarray | None]:
    """A mask for each frame. The user gives one for all frames and slices, or one for each."""
    count, shape = len(channel.frames), channel.shape
    if mask is None:
        return [None] * count
    mask = np.asarray(mask)
    if mask.shape in (shape, shape[-2:]):
        return [np.broadcast_to(mask, shape)] * count
    if mask.shape[-len(shape) :] == shape and mask.size == count * np.prod(shape):
        return list(mask.reshape(count, *shape))
    raise DeblurError(f"the mask's shape is {mask.shape}, but the image's planes are {shape}. Give one of that size.")
