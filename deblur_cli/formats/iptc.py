"""A photograph's IPTC record: its caption, keywords and copyright. Each format wraps the same bytes in its own way."""

import re
import struct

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
