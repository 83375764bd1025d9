"""What reading and writing share: a file's header-data units, and the cards that say what their values mean."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

RANGE_KEY = "DATARANG"
# Integer types that FITS stores with an offset, by BITPIX and BZERO.
SHIFTED = {(8, -128): "int8", (16, 1 << 15): "uint16", (32, 1 << 31): "uint32", (64, 1 << 63): "uint64"}
_lock = threading.RLock()


class Unit(NamedTuple):
    """Where a series came from."""

    number: int
    header: Any
    shape: tuple[int, ...]  # with any axes of length 1
    compression: str | None


def has_checksum(header: Any) -> bool:
    return "CHECKSUM" in header or "DATASUM" in header


@contextmanager
def quietly() -> Iterator[None]:
    """Silence astropy's remarks on cards that bend the standard, which it keeps. This acts on the whole process."""
    with _lock, warnings.catch_warnings(action="ignore"):
        yield
