"""Writing files so that each appears whole or not at all."""

import filecmp
import os
import re
import shutil
import stat
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_pending: set[Path] = set()
_lock = threading.RLock()


def _prefix(path: Path) -> str:
    # A checksum and not the name, which may already be as long as names can be.
    return f".deblur-{zlib.crc32(os.fsencode(path.name)):08x}-"


@dataclass
class Staged:
    path: Path
    wanted: bool = True

    def discard(self) -> None:
        """Leave the final file as it is."""
        self.wanted = False


@contextmanager
def staged(path: Path, *, is_folder: bool = False) -> Iterator[Staged]:
    """A hidden file or folder beside `path`, which takes its place if the block ends well."""
    path = Path(os.path.realpath(path))  # a link stays a link
    partial = Staged(_hidden_name(path))
    try:
        with _lock:
            _pending.add(partial.path)
            path.parent.mkdir(parents=True, exist_ok=True)
            (partial.path.mkdir if is_folder else partial.path.touch)(exist_ok=False)
            _take_permissions(partial.path, path, stat.S_IWUSR)
        yield partial
        with _lock:
            if partial.wanted:
                _take_permissions(partial.path, path)
                _put_in_place(partial.path, path)
    finally:
        remove(partial.path)
        _pending.discard(partial.path)


def _put_in_place(new: Path, path: Path) -> None:
    """Rename `new` to `path`. A folder cannot replace another, so the old one is moved aside first."""
    old = _hidden_name(path)
    if new.is_dir() and path.is_dir():
        path.rename(old)
    try:
        new.replace(path)
    except OSError:
        with suppress(OSError):
            old.rename(path)
        raise
    remove(old)


def _hidden_name(path: Path) -> Path:
    return path.with_name(f"{_prefix(path)}{os.urandom(6).hex()}.partial")


def remove(path: Path) -> None:
    """Remove one of our own hidden files or folders, if it is there."""
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def checkpoint_folder(path: Path) -> Path:
    """Where finished blocks wait until `path` is whole. Unlike partial files, it outlives an interruption."""
    return path.with_name(f"{_prefix(path)}blocks")


def have_same_content(first: Path, other: Path) -> bool:
    """Whether two files, or two folders, hold the same bytes."""
    if not (first.is_dir() and other.is_dir()):
        return filecmp.cmp(first, other, shallow=False)
    names = sorted(os.listdir(first))
    return names == sorted(os.listdir(other)) and all(have_same_content(first / name, other / name) for name in names)


def _take_permissions(new: Path, old: Path, extra: int = 0) -> None:
    """Give the new file the old one's permissions before it is written, so that a private file stays private."""
    with suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode) | extra)
        if hasattr(os, "chown"):
            os.chown(new, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)


def check_writable(path: Path) -> None:
    """Raise now what writing there would raise after the work."""
    folder = next(parent for parent in Path(os.path.realpath(path)).parents if os.path.lexists(parent))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


def write_bytes(path: Path, data: bytes) -> None:
    with staged(path) as partial:
        partial.path.write_bytes(data)


def abandon() -> None:
    """Remove every partial file, and stop all threads from writing more. The process must exit next."""
    _lock.acquire()
    for partial in list(_pending):
        remove(partial)


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Remove the partial files that a killed process left for these paths."""
    folders: dict[Path, set[str]] = {}
    for path in map(Path, map(os.path.realpath, paths)):
        folders.setdefault(path.parent, set()).add(_prefix(path))
    for folder, prefixes in folders.items():
        with suppress(OSError):
            for name in os.listdir(folder):
                if (found := re.fullmatch(r"(\.deblur-\w{8}-)\w{12}\.partial", name)) and found[1] in prefixes:
                    remove(folder / name)
