"""Pipes and packed files. Decoders must seek, so each is first copied to a temporary file, and measured on the way."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from deblur_cli.errors import DeblurError
from deblur_cli.wording import format_size

STANDARD = Path("-")  # standard input, or standard output
BLOCK = 1 << 20  # bytes


def is_stream(path: Path) -> bool:
    try:
        return path == STANDARD or stat.S_IFMT(os.stat(path).st_mode) in (stat.S_IFIFO, stat.S_IFCHR, stat.S_IFSOCK)
    except OSError:
        return False  # reading it will say why


@contextmanager
def temporary_file(folder: Path | None) -> Iterator[Path]:
    """An empty file in this folder or the system's. On Linux it has no name there, so not even a kill leaves it."""
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "linux":
        with tempfile.TemporaryFile(dir=folder) as file:
            yield Path(f"/proc/self/fd/{file.fileno()}")
    else:
        with tempfile.TemporaryDirectory(prefix=".deblur-", dir=folder) as private:
            (path := Path(private, "image").resolve()).touch()
            yield path


def blocks_of(file: Any) -> Iterator[bytes]:
    return iter(partial(file.read, BLOCK), b"")


@contextmanager
def stored(blocks: Iterable[bytes], limit: int, folder: Path | None) -> Iterator[Path]:
    """A temporary file that holds the blocks. No more than `limit` bytes are taken."""
    with temporary_file(folder) as copy:
        size = 0
        for block in blocks:
            if (size := size + len(block)) > limit:
                raise DeblurError(
                    f"it holds more than the limit of {format_size(limit)}. If that is true, raise --max-decoded-size."
                )
            try:
                with copy.open("ab") as file:
                    file.write(block)
            except OSError as error:  # the user must know which disk is full
                raise OSError(error.errno, error.strerror, str(folder or tempfile.gettempdir())) from None
        yield copy


@contextmanager
def seekable(path: Path, limit: int, folder: Path | None = None) -> Iterator[Path]:
    """The path itself, or for a stream a copy."""
    if not is_stream(path):
        yield path
        return
    with nullcontext(sys.stdin.buffer) if path == STANDARD else path.open("rb") as source:
        if source.isatty():
            raise DeblurError("it is a terminal. Give a file or a pipe.")
        with stored(blocks_of(source), limit, folder) as copy:
            if not copy.stat().st_size:
                raise DeblurError("it is empty. Check the command that writes to it.")
            yield copy
