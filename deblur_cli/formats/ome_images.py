"""Any file's series as OME has them: images with at most time, channel and depth; and new OME-XML for those."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from deblur_cli.formats.image_file import ChannelLabel, ImageFile, Series
from deblur_cli.image.workspace import Workspace

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
PIXEL_TYPES = {"float32": "float", "float64": "double"}
MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "Airyscan": "LaserScanningConfocalMicroscopy",
    "twophoton": "MultiPhotonMicroscopy",
    "STED": "STED",
    "light sheet": "SPIM",
    "structured illumination": "StructuredIllumination",
    "transmitted light": "BrightField",
}
_UNNAMED_AXES = "QI"


def ome_images(content: ImageFile) -> list[Series]:
    """The main series, with an image for each position, tile or other place along an axis that OME lacks."""
    if len(content.series) > len(content.main_series):
        content.changes.dropped.append("the preview pages")
    return [image for series in content.main_series for image in _split(series)]


def _split(series: Series) -> Iterator[Series]:
    """Yield a series as images with OME's axes: one for each place along the axes that OME lacks."""
    axes = series.layout.axes
    unnamed = [at for at, axis in enumerate(axes) if axis in _UNNAMED_AXES]
    if unnamed and "Z" not in axes:  # a plain stack
        axes = f"{axes[: unnamed[-1]]}Z{axes[unnamed[-1] + 1 :]}"
    if "S" not in axes and series.colour == "rgb":  # three channels, which LSM calls RGB
        series = replace(series, colour="grey")
    others = [at for at, axis in enumerate(axes) if axis not in "TCZYXS"]
    ome_axes = [axes.index(axis) for axis in "TCZYXS" if axis in axes]
    layout, whole = replace(series.layout, axes="".join(axes[at] for at in ome_axes)), cache(series.read)

    def read(place: tuple[int, ...], workspace: Workspace) -> np.ndarray:
        return np.asarray(whole(workspace).transpose(others + ome_axes)[place])

    for place in np.ndindex(*(series.shape[at] for at in others)):
        name = " ".join([series.name, *(f"{axes[at]}{n + 1}" for at, n in zip(others, place, strict=True))]).strip()
        yield replace(
            series,
            shape=tuple(series.shape[at] for at in ome_axes),
            layout=layout,
            read=partial(read, place),
            name=name,
        )


def new_document(images: list[Series]) -> Element:
    """The XML of these images, without the elements that say where their pixels are."""
    root = Element(f"{{{NAMESPACE}}}OME", Creator="deblur-cli")
    lenses = list(dict.fromkeys(_lens(image) for image in images if _first(image, "na")))
    instrument = _child(root, "Instrument", ID="Instrument:0") if lenses else root
    for number, (na, magnification) in enumerate(lenses):
        _child(instrument, "Objective", ID=f"Objective:{number}", LensNA=na, NominalMagnification=magnification)
    for number, image in enumerate(images):
        element = _child(root, "Image", ID=f"Image:{number}", Name=image.name)
        if _first(image, "na"):
            _child(element, "InstrumentRef", ID="Instrument:0")
            index = _first(image, "immersion_index")
            _child(element, "ObjectiveSettings", ID=f"Objective:{lenses.index(_lens(image))}", RefractiveIndex=index)
        _add_pixels(element, number, image)
    return root


def _add_pixels(element: Element, number: int, image: Series) -> None:
    """Add to an OME Image the Pixels element that describes this series."""
    sizes = dict.fromkeys("TCZS", 1) | dict(zip(image.layout.axes, image.shape, strict=True))
    voxel = image.calibration.micrometres if image.calibration else {}
    pixels = _child(
        element,
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder="XYZCT",
        Type=PIXEL_TYPES.get(image.dtype.name, image.dtype.name),
        **{f"Size{axis}": sizes[axis] * (sizes["S"] if axis == "C" else 1) for axis in "XYZCT"},
        **{f"PhysicalSize{axis}": step for axis, step in voxel.items()},
    )
    for at in range(sizes["C"]):
        optics = image.optics[min(at, len(image.optics) - 1)] if image.optics else {}
        name, colour = image.labels[at] if at < len(image.labels) and sizes["S"] == 1 else ChannelLabel()
        _child(
            pixels,
            "Channel",
            ID=f"Channel:{number}:{at}",
            Name=name,
            SamplesPerPixel=sizes["S"],
            Color=colour and int.from_bytes(bytes([*colour, 255]), signed=True),
            AcquisitionMode=MODES.get(optics.get("modality", "")),
            EmissionWavelength=optics.get("wavelength"),
            ExcitationWavelength=optics.get("excitation"),
            PinholeSize=_pinhole_in_specimen(optics) * optics.get("magnification", 0),
        )


def _pinhole_in_specimen(optics: Mapping[str, Any]) -> float:
    """The pinhole's diameter in the specimen, in micrometres. 0 if it is not known."""
    airy = 1.22e-3 * optics.get("wavelength", 0) / optics.get("na", math.inf)
    return float(optics.get("pinhole", 0) * airy or optics.get("projected_pinhole", 0))


def _lens(image: Series) -> tuple[float, float | None]:
    return _first(image, "na"), _first(image, "magnification")


def _first(image: Series, key: str) -> Any:
    return next((optics[key] for optics in image.optics if key in optics), None)


def _child(parent: Element, tag: str, **attributes: Any) -> Element:
    """A new element with those attributes that have a value. XML cannot hold control characters."""
    texts = {name: re.sub("[\0-\x1f\ud800-\udfff]", " ", str(value)) for name, value in attributes.items() if value}
    return SubElement(parent, f"{{{NAMESPACE}}}{tag}", texts)
