"""Results that take long to make, kept in files so that a stopped run need not make them again."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any


def stored(path: Path, make: Callable[[], object]) -> Path:
    """The path, once it holds what `make` gives. That is not called if an earlier run has written the file."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").replace(path)
    return path


def load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())
