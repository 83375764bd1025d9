"""TIFF directories as raw bytes, so that tags nobody here understands survive. EXIF blocks have the same form."""

import io
import struct
from dataclasses import dataclass
from typing import IO, Literal, NamedTuple

ByteOrder = Literal["<", ">"]

ASCII = 2
SHORT = 3
LONG = 4
RATIONAL = 5
UNDEFINED = 7
SIGNED_RATIONAL = 10
LONG8 = 16
ORIENTATION = 274
EXIF = 34665
GPS = 34853
INTEROPERABILITY = 40965
SUB_DIRECTORIES = (EXIF, GPS, INTEROPERABILITY)
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_THUMBNAIL_OFFSET = 513  # the next tag is its length
_MAKE = 271


@dataclass(frozen=True)
class Tag:
    code: int
    type: int
    data: bytes  # in the byte order of the file that it came from
    children: tuple["Tag", ...] | None = None  # of a sub-directory

    @property
    def count(self) -> int:
        return len(self.data) // _SIZES[self.type]

    @property
    def text(self) -> str:
        return self.data.rstrip(b"\0").decode(errors="surrogateescape")

    @classmethod
    def of_text(cls, code: int, text: str) -> "Tag":
        return cls(code, ASCII, text.encode(errors="surrogateescape") + b"\0")


class Dialect(NamedTuple):
    order: ByteOrder
    big: bool = False

    @property
    def word(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def tally(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def read(self, file: IO[bytes], offset: int, skipped: list[int], depth: int = 0) -> list[Tag]:
        """The directory at `offset`. The codes of unreadable tags are added to `skipped`."""
        size, word, entry = file.seek(0, 2), self.word, self.entry
        file.seek(offset)
        (count,) = self.tally.unpack(file.read(self.tally.size))
        tags = []
        for code, kind, number, data in entry.iter_unpack(file.read(min(count, 4096) * entry.size)):
            try:
                length, (at,) = _SIZES[kind] * number, word.unpack(data)
                if length > word.size:
                    if at + length > size:
                        raise ValueError
                    file.seek(at)
                    data = file.read(length)
                children = None
                if code in SUB_DIRECTORIES:
                    at = int.from_bytes(data[:length], "little" if self.order == "<" else "big")
                    if depth > 1 or not 8 <= at < size:
                        raise ValueError
                    children = tuple(self.read(file, at, skipped, depth + 1))
                tags.append(Tag(code, kind, data[:length], children))
            except (KeyError, ValueError, struct.error):
                skipped.append(code)
        return tags

    def pack(self, tags: tuple[Tag, ...] | list[Tag], offset: int) -> bytes:
        """A directory and its values, to be placed at the even `offset`."""
        word, entries, values = self.word, b"", b""
        values_at = offset + self.tally.size + len(tags) * self.entry.size + word.size
        for tag in sorted(tags, key=lambda tag: tag.code):
            kind, count, data, at = tag.type, tag.count, tag.data, values_at + len(values)
            if tag.children is not None:
                kind, count, data = LONG8 if self.big else LONG, 1, word.pack(at)
                values += self.pack(tag.children, at)
            elif len(data) > word.size:
                values += data + b"\0" * (len(data) % 2)
                data = word.pack(at)
            entries += self.entry.pack(tag.code, kind, count, data)
        return self.tally.pack(len(tags)) + entries + word.pack(0) + values


def _exif_dialect(block: bytes) -> Dialect:
    return Dialect("<" if block.startswith(b"II") else ">")


def read_exif(block: bytes) -> tuple[Dialect, list[Tag]]:
    """A damaged block reads as empty."""
    dialect = _exif_dialect(block)
    try:
        return dialect, dialect.read(io.BytesIO(block), dialect.word.unpack(block[4:8])[0], [])
    except struct.error:
        return dialect, []


def pack_exif(order: ByteOrder, tags: list[Tag]) -> bytes:
    return (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8) + Dialect(order).pack(tags, 8)


def orientation_of(tags: list[Tag], order: str) -> int:
    stated = (t.data for t in tags if t.code == ORIENTATION)
    value = int.from_bytes(next(stated, b"\0"), "little" if order == "<" else "big")
    return value if 1 <= value <= 8 else 1


def exif_orientation(block: bytes) -> int:
    dialect, tags = read_exif(block)
    return orientation_of(tags, dialect.order)


def has_exposure(block: bytes) -> bool:
    """Whether an EXIF block names a camera and has its directory of exposure settings."""
    return {_MAKE, EXIF} <= {tag.code for tag in read_exif(block)[1]}


def exif_upright(block: bytes) -> bytes:
    """The block with orientation 1. Nothing in it moves, since that would break a maker's notes."""
    order = _exif_dialect(block).order
    old, new = (struct.pack(f"{order}HHIH", ORIENTATION, SHORT, 1, v) for v in (exif_orientation(block), 1))
    return block.replace(old, new, 1)


def without_thumbnail(block: bytes) -> bytes:
    """The EXIF block with its second directory unlinked and that one's picture erased. Nothing else moves."""
    dialect, patched = _exif_dialect(block), bytearray(block)
    try:
        first = dialect.word.unpack_from(block, 4)[0]
        link = first + dialect.tally.size + dialect.tally.unpack_from(block, first)[0] * dialect.entry.size
        if not (second := dialect.word.unpack_from(block, link)[0]):
            return block
        dialect.word.pack_into(patched, link, 0)
        count, start = dialect.tally.unpack_from(block, second)[0], second + dialect.tally.size
        entries = (dialect.entry.unpack_from(block, start + at * dialect.entry.size) for at in range(count))
        values = {code: dialect.word.unpack(value)[0] for code, _, _, value in entries}
        picture = slice(at := values.get(_THUMBNAIL_OFFSET, 0), at + bool(at) * values.get(_THUMBNAIL_OFFSET + 1, 0))
        patched[picture] = bytes(len(patched[picture]))
    except struct.error:
        pass
    return bytes(patched)
