"""Standard input and other pipes. Decoders must seek, so a pipe is first copied to a temporary file."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from deblur_cli.basics.sizes import format_size
from deblur_cli.errors import DeblurError

STANDARD = Path("-")  # standard input, or standard output
_BLOCK = 1 << 20  # bytes


def is_stream(path: Path) -> bool:
    try:
        return path == STANDARD or stat.S_IFMT(os.stat(path).st_mode) in (stat.S_IFIFO, stat.S_IFCHR, stat.S_IFSOCK)
    except OSError:
        return False  # reading it will say why


@contextmanager
def seekable(path: Path, limit: int, folder: Path | None = None) -> Iterator[Path]:
    """The path itself, or for a stream a copy in this folder or the system's. No more than `limit` bytes are read."""
    if not is_stream(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix=".deblur-", dir=folder) as own:
        copy = Path(own, path.name)
        with nullcontext(sys.stdin.buffer) if path == STANDARD else path.open("rb") as source, copy.open("wb") as file:
            if source.isatty():
                raise DeblurError("it is a terminal. Give a file or a pipe.")
            while block := source.read(_BLOCK):
                if file.tell() + len(block) > limit:
                    raise DeblurError(
                        f"it is longer than the limit of {format_size(limit)}. "
                        "If it is an image, raise --max-decoded-size."
                    )
                file.write(block)
            if not file.tell():
                raise DeblurError("it is empty. Check the command that writes to it.")
        yield copy
