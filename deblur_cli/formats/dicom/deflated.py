"""Unpacking a deflated DICOM file block by block. pydicom would unpack all of it in memory, even to read its header."""

import io
import zlib
from collections.abc import Iterator
from typing import IO

from pydicom import FileMetaDataset, uid
from pydicom.filereader import read_dataset, read_preamble
from pydicom.filewriter import write_file_meta_info

from deblur_cli.formats.dicom.instance import discreetly
from deblur_cli.formats.streams import BLOCK, blocks_of

_META_GROUP = 2


def inflated(file: IO[bytes]) -> Iterator[bytes] | None:
    """The blocks of the same file with no compression, or None if it is not deflated."""
    with discreetly("its header cannot be read"):
        read_preamble(file, force=True)
        meta = FileMetaDataset(read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != _META_GROUP))
        if meta.get("TransferSyntaxUID") != uid.DeflatedExplicitVRLittleEndian:
            return None
        meta.TransferSyntaxUID, head = uid.ExplicitVRLittleEndian, io.BytesIO()
        write_file_meta_info(head, meta, enforce_standard=False)
    return _blocks(bytes(128) + b"DICM" + head.getvalue(), file)


def _blocks(head: bytes, file: IO[bytes]) -> Iterator[bytes]:
    yield head
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    for packed in blocks_of(file):
        yield inflater.decompress(packed, BLOCK)
        while inflater.unconsumed_tail and not inflater.eof:
            yield inflater.decompress(inflater.unconsumed_tail, BLOCK)
    yield inflater.flush()
