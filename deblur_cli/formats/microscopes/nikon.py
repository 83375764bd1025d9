"""Nikon's ND2, through the library nd2."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from deblur_cli.formats.image_file import ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import Stack, in_usual_order, stack_file, white_of
from deblur_cli.formats.optics import modality_of, recorded_optics

_FRAME_CHUNK = b"ImageDataSeq|"
_FRAME_HEADER = 4096  # bytes


def read_nd2(path: Path, opened: ExitStack) -> ImageFile:
    """The stacks of a Nikon file."""
    file = opened.enter_context(nd2.ND2File(path))
    sizes = in_usual_order(file.sizes)
    loops = {axis: length for axis, length in file.sizes.items() if axis not in "CYXS"}  # the slowest first

    def piece(runs: dict[str, slice]) -> np.ndarray:
        number = np.ravel_multi_index([runs[axis].start for axis in loops], tuple(loops.values())) if loops else 0
        frame = file.read_frame(int(number))
        return np.array(frame[runs["C"].start] if "C" in runs else frame)

    recorded = None
    if not file.is_legacy:
        numbers = (at for at in _stored_frames(file, path) if at < math.prod(loops.values()))
        places = (
            dict(zip(loops, map(int, np.unravel_index(at, tuple(loops.values()))), strict=True)) for at in numbers
        )
        recorded = {
            tuple(place.get(axis, channel) for axis in sizes if axis not in "YXS")
            for place in places
            for channel in range(sizes.get("C", 1))
        }
    channels = file.metadata.channels or []
    is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    stack = Stack(
        sizes,
        file.dtype,
        piece,
        voxel={axis: step for axis, step, known in zip("XYZ", file.voxel_size(), is_calibrated, strict=True) if known},
        optics=optics_of(channels),
        labels=[ChannelLabel(channel.channel.name, tuple(channel.channel.color[:3])) for channel in channels],
        recorded=recorded,
        white=white_of(file.attributes.bitsPerComponentSignificant, file.dtype),
        is_blue_first=sizes.get("S") == 3 and not file.is_legacy,
    )
    return stack_file("nd2", [stack])


def _stored_frames(file: Any, path: Path) -> list[int]:
    """The numbers of the frames that were written. The library would give zeros for any other, or for a cut one."""
    attributes, length = file.attributes, path.stat().st_size
    # The library has no public way to tell which frames there are.
    chunks = {name: place for name, place in file._rdr.chunkmap.items() if name.startswith(_FRAME_CHUNK)}
    row = attributes.widthPx * attributes.componentCount * file.dtype.itemsize
    least = 0 if attributes.compressionType == "lossless" else attributes.heightPx * max(row, attributes.widthBytes)
    if any(offset + _FRAME_HEADER + least > length for offset, _ in chunks.values()):
        raise ValueError("it claims more pixels than it stores")
    return [int(name[len(_FRAME_CHUNK) : -1]) for name in chunks]


def optics_of(channels: list[Any]) -> list[dict[str, Any]]:
    """The optics that the file records for each channel."""
    # Some files give every channel the first one's laser.
    has_own_laser = len(channels) == 1 or len({channel.channel.excitationLambdaNm for channel in channels}) > 1
    return [
        recorded_optics(
            na=channel.microscope.objectiveNumericalAperture,
            index=channel.microscope.immersionRefractiveIndex,
            emission=channel.channel.emissionLambdaNm,
            excitation=has_own_laser and channel.channel.excitationLambdaNm,
            modality=modality_of(*channel.microscope.modalityFlags),
            pinhole_size=channel.microscope.pinholeDiameterUm,
            magnification=channel.microscope.objectiveMagnification,
        )
        for channel in channels
    ]
