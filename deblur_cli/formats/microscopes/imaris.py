"""Imaris files, which are HDF5, through the library h5py. Their arrays are padded to whole chunks."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from deblur_cli.formats.image_file import MICROMETRES, ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import Stack, stack_file
from deblur_cli.formats.optics import modality_of, positive, recorded_optics


def read_ims(path: Path, opened: ExitStack) -> ImageFile:
    """The finest level of an Imaris file."""
    file = opened.enter_context(h5py.File(path, "r"))
    level, image = file["DataSet/ResolutionLevel 0"], _texts(file, "DataSetInfo/Image")
    first = level["TimePoint 0/Channel 0/Data"]
    sizes = {"T": len(level), "C": len(level["TimePoint 0"])} | {axis: int(image[axis]) for axis in "ZYX"}
    if any(sizes[axis] > stored for axis, stored in zip("ZYX", first.shape, strict=True)):
        raise ValueError("it claims more pixels than it stores")
    plan = first.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(plan.get_filter(at)[0]) for at in range(plan.get_nfilters())):
        import hdf5plugin  # noqa: F401  # importing it gives HDF5 further filters, such as LZ4
    unit = MICROMETRES.get(image.get("Unit", "um").lower(), 0)
    extents = {
        axis: float(image.get(f"ExtMax{at}", 0)) - float(image.get(f"ExtMin{at}", 0)) for at, axis in enumerate("XYZ")
    }
    channels = [image | {"Name": ""} | _texts(file, f"DataSetInfo/Channel {number}") for number in range(sizes["C"])]

    def piece(runs: dict[str, slice]) -> np.ndarray:
        stack = level[f"TimePoint {runs['T'].start}/Channel {runs['C'].start}/Data"]
        return np.asarray(stack[runs["Z"], runs["Y"], runs["X"]])

    stored = [
        (time, channel)
        for time in range(sizes["T"])
        for channel in range(sizes["C"])
        if f"TimePoint {time}/Channel {channel}/Data" in level
    ]
    stack = Stack(
        sizes,
        first.dtype,
        piece,
        # Imaris gives an image with no calibration voxels of exactly 1.
        voxel={axis: unit * extent / sizes[axis] for axis, extent in extents.items() if extent != sizes[axis]},
        chunks=dict(zip("ZYX", first.chunks or (), strict=False)),
        optics=list(map(_optics, channels)),
        labels=list(map(_label, channels)),
        recorded=None
        if len(stored) == sizes["T"] * sizes["C"]
        else {(*place, depth) for place in stored for depth in range(sizes["Z"])},
    )
    return stack_file("ims", [stack])


def _texts(file: Any, group: str) -> dict[str, str]:
    """The group's attributes, which are stored as arrays of single letters."""
    attributes = file[group].attrs if group in file else {}
    return {
        name: np.asarray(value).tobytes().decode("utf-8", "replace").strip("\0 ") for name, value in attributes.items()
    }


def _optics(channel: dict[str, str]) -> dict[str, Any]:
    return recorded_optics(
        na=channel.get("NumericalAperture"),
        index=channel.get("RefractionIndexImmersion"),
        emission=channel.get("LSMEmissionWavelength", "").removesuffix("nm"),
        excitation=channel.get("LSMExcitationWavelength", "").removesuffix("nm"),
        modality=modality_of(channel.get("MicroscopeMode")),
    )


def _label(channel: dict[str, str]) -> ChannelLabel:
    colour = tuple(round(255 * min(positive(share) or 0, 1)) for share in channel.get("Color", "").split())
    return ChannelLabel(channel["Name"].removeprefix("(name not specified)"), colour if len(colour) == 3 else None)
