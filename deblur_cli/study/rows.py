"""The rows of a sweep, as plots and pages show them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from deblur_cli.basics.per_axis import per_axis_text
from deblur_cli.kernels.families import kernel_text

Item = TypeVar("Item")
Row = dict[str, Any]  # of a sweep's report


def values_text(row: Row, names: Sequence[str]) -> str:
    """These values of a row, in words."""
    texts = (
        row[name] if isinstance(row[name], str) else per_axis_text(np.ravel(row[name]).tolist(), 3) for name in names
    )
    return ", ".join(f"{name.replace('_', ' ')} {text}" for name, text in zip(names, texts, strict=True))


def evenly_chosen(items: Sequence[Item], most: int) -> list[Item]:
    """Up to this many, from the first to the last."""
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(most, len(items)))]


def beta_of(row: Row) -> float:
    return float(row.get("beta_mean") or row["beta"] or 0)


def row_text(row: Row, varied: Sequence[str], separator: str = ", ") -> str:
    """What tells a row from the others: the values that were varied, or else its kernel; and its beta."""
    kernel = values_text(row, varied) or (kernel_text(row) if row.get("kernel") else "")
    return separator.join(filter(None, (kernel, f"{row['rule']}, beta {beta_of(row):.3g}")))
