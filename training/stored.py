"""Results that take long to make, kept in files so that a stopped run need not make them again."""

import pickle
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from loky import get_reusable_executor

from deblur_cli.tuning import ONE_BLAS_THREAD, tune_process


def stored(path: Path, make: Callable[[], object]) -> Path:
    """The path, once it holds what `make` gives. That is not called if an earlier run has written the file."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").replace(path)
    return path


def load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def workers() -> Executor:
    """A process for each core, to make such results in."""
    return get_reusable_executor(env=ONE_BLAS_THREAD, initializer=_prepare_worker)


def _prepare_worker() -> None:
    tune_process()
    warnings.simplefilter("ignore")
