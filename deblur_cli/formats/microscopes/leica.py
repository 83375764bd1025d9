"""Leica's LIF, through the library liffile."""

from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from deblur_cli.formats.image_file import Changes, ChannelLabel, ImageFile, Series
from deblur_cli.formats.microscopes.stacks import Piece, in_usual_order, mapped_piece, stack_file, stack_series
from deblur_cli.formats.optics import immersion_index, modality_of, positive, recorded_optics

_COLOURS = {
    "red": "FF0000",
    "green": "00FF00",
    "blue": "0000FF",
    "cyan": "00FFFF",
    "magenta": "FF00FF",
    "yellow": "FFFF00",
}
_OTHER_LETTERS = "EHRVAB"  # for spectral and other axes, whose names are no single letters


def read_lif(path: Path, opened: ExitStack) -> ImageFile:
    file, changes = opened.enter_context(liffile.LifFile(path)), Changes()
    images = [one for one in file.images if not one.is_flim and "X" in one.sizes and one.sizes.keys() & {"Y", "Z"}]
    changes.dropped += [f"the image {one.name}, which is no picture" for one in file.images if one not in images]
    for block in (one.memory_block for one in images):
        if block.offset + block.size > path.stat().st_size:
            raise ValueError("it is cut short")
    return stack_file("lif", [_series(one, changes) for one in images], changes)


def _series(image: Any, changes: Changes) -> Series:
    spare, is_upright = iter(_OTHER_LETTERS), "Y" not in image.sizes
    letters = {name: name if name in tuple("TMCZYXS") else next(spare) for name in image.sizes}
    if is_upright:
        letters["Z"] = "Y"
        changes.converted.append(f"the XZ scan {image.name} to a plane, with its depth as Y")
    axes, steps = "".join(letters.values()), {name: np.diff(image.coords.get(name, ())[:2]) for name in "XYZ"}

    @cache
    def mapped() -> Piece:
        return mapped_piece(image.asarray(out="memmap"), axes)

    colours = [one.get("LUTName", "").lower() for one in image.xml_element.iter("ChannelDescription")]
    return stack_series(
        in_usual_order(dict(zip(axes, image.shape, strict=True))),
        image.dtype,
        lambda runs: mapped()(runs),
        voxel={letters[name]: 1e6 * float(step[0]) for name, step in steps.items() if len(step)},
        optics=_optics(image.xml_element, image.sizes.get("C", 1), "XZ scan" if is_upright else None),
        labels=[ChannelLabel.of_hex("", _COLOURS.get(one)) for one in colours],
        name=image.name,
    )


def _optics(element: Element, count: int, modality: str | None) -> list[dict[str, Any]]:
    """The emission is the middle of each detector's band. It is unknown unless one is active for each channel."""
    confocal = element.find(".//ATLConfocalSettingDefinition")
    setting = next(element.iter("ATLCameraSettingDefinition"), Element("")) if confocal is None else confocal
    active = {one.get("Channel") for one in setting.iter("Detector") if one.get("IsActive") == "1"}
    bands = [one for one in setting.iter("MultiBand") if one.get("Channel") in active]
    emissions = [sum(positive(one.get(end)) or 0 for end in ("LeftWorld", "RightWorld")) / 2 for one in bands]
    units, assumed = (
        positive(setting.get(key)) for key in ("PinholeAiry", "EmissionWavelengthForPinholeAiryCalculation")
    )
    is_sted = setting.get("IsSTEDActive") == "1"
    return [
        recorded_optics(
            na=setting.get("NumericalAperture"),
            index=setting.get("RefractionIndex") or immersion_index(setting.get("Immersion")),
            magnification=setting.get("Magnification"),
            emission=emission,
            modality=modality or modality_of("STED" if is_sted else setting.tag),
            airy_units=units * assumed / emission if units and assumed and emission else units,
        )
        for emission in (emissions if len(emissions) == count else [0.0] * count)
    ]
