"""The part of a channel that a plot shows: the middle of its middle frame, at full resolution."""

from dataclasses import dataclass

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.spectrum import Sink
from deblur_cli.arrays.workspace import release


@dataclass(frozen=True)
class Window:
    """Its arrays are rows by columns by colours, in the source's grey levels."""

    planes: list[Plane]
    index: tuple[slice, ...]

    @classmethod
    def of(cls, channel: Channel, side: int = 256) -> "Window":
        sides = [side if axis >= len(channel.shape) - 2 else 1 for axis in range(len(channel.shape))]
        starts = [max(0, (n + 1 - most) // 2) for n, most in zip(channel.shape, sides, strict=True)]
        index = tuple(slice(at, min(at + most, n)) for at, most, n in zip(starts, sides, channel.shape, strict=True))
        return cls(channel.frames[len(channel.frames) // 2], index)

    @property
    def is_cropped(self) -> bool:
        return any(
            run.stop - run.start < n for run, n in zip(self.index[-2:], self.planes[0].source.shape[-2:], strict=True)
        )

    def source(self) -> np.ndarray:
        return self._cut([plane.source for plane in self.planes])

    def target(self) -> np.ndarray:
        return self._cut([plane.target for plane in self.planes]) / self.planes[0].scale

    def hidden(self) -> np.ndarray:
        """Where the pixels are not picture."""
        return np.asarray(self.planes[0].hidden(self.index).reshape(self.empty().shape[:2]))

    def _cut(self, arrays: list[np.ndarray]) -> np.ndarray:
        out = self.empty()
        for colour, array in enumerate(arrays):
            out[..., colour] = array[self.index].reshape(out.shape[:2])
            release(array)
        if (nodata := self.planes[0].nodata) is not None:
            out[out == nodata] = np.nan
        return out

    def empty(self) -> np.ndarray:
        sides = [1, *(run.stop - run.start for run in self.index)][-2:]
        return np.zeros((*sides, len(self.planes)))

    def sink(self, out: np.ndarray) -> Sink:
        """Collects this window of one plane into `out`, which is rows by columns."""
        wanted, shaped = self.index[0], out.reshape([run.stop - run.start for run in self.index])

        def collect(rows: slice, values: np.ndarray) -> None:
            start, stop = max(rows.start, wanted.start), min(rows.stop, wanted.stop)
            if start < stop:
                part = values[(slice(start - rows.start, stop - rows.start), *self.index[1:])]
                shaped[start - wanted.start : stop - wanted.start] = part

        return collect
