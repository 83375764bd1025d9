"""Leica's LIF. The library liffile finds its images, and their pixels are mapped by the steps that the XML states."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from deblur_cli.formats.image_file import Changes, ChannelLabel, ImageFile
from deblur_cli.formats.microscopes.stacks import Stack, in_usual_order, mapped_piece, stack_file, white_of
from deblur_cli.formats.optics import immersion_index, modality_of, positive, recorded_optics

_COLOURS = {
    "red": "FF0000",
    "green": "00FF00",
    "blue": "0000FF",
    "cyan": "00FFFF",
    "magenta": "FF00FF",
    "yellow": "FFFF00",
}
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T", "10": "M"}  # by DimID
_OTHER_LETTERS = "EHRVAB"  # for spectral and other axes
_RGB_TAGS = ["1", "2", "3"]
_DESCRIPTION = "./Data/Image/ImageDescription"


def read_lif(path: Path, opened: ExitStack) -> ImageFile:
    """The images of a Leica file. Those that are no pictures are noted as dropped."""
    file, changes, stacks = opened.enter_context(liffile.LifFile(path)), Changes(), []
    whole = np.memmap(path, np.uint8, "r")
    for image in file.images:
        axes = {} if image.is_flim else _axes(image.xml_element)
        if "X" not in axes or not axes.keys() & {"Y", "Z"}:
            changes.dropped.append(f"the image {image.name}, which is no picture")
        elif (block := image.memory_block).offset + block.size > len(whole):
            raise ValueError("it is cut short")
        else:
            stacks.append(_stack(image, axes, whole[block.offset : block.offset + block.size], changes))
    return stack_file("lif", stacks, changes)


def _axes(element: Element) -> dict[str, Element]:
    """The descriptions of the axes that are not of length 1, by letter, and the slowest first."""
    found, spare = element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription"), iter(_OTHER_LETTERS)
    found.sort(key=lambda axis: -int(axis.attrib["BytesInc"]))
    return {
        _LETTERS.get(axis.attrib["DimID"]) or next(spare): axis for axis in found if axis.get("NumberOfElements") != "1"
    }


def _stack(image: Any, axes: dict[str, Element], block: np.ndarray, changes: Changes) -> Stack:
    """One image, mapped from its block of the file by the strides that its XML gives."""
    if is_upright := "Y" not in axes:
        axes = {letter.replace("Z", "Y"): axis for letter, axis in axes.items()}
        changes.converted.append(f"the XZ scan {image.name} to a plane, with its depth as Y")
    sizes = {letter: int(axis.attrib["NumberOfElements"]) for letter, axis in axes.items()}
    strides, channels = [int(axis.attrib["BytesInc"]) for axis in axes.values()], _channels(image.xml_element)

    def mapped(sample: Element) -> np.ndarray:
        try:
            return np.ndarray(tuple(sizes.values()), image.dtype, block, int(sample.attrib["BytesInc"]), strides)
        except (TypeError, ValueError):
            raise ValueError(f"its image {image.name} claims more pixels than it stores") from None

    pieces = [[mapped_piece(mapped(sample), "".join(axes)) for sample in channel] for channel in channels if len(block)]
    lengths = {letter: float(axes[letter].attrib["Length"]) for letter in "XYZ" if letter in axes}
    return Stack(
        in_usual_order(sizes | {"C": len(pieces), "S": len(channels[0])}),
        image.dtype,
        lambda runs: np.stack([piece(runs) for piece in pieces[runs["C"].start]], -1),
        voxel={letter: 1e6 * length / (sizes[letter] - 1) for letter, length in lengths.items()},
        optics=_optics(image.xml_element, len(channels), "XZ scan" if is_upright else None),
        labels=[ChannelLabel.of_hex("", _COLOURS.get(channel[0].get("LUTName", "").lower())) for channel in channels],
        name=image.name,
        white=white_of(
            max(int(sample.get("Resolution", 0)) for channel in channels for sample in channel), image.dtype
        ),
    )


def _channels(element: Element) -> list[list[Element]]:
    """Each channel's samples: one, or red, green and blue."""
    samples = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    samples.sort(key=lambda sample: int(sample.attrib["BytesInc"]))
    triples = [
        sorted(samples[at : at + 3], key=lambda sample: sample.get("ChannelTag", ""))
        for at in range(0, len(samples), 3)
    ]
    is_colour = all([sample.get("ChannelTag") for sample in triple] == _RGB_TAGS for triple in triples)
    return triples if is_colour else [[sample] for sample in samples]


def _optics(element: Element, count: int, modality: str | None) -> list[dict[str, Any]]:
    """The emission is the middle of each detector's band. It is unknown unless one is active for each channel."""
    confocal = element.find(".//ATLConfocalSettingDefinition")
    setting = next(element.iter("ATLCameraSettingDefinition"), Element("")) if confocal is None else confocal
    active = {detector.get("Channel") for detector in setting.iter("Detector") if detector.get("IsActive") == "1"}
    bands = [band for band in setting.iter("MultiBand") if band.get("Channel") in active]
    emissions = [sum(positive(band.get(end)) or 0 for end in ("LeftWorld", "RightWorld")) / 2 for band in bands]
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
