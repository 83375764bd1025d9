"""One frame as the networks see it: stored values with white at 1, at any binning."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.light import from_light
from deblur_cli.image.mapped import read, write
from deblur_cli.image.plane import Flag, Plane
from deblur_cli.image.resampling import binned, enlarged
from deblur_cli.image.workspace import SLAB_SAMPLES, Workspace
from deblur_cli.solvers.bank.filters import Lamps
from deblur_cli.solvers.lamps import Patch, add_patches, overlap

Box = tuple[slice, ...]

_PLAUSIBLE_PEAKS = 0.1, 1.5  # of the data range. Outside these, the range does not tell where white is


class Photograph:
    """The frame as it was recorded, clipped lights too.

    With `hides_lights`, saturated lights have their stand-ins, and any `patches` are added to those.
    """

    def __init__(
        self,
        frame: list[Plane],
        channel: Channel,
        workspace: Workspace,
        *,
        hides_lights: bool = False,
        patches: Sequence[tuple[Box, np.ndarray]] = (),
    ) -> None:
        self.workspace, self.colours = workspace, len(frame)
        self._hides_lights, self._patches = hides_lights, patches
        self._planes = frame if patches else [replace(plane, in_light=False) for plane in frame]
        self._binned: dict[int, np.ndarray] = {}
        extremes, white = np.array(channel.statistics[:2]), channel.data_range
        low, high = from_light(extremes, white) if channel.is_in_light else extremes
        is_plausible = low >= 0 and _PLAUSIBLE_PEAKS[0] < high / white < _PLAUSIBLE_PEAKS[1]
        self._black, self._span = (0.0, white) if is_plausible else (float(low), float(high - low) or 1.0)
        self._dtype = channel.dtype

    def shape(self, factor: int = 1) -> tuple[int, ...]:
        return tuple(math.ceil(length / factor) for length in self._planes[0].source.shape)

    def prepare(self, factor: int) -> None:
        """Bin it, in the place of any other binning."""
        if factor == 1 or factor in self._binned:
            return
        (height, width), shape = self.shape(), self.shape(factor)
        values = self.workspace.allocate((self.colours, *shape), np.float32)

        def bin_rows(rows: slice) -> None:
            box = slice(factor * rows.start, min(factor * rows.stop, height)), slice(0, width)
            write(values, (slice(None), rows), binned(self.part(box), factor))

        self.workspace.map_slabs(bin_rows, shape, SLAB_SAMPLES // factor**2)
        self._binned = {factor: values}

    def part(self, box: Box, factor: int = 1) -> np.ndarray:
        """The colours in a box, at a binning that was prepared."""
        if factor > 1:
            return read(self._binned[factor], (slice(None), *box))
        return ((self._stored(box) - self._black) / self._span).astype(np.float32, copy=False)

    def store(self, change: np.ndarray, factor: int) -> None:
        """Write the picture with a change that was found at this binning."""

        def store_rows(rows: slice) -> None:
            box = rows, slice(0, self.shape()[1])
            colours = self._stored(box) + self._span * enlarged(change, factor, box, smooth=False)
            for plane, colour in zip(self._planes, colours, strict=True):
                plane.store(rows, colour, replaced=Flag.SATURATED)

        self.workspace.map_slabs(store_rows, self.shape(), 2 * SLAB_SAMPLES)

    def _stored(self, box: Box) -> np.ndarray:
        if not self._hides_lights:
            return np.array([plane.with_lights(box, self._dtype) for plane in self._planes])
        colours, white = np.array([plane.load(box, self._dtype) for plane in self._planes]), self._planes[0].data_range
        add_patches(colours, box, self._patches)
        colours = colours.clip(None, white if self._patches else np.inf)
        return from_light(colours, white) if self._planes[0].in_light else colours


class LampPictures:
    """A frame without its clipped lamps, and with only those restored, at one binning."""

    def __init__(
        self, frame: list[Plane], channel: Channel, workspace: Workspace, lamps: Sequence[Patch], factor: int = 1
    ) -> None:
        taken_out, put_back = [(lamp.box, lamp.before) for lamp in lamps], [(lamp.box, lamp.after) for lamp in lamps]
        self._pictures = [
            Photograph(frame, channel, workspace, hides_lights=True, patches=added)
            for added in (taken_out, taken_out + put_back)
        ]
        self._boxes, self._factor = [lamp.box for lamp in lamps if lamp.after.any()], factor
        for picture in self._pictures if self._boxes else ():
            picture.prepare(factor)

    def part(self, box: Box) -> Lamps | None:
        """Both in a box of binned pixels. None if no lamp is near it."""
        whole = tuple(slice(self._factor * run.start, self._factor * run.stop) for run in box)
        if not any(overlap(whole, place) for place in self._boxes):
            return None
        return Lamps(*(picture.part(box, self._factor) for picture in self._pictures))
