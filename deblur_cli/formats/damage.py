"""Telling a damaged file from a disk that failed."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from deblur_cli.errors import DeblurError


def disk_fault(error: BaseException | None) -> OSError | None:
    """The system's own error behind this one, if there is one. Libraries wrap it in errors of theirs."""
    while error:
        # A seek to where a damaged header points is an invalid argument.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            return error
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def damage_named(kind: str, what: str | None = None) -> Iterator[None]:
    """Turn any exception of a decoder into an error that calls the file damaged. With `what`, it quotes nothing."""
    try:
        yield
    except (DeblurError, MemoryError):
        raise
    except Exception as error:
        if fault := disk_fault(error):
            raise fault from None
        said = "" if isinstance(error, UnicodeError) else " ".join(str(error).split())[:120]
        raise DeblurError(
            f"this {kind.upper()} is damaged or of an unsupported kind ({what or said or 'bad data'}). "
            "Copy or export it again."
        ) from None
