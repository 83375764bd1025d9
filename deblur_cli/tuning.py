"""Process-wide settings, for processes that are ours alone. The Python functions leave the caller's as it is."""

import gc
import os

# --jobs is to be the only source of threads. An idle pool would also slow numpy's import.
ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def tune_process() -> None:
    """Set up the process for speed. Call this before numpy is imported."""
    os.environ.update(ONE_BLAS_THREAD | os.environ)
    gc.set_threshold(50_000)  # imports make many objects and no garbage
