"""What the readers share: a series that is filled piece by piece, so that no stack is held whole."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from deblur_cli.arrays.image import Layout
from deblur_cli.arrays.mapped import read as read_mapped
from deblur_cli.arrays.mapped import write
from deblur_cli.arrays.plane import type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.formats.image_file import Calibration, Changes, ChannelLabel, ImageFile, Metadata, Series
from deblur_cli.formats.optics import positive

Piece = Callable[[dict[str, slice]], np.ndarray]  # from a run along each axis, to its pixels in the axes' order
_FINEST = 1e-4  # micrometres: a smaller step is a dummy
_PIECE_SAMPLES = 1 << 22


def stack_series(
    sizes: Mapping[str, int],
    dtype: np.dtype,
    piece: Piece,
    *,
    voxel: Mapping[str, Any],
    chunks: Mapping[str, int] | None = None,
    optics: Sequence[Mapping[str, Any]] = (),
    labels: Sequence[ChannelLabel] = (),
    name: str = "",
) -> Series:
    """A series with the axes of `sizes`, less those of length 1. Pieces are whole planes, or follow the `chunks`."""
    if dtype.kind not in "uif":
        raise ValueError(f"its pixels are {dtype.name}")
    dtype, kept = dtype.newbyteorder("="), {axis: n for axis, n in sizes.items() if n > 1 or axis in "YX"}
    steps = {axis: n if axis in "YXS" else 1 for axis, n in sizes.items()} | dict(chunks or {}) | {"X": sizes["X"]}
    steps["Y"] *= max(_PIECE_SAMPLES // math.prod(steps.values()), 1)

    def read(workspace: Workspace) -> np.ndarray:
        pixels = workspace.allocate(tuple(kept.values()), dtype)
        for starts in product(*(range(0, n, steps[axis]) for axis, n in sizes.items())):
            runs = {axis: slice(at, min(at + steps[axis], sizes[axis])) for axis, at in zip(sizes, starts, strict=True)}
            place = pixels[tuple(runs[axis] for axis in kept)]
            write(place, ..., np.reshape(piece(runs), place.shape))
        return pixels

    is_rgb = kept.get("S") == 3
    size = {
        axis: step for axis in "XYZ" if axis in kept and (step := positive(abs(voxel.get(axis) or 0)) or 0) > _FINEST
    }
    return Series(
        tuple(kept.values()),
        dtype,
        Layout("".join(kept), type_range(dtype), colours=3 if is_rgb else 1),
        "rgb" if is_rgb else "grey",
        read,
        3 * math.prod(min(steps[axis], n) for axis, n in sizes.items()) * dtype.itemsize,
        Calibration(size, "um") if {"X", "Y"} <= size.keys() else None,
        optics=optics,
        labels=labels,
        name=name,
    )


def mapped_piece(pixels: np.ndarray, axes: str) -> Piece:
    """The pieces of an array that is mapped from its file with these axes, in any order."""

    def piece(runs: dict[str, slice]) -> np.ndarray:
        return read_mapped(pixels[tuple(runs[axis] for axis in axes)].transpose([axes.index(axis) for axis in runs]))

    return piece


def in_usual_order(sizes: Mapping[str, int]) -> dict[str, int]:
    """The sizes in this order: positions and other axes, time, channel, depth, and the plane."""
    return dict(sorted(sizes.items(), key=lambda item: "TCZYXS".find(item[0])))


def stack_file(kind: str, series: list[Series], changes: Changes | None = None) -> ImageFile:
    others = f"the {kind.upper()} metadata beside voxels, optics and channels, such as times and stage positions"
    return ImageFile(kind, series, Metadata(native_only=[others]), changes or Changes())
