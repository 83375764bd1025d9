"""The rows of a sweep, as plots and pages show them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from deblur_cli.kernels.families import kernel_text
from deblur_cli.parameters import per_axis_text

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


# Convergence rates: how the error falls with the noise.


def series_of(rows: Sequence[Row], varied: Sequence[str]) -> list[list[Row]]:
    """The rows of a simulation that differ in nothing but the noise."""
    series: dict[object, list[Row]] = {}
    for row in rows:
        if row["rel_err_mean"] and row["delta"]:
            beta = row["beta"] if row["rule"] == "fixed" else None
            series.setdefault((row["channel"], row["rule"], beta, *(str(row[name]) for name in varied)), []).append(row)
    return [sorted(members, key=lambda row: row["delta"]) for members in series.values()]


def coordinates(series: Sequence[Row], kind: str) -> tuple[np.ndarray, np.ndarray]:
    """ln(error) against ln(delta) for a "power" rate, or against ln(-ln delta) for a "log" one."""
    log_delta, log_error = np.log([(row["delta"], row["rel_err_mean"]) for row in series]).T
    small = log_delta < -1  # ln(-ln delta) runs off to -infinity at delta = 1, where one point would decide the fit
    return (log_delta, log_error) if kind == "power" else (np.log(-log_delta[small]), log_error[small])


def fit_rates(rows: Sequence[Row], varied: Sequence[str]) -> list[dict[str, Any]]:
    rates = []
    for series in (series for series in series_of(rows, varied) if len({row["delta"] for row in series}) > 1):
        rate = {key: series[0][key] for key in ("channel", "rule", "tau", "sigma", "beta", *varied)}
        for kind in ("power", "log"):
            rate[f"{kind}_slope"], rate[f"{kind}_r2"] = fit_line(*coordinates(series, kind))
        rates.append(rate)
    return rates


def fit_line(x: np.ndarray, y: np.ndarray) -> tuple[float | None, float | None]:
    """The least-squares slope, and the share of the variance that the line explains."""
    if len(set(x)) < 2:
        return None, None
    return float(np.polyfit(x, y, 1)[0]), float(np.corrcoef(x, y)[0, 1] ** 2) if np.ptp(y) else 1.0
