"""Process-wide settings, for processes that are ours alone. The Python functions leave the caller's as it is."""

import ctypes
import gc
import os
import sys

# --jobs is to be the only source of threads. An idle pool would also slow numpy's import.
ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
MOST_KEPT = 16 << 20  # bytes of freed memory
_M_TRIM_THRESHOLD = -1  # these two are from glibc's malloc.h
_M_MMAP_THRESHOLD = -3


def tune_process() -> None:
    """Set up the process for speed. Call this before numpy is imported."""
    os.environ.update(ONE_BLAS_THREAD | os.environ)
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    keep_freed_memory(MOST_KEPT)


def keep_freed_memory(total: int, *, largest: int = 4 << 20) -> None:
    """Let each thread keep so many bytes of freed arrays, which would otherwise be faulted in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, total)
        mallopt(_M_MMAP_THRESHOLD, largest)
