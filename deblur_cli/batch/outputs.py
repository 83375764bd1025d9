"""Putting a run's files in place under its options, with errors that name them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from deblur_cli.batch.inputs import blamed_on
from deblur_cli.formats import atomic

Drafts = Mapping[Path, atomic.Draft]  # by the name that the user knows


@contextmanager
def drafts_of(paths: Iterable[Path | None], start: Path = Path(), folder: Path | None = None) -> Iterator[Drafts]:
    """A draft of each path, from `start`. Taken before the work, they refuse what could not be written after it.

    `folder` is that one of the paths which is a folder.
    """
    with ExitStack() as held:
        drafts = {}
        for path in filter(None, paths):
            with writing(path):
                drafts[path] = held.enter_context(atomic.draft_of(start / path, is_folder=path == folder))
        yield drafts


@contextmanager
def writing(path: Path) -> Iterator[None]:
    with blamed_on(f"cannot write {path}"):
        yield


def publish(drafts: Drafts, path: Path, data: bytes, *, may_replace: bool) -> None:
    """Write a file that stands alone."""
    with writing(path):
        drafts[path].partial.write_bytes(data)
        drafts[path].publish(may_replace=may_replace)
