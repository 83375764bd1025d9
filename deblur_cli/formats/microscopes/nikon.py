"""Nikon's ND2, through the library nd2."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from deblur_cli.formats.image_file import ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import in_usual_order, stack_file, stack_series
from deblur_cli.formats.optics import modality_of, recorded_optics


def read_nd2(path: Path, opened: ExitStack) -> ImageFile:
    file = opened.enter_context(nd2.ND2File(path))
    sizes = in_usual_order(file.sizes)
    loops = [axis for axis in sizes if axis not in "CYXS"]
    frames = {tuple(place.get(axis, 0) for axis in loops): at for at, place in enumerate(file.loop_indices)}

    def piece(runs: dict[str, slice]) -> np.ndarray:
        frame = file.read_frame(frames[tuple(runs[axis].start for axis in loops)])
        return np.array(frame[runs["C"].start] if "C" in runs else frame)

    channels = file.metadata.channels or []
    is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    series = stack_series(
        sizes,
        file.dtype,
        piece,
        voxel={axis: step for axis, step, known in zip("XYZ", file.voxel_size(), is_calibrated, strict=True) if known},
        optics=optics_of(channels),
        labels=[ChannelLabel(one.channel.name, tuple(one.channel.color[:3])) for one in channels],
    )
    return stack_file("nd2", [series])


def optics_of(channels: list[Any]) -> list[dict[str, Any]]:
    # Some files give every channel the first one's laser.
    has_own_laser = len(channels) == 1 or len({one.channel.excitationLambdaNm for one in channels}) > 1
    return [
        recorded_optics(
            na=one.microscope.objectiveNumericalAperture,
            index=one.microscope.immersionRefractiveIndex,
            emission=one.channel.emissionLambdaNm,
            excitation=has_own_laser and one.channel.excitationLambdaNm,
            modality=modality_of(*one.microscope.modalityFlags),
            pinhole_size=one.microscope.pinholeDiameterUm,
            magnification=one.microscope.objectiveMagnification,
        )
        for one in channels
    ]
