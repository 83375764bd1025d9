"""Zeiss's CZI, through the library pylibCZIrw. It joins the tiles of a mosaic into one plane."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from deblur_cli.formats.image_file import ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import in_usual_order, stack_file, stack_series
from deblur_cli.formats.optics import immersion_index, modality_of, positive, recorded_optics

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}


def read_czi(path: Path, opened: ExitStack) -> ImageFile:
    file = opened.enter_context(czi.open_czi(str(path)))
    spans = file.total_bounding_box
    kinds = list(file.pixel_types.values())
    root = ElementTree.fromstring(file.raw_metadata)
    if len({kind.startswith("Bgr") for kind in kinds}) > 1:
        raise ValueError("it mixes grey and colour channels")
    leading = {axis: stop - start for axis, (start, stop) in spans.items() if axis not in "XY"}
    samples = {"S": 3} if kinds[0].startswith("Bgr") else {}
    steps = {one.get("Id", ""): positive(one.findtext("Value")) for one in root.iterfind(".//Scaling/Items/Distance")}
    channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
    shown = root.findall(".//DisplaySetting/Channels/Channel")

    def piece(scene: int | None, box: Any, runs: dict[str, slice]) -> np.ndarray:
        plane = {axis: spans[axis][0] + runs[axis].start for axis in leading}
        return np.asarray(file.read(roi=tuple(box), plane=plane, scene=scene)[..., ::-1])

    boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
    series = [
        stack_series(
            in_usual_order(leading | {"Y": box.h, "X": box.w} | samples),
            np.result_type(*(_TYPES[kind] for kind in kinds)),
            partial(piece, scene, box),
            voxel={axis: 1e6 * metres for axis, metres in steps.items() if metres},
            optics=[_optics(root, one) for one in channels],
            labels=[_label(one, shown[at] if at < len(shown) else one) for at, one in enumerate(channels)],
            name=f"Scene {scene + 1}" if scene is not None and len(boxes) > 1 else "",
        )
        for scene, box in boxes.items()
    ]
    return stack_file("czi", series)


def _optics(root: Element, channel: Element) -> dict[str, Any]:
    used = root.find(".//ObjectiveSettings/ObjectiveRef")
    objectives = root.findall(".//Instrument/Objectives/Objective")
    named = [one for one in objectives if used is not None and one.get("Id") == used.get("Id")]
    objective = named[0] if named else objectives[0] if len(objectives) == 1 else Element("")
    return recorded_optics(
        na=objective.findtext("LensNA"),
        index=root.findtext(".//ObjectiveSettings/RefractiveIndex") or immersion_index(objective.findtext("Immersion")),
        emission=channel.findtext("EmissionWavelength"),
        excitation=channel.findtext("ExcitationWavelength"),
        modality=modality_of(*map(channel.findtext, ("AcquisitionMode", "ChannelType", "IlluminationType"))),
        magnification=objective.findtext("NominalMagnification"),
        airy_units=channel.findtext("PinholeSizeAiry"),
    )


def _label(channel: Element, shown: Element) -> ChannelLabel:
    return ChannelLabel.of_hex(channel.get("Name", ""), channel.findtext("Color") or shown.findtext("Color"))
