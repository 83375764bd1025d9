"""Writing OME-XML that is true of a result: its own pages, type and bits, under a UUID of its own."""

import uuid
import zlib
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from deblur_cli.formats.ome_images import PIXEL_TYPES
from deblur_cli.formats.tiff.ome import OmeDocument
from deblur_cli.image.mapped import paged
from deblur_cli.image.workspace import slabs


def described(document: OmeDocument, results: list[np.ndarray], retyped: list[bool], name: str) -> str:
    """The XML for a file that starts with the planes of `results`, in order. The document is changed."""
    page = checksum = 0
    for image, pixels, is_retyped in zip(document.images, results, retyped, strict=True):
        element = image.pixels
        element.set("Type", PIXEL_TYPES.get(pixels.dtype.name, pixels.dtype.name))
        if image.significant_bits:
            bits = 8 * pixels.itemsize if is_retyped else max(image.significant_bits, _bits_in_use(pixels))
            element.set("SignificantBits", str(bits))
        # With no file name in it, the result can be renamed.
        data = Element(element.tag.replace("Pixels", "TiffData"), IFD=str(page), PlaneCount=str(len(image.pages)))
        channels = element.findall("{*}Channel")
        others = [child for child in element if child not in channels and not child.tag.endswith("TiffData")]
        element[:] = [*channels, data, *others]
        page, checksum = page + len(image.pages), zlib.crc32(pixels.flat[:4096].tobytes(), checksum)
    # Not random, so that a run that is repeated or resumed gives the same bytes.
    seed = f"{document.root.get('UUID')} {name!a} {checksum}"
    document.root.set("UUID", uuid.uuid5(uuid.NAMESPACE_OID, seed).urn)
    return as_text(document.root)


def as_text(root: Element) -> str:
    """The document's XML. This uses it up."""
    _use_default_namespaces(root, "")
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="unicode")


def _bits_in_use(pixels: np.ndarray) -> int:
    """The number of bits that the result needs. Restored peaks can pass the camera's highest value."""
    if pixels.dtype.kind == "f":
        return 0
    largest = 0
    for rows in paged(slabs(pixels.shape, 1 << 20), pixels):
        largest = max(largest, int(pixels[rows].max()), -1 - int(pixels[rows].min()))
    return largest.bit_length() + (pixels.dtype.kind == "i")


def _use_default_namespaces(element: Element, default: str) -> None:
    """Remove the prefixes of OME's elements, which some readers do not understand."""
    uri, _, element.tag = element.tag.removeprefix("{").rpartition("}")
    if uri != default:
        element.set("xmlns", uri)
    for child in element:
        _use_default_namespaces(child, uri)
