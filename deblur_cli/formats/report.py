"""Reports as strict JSON, and summaries as CSV."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from deblur_cli import __version__
from deblur_cli.parameters import per_axis_text

SCHEMA = 1


def new_report(command: str) -> dict[str, Any]:
    return {"schema": SCHEMA, "version": __version__, "command": command}


def to_json(report: Mapping[str, Any], *, indent: int | None = 2) -> str:
    return json.dumps(_finite(report), indent=indent, allow_nan=False)


def _finite(value: Any) -> Any:
    """The value with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def report_bytes(report: Mapping[str, Any]) -> bytes:
    return to_json(report).encode() + b"\n"


def read_report(path: Path) -> dict[str, Any] | None:
    """The report in this file, or None if it is not one of ours."""
    try:
        report = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return report if isinstance(report, dict) and {"schema", "command", "channels", "output"} <= report.keys() else None


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """A table with a column for each key, in the order in which they first appear."""
    text = io.StringIO()
    writer = csv.DictWriter(text, dict.fromkeys(key for row in rows for key in row))
    writer.writeheader()
    writer.writerows({key: cell_of(value) for key, value in _finite(row).items()} for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def cell_of(value: Any) -> Any:
    if isinstance(value, list):
        return per_axis_text(value)
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
