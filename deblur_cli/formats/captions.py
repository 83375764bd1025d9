"""A photograph's XMP and IPTC: keeping them true of a result, in each format's wrapping."""

import re
import struct
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from deblur_cli.formats.image_file import Changes
from deblur_cli.wording import printable

# Keeping an XMP packet true of a result.


# Properties that point to data behind the main picture, which a result does not have. By namespace, with their names.
_POINTERS = {
    rb"http://ns\.adobe\.com/hdr-gain-map/[^\"']*": "the gain map",
    rb"http://ns\.google\.com/photos/1\.0/container/": "the list of further pictures",
    rb"http://ns\.adobe\.com/xmp/note/": "the extended part",
}
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_MEDIA = "http://ns.adobe.com/xap/1.0/mm/"
_EVENT = "http://ns.adobe.com/xap/1.0/sType/ResourceEvent#"
_EMPTY = (
    '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
    f'<rdf:RDF xmlns:rdf="{_RDF}"><rdf:Description rdf:about=""/></rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
)


def with_history(xmp: bytes | None, program: str, done: str, changes: Changes) -> bytes | None:
    """The packet with one more event in its history. That has no time, so that the same run gives the same bytes."""
    try:
        packet = minidom.parseString((xmp or b"").strip(b"\0 \n") or _EMPTY.encode())
        description = packet.getElementsByTagNameNS(_RDF, "Description")[0]
    except (ExpatError, IndexError):
        changes.notes.append("Its XMP cannot be read, so it was kept with no line on this change.")
        return xmp

    def child(parent: minidom.Element, namespace: str, name: str) -> minidom.Element:
        element = packet.createElementNS(namespace, name)
        element.setAttribute(f"xmlns:{name.partition(':')[0]}", namespace)
        return parent.appendChild(element)

    history = next(iter(packet.getElementsByTagNameNS(_MEDIA, "History")), None)
    history = history or child(description, _MEDIA, "xmpMM:History")
    events = next(iter(history.getElementsByTagNameNS(_RDF, "Seq")), None) or child(history, _RDF, "rdf:Seq")
    event = child(events, _RDF, "rdf:li")
    event.setAttribute("xmlns:stEvt", _EVENT)
    for key, text in {"action": "filtered", "softwareAgent": program, "parameters": done}.items():
        event.setAttribute(f"stEvt:{key}", printable(text))
    return "".join(node.toxml() for node in packet.childNodes).encode()


def xmp_upright(xmp: bytes | None) -> bytes | None:
    return xmp and re.sub(rb"(tiff:Orientation(?:=[\"']|>))\d", rb"\g<1>1", xmp)


def without_pointers(xmp: bytes | None, changes: Changes) -> bytes | None:
    """The packet, less the entries that would send a viewer looking for what is no longer there."""
    for namespace, name in _POINTERS.items():
        for prefix in re.findall(rb"xmlns:(\w+)=[\"']%s[\"']" % namespace, xmp or b""):
            element, attribute = rb"<(%s:\w+)(?:[^>]*/>|.*?</\1>)" % prefix, rb"\s%s:\w+=(\"[^\"]*\"|'[^']*')" % prefix
            xmp = re.sub(attribute, b"", re.sub(element, b"", xmp or b"", flags=re.DOTALL))
            changes.dropped.append(f"{name} in the XMP")
    return xmp


# A photograph's IPTC record: its caption, keywords and copyright. Each format wraps the same bytes in its own way.


PHOTOSHOP_RESOURCE = 0x0404
PHOTOSHOP_DIGEST = 0x0425  # a checksum of the record, which editors make anew
PNG_KEY = "Raw profile type iptc"  # as ImageMagick and ExifTool name it
_HEAD = b"8BIM" + struct.pack(">H", PHOTOSHOP_RESOURCE) + bytes(2)  # of the resource, with an empty name


def as_jpeg_segment(record: bytes) -> bytes:
    body = b"Photoshop 3.0\0" + _as_resource(record)
    return b"\xff\xed" + struct.pack(">H", len(body) + 2) + body


def as_png_text(record: bytes) -> str:
    resource = _as_resource(record)
    return f"\nIPTC profile\n{len(resource):8}\n" + resource.hex("\n", -36) + "\n"


def from_png_text(text: str) -> bytes:
    """The record in such a text. Programs store it bare, or as one of Photoshop's resources."""
    data = bytes.fromhex(text.split("\n", 3)[3])
    if found := re.search(re.escape(_HEAD) + b"(.{4})", data, re.DOTALL):
        return data[found.end() :][: int.from_bytes(found[1])]
    return data


def _as_resource(record: bytes) -> bytes:
    return _HEAD + struct.pack(">I", len(record)) + record + bytes(len(record) % 2)
