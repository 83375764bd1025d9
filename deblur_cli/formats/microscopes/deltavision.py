"""DeltaVision files. The library mrc reads the header, and Bio-Formats is followed in what its counts mean."""

from contextlib import ExitStack
from pathlib import Path

import mrc
import numpy as np
from mrc.lenses import D as LENSES

from deblur_cli.formats.image_file import ImageFile
from deblur_cli.formats.microscopes.stacks import Stack, in_usual_order, mapped_piece, stack_file
from deblur_cli.formats.optics import immersion_index, recorded_optics

_HEADER_BYTES = 1024
_TYPE_WITH_POSITIONS = 100  # and later types
_POSITIONS_AT = 880  # bytes
# By the header's code: the axes from the slowest to the fastest. P is the stage's position.
_ORDERS = dict(enumerate("PCTZ PTZC PTCZ TCPZ TPCZ TPZC ZTPC ZTCP ZCTP TCZP TZCP TZPC ZPTC ZPCT ZCPT".split()))  # noqa: SIM905


def read_dv(path: Path, opened: ExitStack) -> ImageFile:
    """The stacks of a DeltaVision file."""
    with mrc.DVFile(path) as file:
        header, dtype = file.hdr, file.dtype
    is_big_endian = np.fromfile(path, "<u2", 1, offset=96)[0] == 0xA0C0
    positions = int(np.fromfile(path, ">i4" if is_big_endian else "<i4", 1, offset=_POSITIONS_AT)[0])
    counts = {"P": positions if header.img_type >= _TYPE_WITH_POSITIONS else 1, "T": header.nt, "C": header.nc}
    counts = {axis: max(count, 1) for axis, count in counts.items()}
    counts["Z"], spare = divmod(header.n_sections, counts["P"] * counts["T"] * counts["C"])
    if spare:
        raise ValueError(f"its {header.n_sections} planes do not fill its times, wavelengths and positions")
    sizes = {axis: counts[axis] for axis in _ORDERS.get(header.img_seq, _ORDERS[0])}
    sizes |= {"Y": header.height, "X": header.width}
    pixels = np.memmap(path, dtype, "r", _HEADER_BYTES + header.ext_hdr_len, tuple(sizes.values()))
    lens = LENSES.get(header.lens_num, {})
    optics = [
        recorded_optics(
            na=lens.get("lensNA"),
            index=immersion_index(str(lens.get("immersion"))),
            magnification=lens.get("magnification"),
            emission=getattr(header, f"wave{number + 1}", None),
            modality="widefield",
        )
        for number in range(counts["C"])
    ]
    voxel = {"X": header.dx, "Y": header.dy, "Z": header.dz}
    stack = Stack(in_usual_order(sizes), dtype, mapped_piece(pixels, "".join(sizes)), voxel, optics=optics)
    content = stack_file("dv", [stack])
    content.metadata.is_bottom_up = True
    return content
