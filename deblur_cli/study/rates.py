"""Convergence rates: how the error falls with the noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deblur_cli.study.rows import Row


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
