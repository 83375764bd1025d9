"""Recognising a file by its content, and handing it to its format's reader or writer."""

import io
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.damage import damage_named
from deblur_cli.formats.image_file import ImageFile, Series
from deblur_cli.formats.streams import seekable, stored
from deblur_cli.formats.table import FORMATS, FRAMES, LOSSY, UNREAD, holds_stacks, load, sniff
from deblur_cli.image.workspace import Workspace
from deblur_cli.wording import DECODED_LIMIT, format_size

_USUAL_COMPRESSION = 20  # at most, of a microscope's stack

logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # libpng remarks on files that it reads well


@contextmanager
def open_image(path: Path, limit: int = DECODED_LIMIT, scratch: Path | None = None) -> Iterator[ImageFile]:
    """Read the file's structure and metadata. Its series can be read until the block ends."""
    with seekable(path, limit, scratch) as copy, _opened(copy, limit, scratch) as content:
        yield content


@contextmanager
def _opened(path: Path, limit: int, scratch: Path | None) -> Iterator[ImageFile]:
    """Yield a file's content from the reader of its format, which its first bytes tell."""
    kind = sniff(path)
    if kind is None and (why := UNREAD.get(path.suffix.lower())):
        raise DeblurError(why)
    if kind is None:
        names = ", ".join(name.upper() for name in FORMATS if name != "zip")
        raise DeblurError(f"it is in none of the formats {names}, or is damaged. Save it as PNG or TIFF.")
    row = FORMATS[kind]
    if row.missing:
        raise DeblurError(row.missing)
    with ExitStack() as files:
        with damage_named(kind):
            blocks = row.unpacker and load(row.unpacker)(files.enter_context(path.open("rb")))
            plain = files.enter_context(stored(blocks, limit, scratch)) if blocks else path
            content = load(row.reader)(*((plain, files) if row.library else [files.enter_context(plain.open("rb"))]))
        content.metadata.is_lossy |= kind in LOSSY
        size = sum(series.nbytes for series in content.series)
        # A file as large as its pixels hides nothing, so the limit is not for it.
        if size > limit and size > _size_on_disk(path) * (_USUAL_COMPRESSION if holds_stacks(kind) else 1):
            raise DeblurError(
                f"it claims {format_size(size)} of pixels, over the limit of {format_size(limit)}. "
                "If that is true, raise --max-decoded-size."
            )
        if not content.main_series or not all(series.nbytes for series in content.series):
            raise DeblurError("it holds no pixels. Export it again from its source.")
        content.series = [replace(series, read=_guarded(series.read, kind)) for series in content.series]
        yield content


def _size_on_disk(path: Path) -> int:
    return sum(file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))


def write_image(path: Path, content: ImageFile, kind: str, name: str, workspace: Workspace) -> None:
    """Write the file, whose final name is `name`. What cannot be kept is added to `content.changes`."""
    if kind != content.format:
        content.changes.converted += [f"{content.format.upper()} to {kind.upper()}"] * (content.format != FRAMES)
        content.changes.dropped += content.metadata.native_only
    if any(series.bare_steps for series in content.series) and kind != "zarr":
        content.changes.dropped.append("the scale of its axes, which has no unit")
    if is_turned_over_in(kind, content):
        content.changes.converted.append("rows to the order in which viewers show them")
        content = turned_over(content)
    writer = FORMATS[kind].writer
    assert writer, "outputs are planned in written formats only"
    with nullcontext() if path.is_dir() else path.open("wb") as file:
        load(writer)(_CheckedFile(file) if file else path, content, name, workspace)


class _CheckedFile(io.RawIOBase):
    """A file with no descriptor. Through one, Pillow would overlook a full disk, and NumPy would not name it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


def is_turned_over_in(kind: str, content: ImageFile) -> bool:
    """Whether a file of this format holds the content's rows in the other order."""
    metadata, is_for_viewing = content.metadata, kind in FORMATS and not FORMATS[kind].holds_arrays
    return metadata.is_bottom_up and kind != content.format and (is_for_viewing or not metadata.keeps_rows_in_arrays)


def turned_over(content: ImageFile) -> ImageFile:
    """The content with its rows reversed."""

    def flipped(series: Series) -> Series:
        return replace(series, read=lambda workspace: np.flip(series.read(workspace), series.layout.axes.index("Y")))

    metadata = replace(content.metadata, is_bottom_up=not content.metadata.is_bottom_up)
    return replace(content, series=list(map(flipped, content.series)), metadata=metadata)


def usual_type(series: Series, kind: str) -> np.dtype:
    """The type of a result in this format, if none is named. A JPEG is for viewing, so 16 bits become 8."""
    return np.dtype(np.uint8) if kind == "jpeg" and series.dtype == np.uint16 else series.dtype


def check_fits(content: ImageFile, kind: str, dtype: str | None) -> None:
    """Refuse before the work what the output format could not hold."""
    target = FORMATS[kind]
    if target.missing:
        raise DeblurError(f"for the output, {target.missing}")
    if dtype and target.keeps_type and kind == content.format:
        raise DeblurError(f"a {kind.upper()} result keeps the type of its source. Leave out --dtype, or write a TIFF.")
    if target.checker:
        retyped = [replace(series, dtype=np.dtype(dtype or series.dtype)) for series in content.series]
        load(target.checker)(replace(content, series=retyped))
    if not target.holds(wanted := dtype or usual_type(content.main_series[0], kind).name):
        assert target.dtypes
        raise DeblurError(f"a {kind.upper()} cannot hold {wanted}. Use --format tiff, or --dtype {target.dtypes[-1]}.")


def _guarded(read: Callable[[Workspace], np.ndarray], kind: str) -> Callable[[Workspace], np.ndarray]:
    def guarded(workspace: Workspace) -> np.ndarray:
        with damage_named(kind):
            return read(workspace)

    return guarded
