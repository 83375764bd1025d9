"""DeltaVision files, through the library mrc."""

from contextlib import ExitStack
from pathlib import Path

import mrc

from deblur_cli.formats.image_file import ImageFile
from deblur_cli.formats.microscopes.stacks import in_usual_order, mapped_piece, stack_file, stack_series
from deblur_cli.formats.optics import lens_named, recorded_optics


def read_dv(path: Path, opened: ExitStack) -> ImageFile:
    file = opened.enter_context(mrc.DVFile(path))
    lens, sizes = lens_named(str(file.lens or "")), dict(zip(file.axes, file.data.shape, strict=True))
    emissions = [getattr(file.hdr, f"wave{number + 1}", None) for number in range(sizes["C"])]
    series = stack_series(
        in_usual_order(sizes),
        file.dtype,
        mapped_piece(file.data, file.axes),
        voxel=dict(zip("XYZ", file.voxel_size, strict=True)),
        optics=[recorded_optics(**lens, emission=emission, modality="widefield") for emission in emissions],
    )
    return stack_file("dv", [series])
