"""Reading and rewriting OME-XML."""

import math
from xml.etree import ElementTree

from deblur_cli.formats.image_file import MICROMETRES, Calibration

_TYPES = {"float32": "float", "float64": "double"}


def parse(text: str) -> ElementTree.Element | None:
    """The root, if the text is OME-XML."""
    if "OME" not in text:
        return None
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError:
        return None
    return root if root.tag.rpartition("}")[2] == "OME" else None


def calibration(xml: str, series: int) -> Calibration | None:
    root = parse(xml)
    size = {}
    for pixels in [] if root is None else root.findall(".//{*}Pixels")[series : series + 1]:
        for axis in "XYZ":
            if value := _length(pixels, f"PhysicalSize{axis}", "um"):
                size[axis] = value
    return Calibration(size, "um") if {"X", "Y"} <= size.keys() else None


def _length(element: ElementTree.Element, name: str, usual_unit: str) -> float | None:
    """In micrometres."""
    try:
        value = abs(float(element.attrib[name])) * MICROMETRES[element.get(f"{name}Unit", usual_unit).lower()]
    except (KeyError, ValueError):
        return None
    return value if math.isfinite(value) else None


def rewritten(text: str, name: str, dtype: str | None, bits: int) -> str:
    """The description of a file called `name`, whose type changed to `dtype`, if that is set."""
    if (root := parse(text)) is None:
        return text
    # Left alone, the file names would lead readers back to the input.
    own = [uuid for uuid in root.iterfind(".//{*}UUID[@FileName]") if (uuid.text or "").strip() == root.get("UUID")]
    for uuid in own:
        uuid.set("FileName", name)
    for pixels in root.iterfind(".//{*}Pixels") if dtype else ():
        pixels.set("Type", _TYPES.get(str(dtype), str(dtype)))
        if "SignificantBits" in pixels.attrib:
            pixels.set("SignificantBits", str(bits))
    return _serialised(root) if own or dtype else text


def _serialised(root: ElementTree.Element) -> str:
    """With OME's namespace as the default one, which is the only form that some readers know."""

    def unqualify(element: ElementTree.Element, default: str) -> None:
        own, _, local = element.tag[1:].rpartition("}") if element.tag.startswith("{") else ("", "", element.tag)
        element.tag = local
        if own != default:
            element.set("xmlns", own)
        for child in element:
            unqualify(child, own)

    unqualify(root, "")
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="unicode")
