"""The one way in which a file or a folder is put in place: whole, by one run at a time, and never over another unasked.

A run locks a name before it works on it, and writes to a hidden draft beside it. The system frees the lock of a run
that dies. So whoever gets the lock knows that any draft which is there was left by a dead run.
"""

import errno
import filecmp
import os
import shutil
import stat
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import locket

from deblur_cli.errors import DeblurError

HIDDEN = ".deblur-"
_HAS_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP  # as some network file systems answer

_locked: set[Path] = set()
_changing = threading.RLock()  # held while a hidden file is made or renamed, so that `abandon` misses none


class TakenError(DeblurError):
    """Another run is writing this file, or someone has made it meanwhile."""


@dataclass(frozen=True)
class Draft:
    """A hidden file or folder at `partial`, which can take the place of `path`."""

    path: Path
    partial: Path

    @property
    def is_there_already(self) -> bool:
        """Whether `path` holds the same bytes."""
        return self.path.exists() and _have_same_content(self.partial, self.path)

    def publish(self, *, may_replace: bool) -> None:
        """Give the draft its final name."""
        if not (may_replace and os.path.lexists(self.path)):
            with _changing:
                return _add(self.partial, self.path)
        # Else a power cut could keep the new name, and lose the bytes of both files.
        for path in (*self.partial.rglob("*"), self.partial):
            _flush(path)
        with _changing:
            _take_permissions(self.partial, self.path)
            if self.partial.is_dir():  # a folder cannot replace another
                self.path.rename(_beside(self.path, "old"))
            self.partial.replace(self.path)
        _flush(self.path.parent)


@contextmanager
def draft_of(path: Path, *, is_folder: bool = False) -> Iterator[Draft]:
    """An empty draft. No other run can write `path` until the block ends, and then the draft is removed."""
    path = Path(os.path.realpath(path))  # a link stays a link
    path.parent.mkdir(parents=True, exist_ok=True)
    with _lock_on(path):
        draft = Draft(path, _beside(path, "partial"))
        with _changing:
            (draft.partial.mkdir if is_folder else draft.partial.touch)(exist_ok=False)
            _take_permissions(draft.partial, path, stat.S_IWUSR)
        yield draft


def publish_all(drafts: Iterable[tuple[Draft, bool]]) -> None:
    """Publish the drafts in turn, each with whether it may replace a file. None is, if one's name is taken."""
    drafts = list(drafts)
    for draft, may_replace in drafts:
        if not may_replace and os.path.lexists(draft.path):
            raise _appeared(draft.path)
    for draft, may_replace in drafts:
        draft.publish(may_replace=may_replace)


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Remove what a dead run left for these paths."""
    for path in map(Path, map(os.path.realpath, paths)):
        with suppress(TakenError, OSError):
            if _beside(path, "lock").exists():
                with _lock_on(path):
                    pass


def abandon() -> None:
    """Remove every draft, and stop all threads from making more. The process must exit next."""
    _changing.acquire()
    for path in list(_locked):
        _clear(path)
        remove(_beside(path, "lock"))


def checkpoint_folder(path: Path) -> Path:
    """Where finished blocks wait until `path` is whole. Unlike a draft, it outlives an interruption."""
    return _beside(path, "blocks")


def remove(path: Path) -> None:
    """Remove one of our own hidden files or folders, if it is there."""
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def _lock_on(path: Path) -> Iterator[None]:
    """Hold the lock of a name, or raise TakenError if another run holds it."""
    lock_file, busy = _beside(path, "lock"), TakenError("another run is writing it. Wait until that run has ended.")
    with ExitStack() as held:
        with _changing:
            try:
                held.enter_context(locket.lock_file(lock_file, timeout=0))
            except locket.LockError:
                raise busy from None
            except OSError as error:
                if error.errno not in _HAS_NO_LOCKS:
                    raise
            if not lock_file.exists():  # its last holder has just removed it
                raise busy
            _locked.add(path)
        try:
            _clear(path)
            yield
        finally:
            _clear(path)
            _locked.discard(path)
            if os.name == "nt":  # where an open file cannot be removed
                held.close()
            remove(lock_file)


def _clear(path: Path) -> None:
    """Remove the draft. An old folder that was moved aside goes back, unless its successor has arrived."""
    old = _beside(path, "old")
    if old.exists() and not os.path.lexists(path):
        old.rename(path)
    remove(old)
    remove(_beside(path, "partial"))


def _beside(path: Path, purpose: str) -> Path:
    # A checksum and not the name, which may already be as long as names can be.
    return path.with_name(f"{HIDDEN}{zlib.crc32(os.fsencode(path.name)):08x}.{purpose}")


def _add(new: Path, path: Path) -> None:
    """Give `new` the name `path`, unless that is taken. A link tests and does this in one step, and a rename cannot."""
    try:
        os.link(new, path)
    except OSError:  # the name is taken, or it is a folder, or the file system has no links
        if os.path.lexists(path):
            raise _appeared(path) from None
        new.rename(path)


def _appeared(path: Path) -> TakenError:
    return TakenError(f"{path.name} appeared during this run, and was left as it is. Add --overwrite to replace it.")


def _flush(path: Path) -> None:
    """Wait until a file's bytes, or a folder's names, are on the disk."""
    with suppress(OSError) if path.is_dir() else ExitStack():  # not every system can flush a folder
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _have_same_content(first: Path, other: Path) -> bool:
    if not (first.is_dir() and other.is_dir()):
        return filecmp.cmp(first, other, shallow=False)
    names = sorted(os.listdir(first))
    return names == sorted(os.listdir(other)) and all(_have_same_content(first / name, other / name) for name in names)


def _take_permissions(new: Path, old: Path, extra: int = 0) -> None:
    """Give the new file the old one's permissions before it is written, so that a private file stays private."""
    with suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode) | extra)
        if hasattr(os, "chown"):
            os.chown(new, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
