"""The spectra of a channel's planes, kept or recomputed as the memory allows."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

from deblur_cli.image.channel import Channel
from deblur_cli.image.periodogram import Periodogram
from deblur_cli.image.plane import Plane
from deblur_cli.image.transforms import Gain, Sink, Spectrum
from deblur_cli.image.workspace import Workspace

Result = TypeVar("Result")
Transform = Callable[[Plane, Workspace], Spectrum]
SMALL_PLANE = 1 << 19  # below this, threads do better on a plane each


class Spectra:
    def __init__(self, channel: Channel, transform: Transform, workspace: Workspace) -> None:
        self.planes, self.transform, self.workspace = channel.planes, transform, workspace
        self.known_share = channel.known_share
        self.kept: dict[int, Spectrum] = {}

    @cached_property
    def periodogram(self) -> Periodogram:
        """The power of all planes, summed cell by cell."""
        # In batches, because a long stack's cells would add up to much memory.
        total: Periodogram | None = None
        for start in range(0, len(self.planes), 16):
            batch = range(start, min(start + 16, len(self.planes)))
            for periodogram in self._each(lambda _, spectrum: spectrum.periodogram(), batch, keep=True):
                total = periodogram if total is None else total + periodogram
        assert total is not None
        if not 0 < self.known_share < 1:
            return total
        # Stand-ins are smooth, and would dilute the power of scene and noise alike.
        energy = total.energy / self.known_share
        energy.flat[0] = total.energy.flat[0]
        return replace(total, energy=energy)

    def apply(self, gain: Gain, sink_for: Callable[[int], Sink] | None = None, *, keep: bool = False) -> None:
        """Filter each plane into its target, or into the sink that `sink_for` gives for its index."""

        def one_plane(index: int, spectrum: Spectrum) -> None:
            sink = sink_for(index) if sink_for else self.planes[index].store
            spectrum.apply(gain, sink, keep=keep)

        keep = keep and self.workspace.keep_spectra and not self.workspace.strip_bytes
        self._each(one_plane, range(len(self.planes)), keep=keep)

    def _each(self, work: Callable[[int, Spectrum], Result], indices: range, *, keep: bool) -> list[Result]:
        by_plane = len(self.planes) > 1 and self.planes[0].source.size < SMALL_PLANE
        single = self.workspace.single()
        outer, inner = (self.workspace, single) if by_plane else (single, self.workspace)

        def one_plane(index: int) -> Result:
            spectrum = self.kept.pop(index, None) or self.transform(self.planes[index], inner)
            if keep and self.workspace.keep_spectra:
                self.kept[index] = spectrum
            return work(index, spectrum)

        return outer.map(one_plane, indices)
