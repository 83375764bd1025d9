"""The page for a sweep: one picture, and a choice of the settings that it shows."""

from collections.abc import Sequence

import numpy as np

from deblur_cli.plots.markup import comparison, document, tag
from deblur_cli.plots.pictures import Pair, encoded
from deblur_cli.plots.window import Display, tones_for
from deblur_cli.study.rows import Row, evenly_chosen, row_text
from deblur_cli.study.sweep import Sweep

MOST_SETTINGS = 200
_MEASURES = {
    "rel_err": "rel. error {:.4g}",
    "rel_err_mean": "mean rel. error {:.4g}",
    "psnr": "PSNR {:.2f} dB",
    "ssim": "SSIM {:.3f}",
    "residual": "residual {:.3g}",
    "confidence": "confidence {:.2f}",
}


def sweep_page(sweep: Sweep, name: str, data_range: float, display: Display | None) -> bytes:
    """The page. With no `display`, it has the scores and no pictures."""
    done = [
        (row, thumbnail) for row, thumbnail in zip(sweep.rows, sweep.thumbnails, strict=True) if thumbnail is not None
    ]
    shown = evenly_chosen(done, MOST_SETTINGS)
    pairs = [_pair(views[0], views[1], data_range, display) if display else None for _, views in shown]
    choices = (
        tag(
            "label",
            tag(
                "input",
                type="radio",
                name="setting",
                checked=not at,
                data_before=pair and pair.before.uri,
                data_after=pair and pair.after.uri,
            ),
            _label(row, sweep.plan.varied, sweep.rows),
            tag("span", _scores(row), class_="scores"),
        )
        for at, ((row, _), pair) in enumerate(zip(shown, pairs, strict=True))
    )
    legend = tag("legend", f"{len(shown)} of {len(sweep.rows)} settings. The arrow keys flip between them.")
    messages = dict.fromkeys([*sweep.warnings, *(row["error"] for row in sweep.rows if row["error"])])
    body = tag("div", *map(comparison, filter(None, pairs[:1])), tag("fieldset", legend, *choices), class_="figures")
    return document(f"Sweep of {name}", *(tag("p", message, class_="warning") for message in messages), body)


def _pair(before: np.ndarray, after: np.ndarray, data_range: float, display: Display) -> Pair:
    tones, step = tones_for(before, data_range, display), -1 if display.is_bottom_up else 1
    return Pair("the most detailed part", encoded(before[::step], tones), encoded(after[::step], tones))


def _label(row: Row, varied: Sequence[str], rows: Sequence[Row]) -> str:
    parts = [f"channel {row['channel'] + 1}"] if any(other["channel"] for other in rows) else []
    parts.append(row_text(row, varied))
    parts += [f"noise {row['noise']:.3g} %"] if row.get("noise") else []
    return ", ".join(parts)


def _scores(row: Row) -> str:
    return ", ".join(form.format(row[key]) for key, form in _MEASURES.items() if row.get(key) is not None)
