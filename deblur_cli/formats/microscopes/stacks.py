"""What the readers of stacks share. Each describes its arrays as they are stored, and their quirks are mended here."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from typing import Any

import numpy as np

from deblur_cli.formats.image_file import Calibration, Changes, ChannelLabel, ImageFile, Metadata, Series
from deblur_cli.formats.optics import positive
from deblur_cli.image.image import Layout
from deblur_cli.image.mapped import read as read_mapped
from deblur_cli.image.mapped import write
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace

Piece = Callable[[dict[str, slice]], np.ndarray]  # from a run along each axis, to its pixels in the axes' order
Place = tuple[int, ...]  # of a plane, along each axis but Y, X and S
_FINEST = 1e-4  # micrometres: a smaller step is a dummy
_PIECE_SAMPLES = 1 << 22


@dataclass(frozen=True)
class Stack:
    """One array of a file. It is read piece by piece, so that it is never held whole."""

    sizes: Mapping[str, int]  # by axis letter, as the file claims them
    dtype: np.dtype
    piece: Piece
    voxel: Mapping[str, Any]  # micrometres
    chunks: Mapping[str, int] = field(default_factory=dict)  # without them, pieces are whole planes
    optics: Sequence[Mapping[str, Any]] = ()
    labels: Sequence[ChannelLabel] = ()
    name: str = ""
    recorded: Set[Place] | None = None  # the planes that the file really holds, if some may be absent
    is_blue_first: bool = False
    white: float | None = None
    bare_steps: Mapping[str, float] = field(default_factory=dict)


def stack_file(kind: str, stacks: Sequence[Stack], changes: Changes | None = None) -> ImageFile:
    changes = changes or Changes()
    series = [_series(part) for stack in stacks for part in _recorded_parts(stack, changes)]
    others = f"the {kind.upper()} metadata beside voxels, optics and channels, such as times and stage positions"
    return ImageFile(kind, series, Metadata(native_only=[others]), changes)


def mapped_piece(pixels: np.ndarray, axes: str) -> Piece:
    """The pieces of an array that is mapped from its file with these axes, in any order."""

    def piece(runs: dict[str, slice]) -> np.ndarray:
        order = [axes.index(axis) for axis in runs if axis in axes]
        return read_mapped(pixels[tuple(runs[axis] for axis in axes)].transpose(order))

    return piece


def white_of(bits: Any, dtype: np.dtype) -> float | None:
    """The value of white for a detector of so many bits, or None if that is not known or the type cannot hold it."""
    count = positive(bits)
    return 2**count - 1 if count and dtype.kind == "u" and count <= 8 * dtype.itemsize else None


def in_usual_order(sizes: Mapping[str, int]) -> dict[str, int]:
    """The sizes in this order: positions and other axes, time, channel, depth, and the plane."""
    return dict(sorted(sizes.items(), key=lambda item: "TCZYXS".find(item[0])))


def _recorded_parts(stack: Stack, changes: Changes) -> Iterator[Stack]:
    """Yield the stack, or else the whole stacks that its recorded planes make. An absent plane is never read."""
    leading = {axis: length for axis, length in stack.sizes.items() if axis not in "YXS"}
    claimed, whose = math.prod(leading.values()), f" of {stack.name}" if stack.name else ""
    if min(stack.sizes.values()) < 1 or stack.recorded == set():
        changes.dropped.append(f"the empty image {stack.name}".strip())
    elif stack.recorded is None or len(stack.recorded) == claimed:
        yield stack
    else:
        boxes = _whole_boxes(stack.recorded, list(leading))
        images = f" They make {len(boxes)} images." if len(boxes) > 1 else ""
        changes.notes.append(
            f"Only {len(stack.recorded)} of the {claimed} planes{whose} were recorded, and only those are used.{images}"
        )
        yield from (_part(stack, dict(zip(leading, box, strict=True))) for box in boxes)


def _whole_boxes(places: Set[Place], axes: list[str]) -> list[list[list[int]]]:
    """Boxes that together hold just these places. Each has a list of indices for each axis, with no gap in depth."""
    if not axes:
        return [[]]
    alike: dict[tuple[frozenset[Place], int], list[int]] = {}
    for rank, (index, group) in enumerate(groupby(sorted(places), lambda place: place[0])):
        gaps_before = index - rank if axes[0] == "Z" else 0
        alike.setdefault((frozenset(place[1:] for place in group), gaps_before), []).append(index)
    return [[indices, *box] for (rest, _), indices in alike.items() for box in _whole_boxes(rest, axes[1:])]


def _part(stack: Stack, indices: dict[str, list[int]]) -> Stack:
    """The stack with only these indices along each named axis."""

    def piece(runs: dict[str, slice]) -> np.ndarray:
        starts = {axis: chosen[runs[axis].start] for axis, chosen in indices.items()}
        return stack.piece(
            runs | {axis: slice(at, at + runs[axis].stop - runs[axis].start) for axis, at in starts.items()}
        )

    def of_its_channels(values: Sequence[Any]) -> list[Any]:
        return [values[at] for at in indices.get("C", [0]) if at < len(values)]

    cut = (
        f"{axis}{chosen[0] + 1}-{chosen[-1] + 1}" for axis, chosen in indices.items() if len(chosen) < stack.sizes[axis]
    )
    return replace(
        stack,
        sizes={**stack.sizes, **{axis: len(chosen) for axis, chosen in indices.items()}},
        piece=piece,
        optics=of_its_channels(stack.optics),
        labels=of_its_channels(stack.labels),
        name=" ".join([stack.name, *cut]).strip(),
    )


def _series(stack: Stack) -> Series:
    """The series with the stack's axes, less those of length 1."""
    if stack.dtype.kind not in "uif":
        raise ValueError(f"its pixels are {stack.dtype.name}")
    sizes, dtype = stack.sizes, stack.dtype.newbyteorder("=")
    kept = {axis: length for axis, length in sizes.items() if length > 1 or axis in "YX"}
    steps = {axis: length if axis in "YXS" else 1 for axis, length in sizes.items()}
    steps |= {**stack.chunks, "X": sizes["X"]}
    steps["Y"] *= max(_PIECE_SAMPLES // math.prod(steps.values()), 1)

    def read(workspace: Workspace) -> np.ndarray:
        pixels = workspace.allocate(tuple(kept.values()), dtype)
        for starts in product(*(range(0, length, steps[axis]) for axis, length in sizes.items())):
            runs = {axis: slice(at, min(at + steps[axis], sizes[axis])) for axis, at in zip(sizes, starts, strict=True)}
            place = pixels[tuple(runs[axis] for axis in kept)]
            values = np.reshape(stack.piece(runs), place.shape)
            write(place, ..., values[..., ::-1] if stack.is_blue_first else values)
        return pixels

    is_rgb = kept.get("S") == 3
    lengths = {axis: positive(abs(stack.voxel.get(axis) or 0)) or 0 for axis in "XYZ" if axis in kept}
    size = {axis: length for axis, length in lengths.items() if length > _FINEST}
    # A chunk is decoded whole, however little of it lies inside the array.
    decoded = [
        -(-min(steps[axis], sizes[axis]) // stack.chunks.get(axis, 1)) * stack.chunks.get(axis, 1) for axis in sizes
    ]
    return Series(
        tuple(kept.values()),
        dtype,
        Layout("".join(kept), stack.white or type_range(dtype), colours=3 if is_rgb else 1),
        "rgb" if is_rgb else "grey",
        read,
        3 * math.prod(decoded) * dtype.itemsize,
        Calibration(size, "um") if {"X", "Y"} <= size.keys() else None,
        optics=stack.optics,
        labels=stack.labels,
        name=stack.name,
        bare_steps=stack.bare_steps,
    )
