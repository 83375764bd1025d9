"""Recognising a file by its content, and handing it to its format's reader or writer."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError
from deblur_cli.formats.image_file import Image
from deblur_cli.sizes import DECODED_LIMIT, format_size

SIGNATURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "tiff": rb"II[*+]\x00|MM\x00[*+]",
    "jpeg": rb"\xff\xd8\xff",
    "bmp": rb"BM.{4}\x00{4}",
    "webp": rb"RIFF.{4}WEBP",
    "gif": rb"GIF8[79]a",
}
SUFFIXES = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8"), "tiff"),
    **dict.fromkeys((".jpg", ".jpeg"), "jpeg"),
    **{f".{name}": name for name in ("png", "bmp", "webp", "gif")},
}
WRITTEN = {"png": ".png", "tiff": ".tif"}

logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # libpng remarks on files that it reads well


def sniff(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(16)
    return next((name for name, pattern in SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None)


@contextmanager
def open_image(path: Path, limit: int = DECODED_LIMIT) -> Iterator[Image]:
    """Read the file's structure and metadata. Its stacks can be read until the block ends."""
    kind = sniff(path)
    if kind is None:
        raise DeblurError("it is not a PNG, TIFF, JPEG, BMP, WebP or GIF file, or is damaged. Save it as PNG or TIFF.")
    with ExitStack() as files:
        with _damage_named(kind):
            image = _reader(kind)(files.enter_context(path.open("rb")))
        size = sum(stack.nbytes for stack in image.stacks)
        # A file as large as its pixels hides nothing, so the limit is not for it.
        if size > max(limit, path.stat().st_size):
            raise DeblurError(
                f"it claims {format_size(size)} of pixels, over the limit of {format_size(limit)}. "
                "If that is true, raise --max-decoded-size."
            )
        if not image.pictures or not all(stack.nbytes for stack in image.stacks):
            raise DeblurError("it holds no pixels. Export it again from its source.")
        image.stacks = [replace(stack, read=_guarded(stack.read, kind)) for stack in image.stacks]
        yield image


def write_image(file: IO[bytes], image: Image, kind: str, name: str, workspace: Workspace) -> None:
    """`name` is what the file will be called. What cannot be kept is added to `image.changes`."""
    if kind != image.format:
        image.changes.converted.append(f"{image.format.upper()} to {kind.upper()}")
        image.changes.dropped += image.metadata.native_only
    if kind == "png":
        from deblur_cli.formats.png.write import write_png

        write_png(file, image, workspace)
    else:
        from deblur_cli.formats.tiff.write import write_tiff

        write_tiff(file, image, name, workspace)


def check_fits(image: Image, kind: str, dtype: str | None) -> None:
    """Refuse before the work what the output format could not hold."""
    if kind != "png":
        return
    first = image.pictures[0]
    samples = first.shape[first.layout.axes.index("S")] if "S" in first.layout.axes else 1
    if len(image.pictures) > 1 or set(first.layout.axes) - set("YXS"):
        raise DeblurError("a PNG holds one picture, and this file has several. Use --format tiff.")
    if first.colour in ("cmyk", "lab") or samples != first.layout.colours + (first.layout.alpha is not None):
        raise DeblurError(f"a PNG cannot hold these {samples} {first.colour} samples. Use --format tiff.")
    if (wanted := dtype or first.dtype.name) not in ("uint8", "uint16"):
        raise DeblurError(f"a PNG cannot hold {wanted}. Use --format tiff, or --dtype uint16.")


def _reader(kind: str) -> Callable[[IO[bytes]], Image]:
    if kind == "png":
        from deblur_cli.formats.png.read import read_png

        return read_png
    if kind == "tiff":
        from deblur_cli.formats.tiff.read import read_tiff

        return read_tiff
    from deblur_cli.formats.pillow import read_photo

    return read_photo


def _guarded(read: Callable[[Workspace], np.ndarray], kind: str) -> Callable[[Workspace], np.ndarray]:
    def guarded(workspace: Workspace) -> np.ndarray:
        with _damage_named(kind):
            return read(workspace)

    return guarded


@contextmanager
def _damage_named(kind: str) -> Iterator[None]:
    """Decoders raise every kind of exception at a damaged file."""
    try:
        yield
    except (DeblurError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):
            raise  # the disk's fault, not the file's
        cause = "bad data" if isinstance(error, UnicodeError) else " ".join(str(error).split())[:120] or "bad data"
        raise DeblurError(
            f"this {kind.upper()} is damaged or of an unsupported kind ({cause}). Copy or export it again."
        ) from error
