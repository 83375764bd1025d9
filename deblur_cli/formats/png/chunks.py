"""PNG's container: chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from deblur_cli.formats import captions
from deblur_cli.formats.ifd import exif_orientation
from deblur_cli.formats.image_file import MICROMETRES, Changes, Metadata, Resolution

SIGNATURE = b"\x89PNG\r\n\x1a\n"
RANGE_KEY = "deblur-cli data range"
_XMP_KEY = "XML:com.adobe.xmp"
_MOST_INFLATED = 1 << 26


class Chunk(NamedTuple):
    kind: str
    data: bytes

    def packed(self) -> bytes:
        body = self.kind.encode() + self.data
        return struct.pack(">I", len(self.data)) + body + struct.pack(">I", zlib.crc32(body))

    @property
    def holds_xmp(self) -> bool:
        return self.kind in ("tEXt", "zTXt", "iTXt") and self.data.startswith(_XMP_KEY.encode() + b"\0")

    @property
    def holds_range(self) -> bool:
        return self.kind == "tEXt" and self.data.startswith(RANGE_KEY.encode() + b"\0")


def read_chunks(file: IO[bytes], changes: Changes) -> Iterator[Chunk]:
    """Yield every chunk up to IEND. Those with pixels come empty, since the decoder reads and checks them."""
    size = file.seek(0, 2)
    file.seek(len(SIGNATURE))
    while file.tell() + 12 <= size:
        length, kind = struct.unpack(">I4s", file.read(8))
        if kind == b"IEND":
            return
        if not kind.isalpha() or file.tell() + length + 4 > size:
            break
        if kind == b"IDAT":
            file.seek(length + 4, 1)
            yield Chunk("IDAT", b"")
        elif (chunk := Chunk(kind.decode(), file.read(length))).packed()[-4:] == file.read(4):
            yield chunk
        elif chunk.kind[0].isupper():
            raise ValueError(f"wrong checksum in {chunk.kind}")
        else:
            changes.dropped.append(f"PNG chunk {chunk.kind}, whose checksum is wrong")
    raise ValueError("it is cut short")


def metadata_of(chunks: list[Chunk]) -> Metadata:
    """The metadata in these chunks. Those that only a PNG can hold are listed by name."""
    metadata = Metadata()
    for chunk in chunks:
        try:
            understood = _take(metadata, chunk)
        except (ValueError, IndexError, struct.error, zlib.error):
            understood = False
        if not understood:
            metadata.native_only.append(f"PNG chunk {chunk.kind}")
    if xmp := metadata.text.pop(_XMP_KEY, None):
        metadata.xmp = xmp.encode()
    return metadata


def _take(metadata: Metadata, chunk: Chunk) -> bool:
    """Whether the chunk is understood. If so, its content is now in `metadata`."""
    key, _, rest = chunk.data.partition(b"\0")
    match chunk.kind:
        case "iCCP":
            metadata.icc = _inflate(rest[1:])
        case "eXIf":
            metadata.exif, metadata.orientation = chunk.data, exif_orientation(chunk.data)
        case "pHYs":
            x, y, in_metres = struct.unpack(">IIB", chunk.data)
            metadata.resolution = Resolution(x, y, "m" if in_metres else None)
        case "tEXt" | "zTXt" | "iTXt":
            name, text = key.decode("latin-1"), _text(chunk.kind, rest)
            if name == captions.PNG_KEY:
                metadata.iptc = captions.from_png_text(text)
            else:
                metadata.text[name] = f"{metadata.text[name]}\n{text}" if name in metadata.text else text
        case _:
            return False
    return True


def _text(kind: str, data: bytes) -> str:
    if kind == "iTXt":
        text = data[2:].split(b"\0", 2)[2]
        return (_inflate(text) if data[0] else text).decode()
    return (_inflate(data[1:]) if kind == "zTXt" else data).decode("latin-1")


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, _MOST_INFLATED)
    if not inflater.eof:
        raise ValueError("too large or cut short")
    return result


def chunks_of(metadata: Metadata) -> Iterator[Chunk]:
    """Yield the chunks that carry the metadata of another format."""
    if metadata.icc:
        yield Chunk("iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.exif:
        yield Chunk("eXIf", metadata.exif)
    if resolution := metadata.resolution:
        factor = MICROMETRES["m"] / MICROMETRES[resolution.unit] if resolution.unit else 1000
        x, y = round(resolution.x * factor), round(resolution.y * factor)
        if 0 < min(x, y) <= max(x, y) < 1 << 31:
            yield Chunk("pHYs", struct.pack(">IIB", x, y, resolution.unit is not None))
        else:
            yield Chunk("tEXt", f"Resolution\0{resolution.x} x {resolution.y} pixels per {resolution.unit}".encode())
    if metadata.iptc:
        yield Chunk("tEXt", f"{captions.PNG_KEY}\0{captions.as_png_text(metadata.iptc)}".encode())
    # PNG allows only UTF-8, so any other byte of a text is spelled out.
    texts = {
        key: text.encode(errors="surrogateescape").decode(errors="backslashreplace").encode()
        for key, text in metadata.text.items()
    } | {_XMP_KEY: metadata.xmp or b""}
    for key, text in texts.items():
        if text.strip(b"\0"):
            yield Chunk("iTXt", key.encode("latin-1") + b"\0" * 5 + text.replace(b"\0", b""))
