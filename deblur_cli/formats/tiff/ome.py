"""Reading OME-XML: which page holds which plane, the size of a voxel, and the bits in use.

The document is cut down to the planes of this one file, so that a result never leads a reader to its input.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from deblur_cli.formats.image_file import MICROMETRES, Calibration, Changes, ChannelLabel
from deblur_cli.formats.optics import immersion_index, modality_of, positive, recorded_optics

Place = tuple[int, ...]  # a plane's index along each axis but Y and X, slowest first


class OmeImage(NamedTuple):
    pixels: Element
    axes: str  # three letters, slowest first
    sizes: tuple[int, ...]  # in planes
    pages: list[int]  # for each plane in turn
    optics: Sequence[Mapping[str, Any]] = ()

    @property
    def calibration(self) -> Calibration | None:
        size = {axis: n for axis in "XYZ" if (n := length(self.pixels, f"PhysicalSize{axis}", "um"))}
        return Calibration(size, "um") if {"X", "Y"} <= size.keys() else None

    @property
    def significant_bits(self) -> int:
        """The stated number of bits in use, or 0."""
        stated = self.pixels.get("SignificantBits", "")
        return int(stated) if stated.isdecimal() else 0


class OmeDocument(NamedTuple):
    root: Element
    images: list[OmeImage]


def parse(text: str | bytes) -> Element | None:
    """The root, if the text is OME-XML."""
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError):
        return None
    return root if root.tag.rpartition("}")[2] == "OME" else None


def length(element: Element, name: str, usual_unit: str) -> float | None:
    """An attribute in micrometres."""
    try:
        value = abs(float(element.attrib[name])) * MICROMETRES[element.get(f"{name}Unit", usual_unit).lower()]
    except (KeyError, ValueError):
        return None
    return value if math.isfinite(value) else None


def read_document(root: Element, path: Path, page_count: int, changes: Changes) -> OmeDocument | None:
    """The OME document, or None if it does not describe these pages."""
    file_uuid = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        name = Path(pointer.get("MetadataFile", "")).name
        if (companion := _companion(path.parent / name)) is None:
            return None
        root = companion
        changes.converted.append(f"the OME-XML of {name} copied into the result")
    names = {uuid.get("FileName") for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}

    def is_here(data: Element) -> bool:
        uuid = data.find("{*}UUID")
        if uuid is None or (file_uuid and (uuid.text or "").strip() == file_uuid):
            return True
        # The only file that is named, where nothing says which this is, was renamed.
        return uuid.get("FileName", "").lower() == path.name.lower() or (len(names) == 1 and pointer is None)

    images, absent = [], []
    for image in root.findall("{*}Image"):
        pixels = image.find("{*}Pixels")
        try:
            found = (
                None
                if pixels is None
                else _image(pixels, filter(is_here, pixels.findall("{*}TiffData")), page_count, changes)
            )
        except (KeyError, ValueError):
            return None
        if found:
            images.append(found._replace(optics=optics_of(image, root)))
        else:
            absent.append(image)
    if absent and images:
        _remove_images(root, absent)
        changes.dropped.append("the OME-XML of images that are in other files")
    return OmeDocument(root, images) if images else None


def optics_of(image: Element, root: Element) -> list[dict[str, Any]]:
    """The optics that OME-XML records for each channel of an image."""
    objectives, blank = (
        {objective.get("ID"): objective for objective in root.iterfind("{*}Instrument/{*}Objective")},
        Element(""),
    )
    settings = next(image.iterfind("{*}ObjectiveSettings"), blank)
    objective = objectives.get(settings.get("ID"), next(iter(objectives.values())) if len(objectives) == 1 else blank)
    medium = immersion_index(settings.get("Medium")) or immersion_index(objective.get("Immersion"))
    found = []
    for channel in image.findall("{*}Pixels/{*}Channel") or [blank]:
        emission, excitation = (length(channel, f"{kind}Wavelength", "nm") or 0 for kind in ("Emission", "Excitation"))
        optics = recorded_optics(
            na=objective.get("LensNA"),
            index=positive(settings.get("RefractiveIndex")) or medium,
            emission=1000 * emission,
            excitation=1000 * excitation,
            modality=modality_of(channel.get("AcquisitionMode"), channel.get("IlluminationType")),
            pinhole_size=length(channel, "PinholeSize", "um"),
            magnification=objective.get("NominalMagnification") or objective.get("CalibratedMagnification"),
        )
        found.append(optics)
    return found


def labels_of(pixels: Element) -> list[ChannelLabel]:
    """A colour is red, green, blue and alpha, as one signed number."""
    channels = [(channel.get("Name", ""), channel.get("Color", "")) for channel in pixels.findall("{*}Channel")]
    colours = (
        f"{int(text) % (1 << 32) >> 8:06x}" if text.removeprefix("-").isdecimal() else None for _, text in channels
    )
    return [ChannelLabel.of_hex(name, colour) for (name, _), colour in zip(channels, colours, strict=True)]


def _companion(path: Path) -> Element | None:
    import tifffile

    try:
        if path.suffix.lower() not in (".tif", ".tiff", ".btf"):
            return parse(path.read_bytes())
        with tifffile.TiffFile(path) as tiff:
            return parse(tiff.pages.first.description)
    except (OSError, tifffile.TiffFileError):
        return None


def _image(pixels: Element, local: Iterator[Element], page_count: int, changes: Changes) -> OmeImage | None:
    """The page of each plane of an OME image, or None if this file holds none of them."""
    axes, channels = pixels.attrib["DimensionOrder"][:1:-1], pixels.findall("{*}Channel")
    samples = int(channels[0].get("SamplesPerPixel", 1)) if channels else 1
    sizes = [max(int(pixels.attrib[f"Size{axis}"]) // (samples if axis == "C" else 1), 1) for axis in axes]
    pages: dict[Place, int] = {}
    for data in local:
        first, page = [int(data.get(f"First{axis}", 0)) for axis in axes], int(data.get("IFD", 0))
        count = int(data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else page_count)))
        pages |= zip(islice(_places_from(first, sizes), count), range(page, page_count), strict=False)
    if not pages:
        return None
    present = [sorted({place[at] for place in pages}) for at in range(len(axes))]
    if math.prod(map(len, present)) != len(pages):
        raise ValueError("the planes make no whole stack")
    if list(map(len, present)) != sizes:
        _keep_only(pixels, dict(zip(axes, present, strict=True)), samples)
        changes.converted.append("the OME-XML cut down to the planes that are in this file")
    return OmeImage(pixels, axes, tuple(map(len, present)), [pages[place] for place in product(*present)])


def _places_from(first: list[int], sizes: list[int]) -> Iterator[Place]:
    if any(not 0 <= at < n for at, n in zip(first, sizes, strict=True)):
        return
    for flat in range((first[0] * sizes[1] + first[1]) * sizes[2] + first[2], math.prod(sizes)):
        yield flat // (sizes[1] * sizes[2]), flat // sizes[2] % sizes[1], flat % sizes[2]


def _keep_only(pixels: Element, present: dict[str, list[int]], samples: int) -> None:
    numbers = {axis: {old: new for new, old in enumerate(kept)} for axis, kept in present.items()}
    gone = {channel for number, channel in enumerate(pixels.findall("{*}Channel")) if number not in numbers["C"]}
    for plane in pixels.findall("{*}Plane"):
        for axis, renumbered in numbers.items():
            if (new := renumbered.get(int(plane.get(f"The{axis}", 0)))) is None:
                gone.add(plane)
            plane.set(f"The{axis}", str(new))
    pixels[:] = [child for child in pixels if child not in gone]
    for axis, kept in present.items():
        pixels.set(f"Size{axis}", str(len(kept) * (samples if axis == "C" else 1)))


def _remove_images(root: Element, images: list[Element]) -> None:
    gone, names = set(images), {image.get("ID") for image in images}
    for parent in list(root.iter()):
        parent[:] = [
            child
            for child in parent
            if child not in gone and not (child.tag.endswith("ImageRef") and child.get("ID") in names)
        ]
