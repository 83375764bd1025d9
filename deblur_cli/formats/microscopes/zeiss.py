"""Zeiss's CZI, through the library pylibCZIrw. It joins the tiles of a mosaic into one plane."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from deblur_cli.formats.image_file import ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import Stack, in_usual_order, stack_file, white_of
from deblur_cli.formats.optics import immersion_index, modality_of, positive, recorded_optics

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}


def read_czi(path: Path, opened: ExitStack) -> ImageFile:
    """The scenes of a Zeiss file."""
    file = opened.enter_context(czi.open_czi(str(path)))
    root, tiles = ElementTree.fromstring(file.raw_metadata), _tiles(file)
    kinds = {place.get("C", 0): kind for place, kind in tiles}
    if len({kind.startswith("Bgr") for kind in kinds.values()}) > 1:
        raise ValueError("it mixes grey and colour channels")
    is_colour = any(kind.startswith("Bgr") for kind in kinds.values())
    axes = list(in_usual_order({axis: 1 for axis in file.total_bounding_box if axis not in "XY"}))
    steps = {
        distance.get("Id", ""): positive(distance.findtext("Value"))
        for distance in root.iterfind(".//Scaling/Items/Distance")
    }
    channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
    shown = root.findall(".//DisplaySetting/Channels/Channel")
    optics = [_optics(root, channel) for channel in channels]
    labels = [_label(channel, shown[at] if at < len(shown) else channel) for at, channel in enumerate(channels)]
    dtype = np.result_type(*(_TYPES[kind] for kind in kinds.values()))
    boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}

    def stack_of(scene: int | None, box: Any) -> Stack:
        places = np.array([[at.get(axis, 0) for axis in axes] for at, _ in tiles if scene in (None, at.get("S"))])
        firsts = dict(zip(axes, places.min(0).tolist(), strict=True))  # the indices need not start at 0
        sizes = dict(zip(axes, (np.ptp(places, 0) + 1).tolist(), strict=True)) | {"Y": box.h, "X": box.w}

        def piece(runs: dict[str, slice]) -> np.ndarray:
            plane = {axis: first + runs[axis].start for axis, first in firsts.items()}
            return np.asarray(file.read(roi=tuple(box), plane=plane, scene=scene, pixel_type=kinds[plane["C"]]))

        skipped = firsts["C"] if len(channels) > sizes["C"] else 0
        return Stack(
            sizes | ({"S": 3} if is_colour else {}),
            dtype,
            piece,
            voxel={axis: 1e6 * metres for axis, metres in steps.items() if metres},
            optics=optics[skipped:],
            labels=labels[skipped:],
            name=f"Scene {scene + 1}" if scene is not None and len(boxes) > 1 else "",
            recorded=set(map(tuple, (places - places.min(0)).tolist())),
            is_blue_first=is_colour,
            white=white_of(root.findtext(".//Information/Image/ComponentBitCount"), dtype),
        )

    return stack_file("czi", [stack_of(scene, box) for scene, box in boxes.items()])


def _tiles(file: Any) -> list[tuple[dict[str, int], str]]:
    """The indices and the pixel type of each tile that was recorded."""
    tiles = []

    def keep(_: int, tile: Any) -> bool:
        tiles.append((tile.coordinate.to_dict(), tile.pixelType.name))
        return True

    file.enumerate_subblocks(keep)
    return tiles


def _optics(root: Element, channel: Element) -> dict[str, Any]:
    """The optics that the file records for one channel."""
    used = root.find(".//ObjectiveSettings/ObjectiveRef")
    objectives = root.findall(".//Instrument/Objectives/Objective")
    named = [objective for objective in objectives if used is not None and objective.get("Id") == used.get("Id")]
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
