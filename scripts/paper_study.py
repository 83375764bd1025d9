"""Rerun section 5 of the paper with `sweep`: paper_study.py FOLDER.

Writes study.json, tables.md, rates.png and reconstructions.png.
"""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import deblur_cli
from deblur_cli import mollify
from deblur_cli.plots.figures import new_figure, painter, render
from deblur_cli.plots.window import Display
from deblur_cli.study.phantoms import EXTENT, SIDE, Example, paper_examples
from deblur_cli.study.plot import plot_rates

RULES = ("a-priori", "morozov", "auto")
NOISE_LEVELS = (20, 10, 5, 1, 0.5, 0.1, 0.05, 0.01)  # percent
REPLICATES = 200
COMPARED_LEVELS, DRAWS = (10, 1, 0.01), 10  # for the table of filters

Study = dict[str, dict[str, Any]]  # a sweep's result for each example


def run_example(example: Example, levels: Sequence[float], replicates: int) -> dict[str, Any]:
    return deblur_cli.sweep(
        example.image,
        simulate=True,
        rule=RULES,
        apriori_c=example.apriori_c,
        noise=levels,
        replicates=replicates,
        **example.blurring,
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *rows))


def tables(study: Study) -> str:
    slopes = [
        [name, rate["rule"], *(f"{rate[f'{kind}_slope']:.2f} ({rate[f'{kind}_r2']:.3f})" for kind in ("power", "log"))]
        for name, result in study.items()
        for rate in result["rates"]
    ]
    text = "### Slopes\n\n" + table(["Example", "Rule", "On ln(delta) (R2)", "On ln(-ln delta) (R2)"], slopes)
    for number, (name, result) in enumerate(study.items(), 1):
        levels: dict[float, list[str]] = {}
        for row in result["rows"]:
            cells = levels.setdefault(row["noise"], [f"{row['noise']:g}"])
            cells += [f"{row['rel_err_mean']:#.3g}", f"{row['rel_err_var']:.0e}", f"{row['beta_mean']:#.3g}"]
        headings = ["Noise %", *(heading for rule in RULES for heading in (f"{rule}: error", "variance", "beta"))]
        text += f"\n### Example {number}: {name}\n\n" + table(headings, levels.values())
    return text


def filter_errors(example: Example, noise: float, draws: int = DRAWS) -> list[float]:
    """The mean relative error of the mollifier, plain Tikhonov and a spectral cut-off, each at its best parameter."""
    w, truth = [2 * np.pi * np.fft.fftfreq(SIDE, 2 * EXTENT / SIDE)] * 2, np.fft.fft2(example.image)
    point = np.pad([[1.0]], (0, SIDE - 1))
    psi = np.fft.fft2(deblur_cli.blur(point, **example.blurring)).real
    data = np.fft.fft2([deblur_cli.blur(example.image, noise=noise, rng=n, **example.blurring) for n in range(draws)])
    levels = np.geomspace(1e-7, 1, 141)
    families = (
        (mollify.gain(psi, mollify.penalty(w, beta)) for beta in np.geomspace(1e-4, 3, 141)),
        (psi / (psi**2 + level**2) for level in levels),
        ((psi >= level) / np.maximum(psi, level) for level in levels),
    )
    return [
        min(np.linalg.norm(gain * data - truth, axis=(1, 2)).mean() for gain in gains) / np.linalg.norm(truth)
        for gains in families
    ]


def filters_table(examples: Sequence[Example], draws: int) -> str:
    rows = [
        [example.name, f"{noise:g}", *(f"{error:#.3g}" for error in filter_errors(example, noise, draws))]
        for example in examples
        for noise in COMPARED_LEVELS
    ]
    return "\n### Beside other filters\n\n" + table(["Example", "Noise %", "Mollifier", "Tikhonov", "Cut-off"], rows)


def rates_figure(study: Study) -> Figure:
    figure = new_figure(3.3 * len(study), 6, "Convergence: a line above is a power rate, and below a logarithmic one")
    for (name, result), column in zip(study.items(), figure.subplots(2, len(study)).T, strict=True):
        column[0].set_title(name)
        for axes, kind in zip(column, ("power", "log"), strict=True):
            plot_rates(axes, result["rows"], kind)
    return figure


def reconstructions_figure(examples: Sequence[Example]) -> Figure:
    cases = [(one, noise) for one in examples for noise in ((1, 20) if one.noise == 1 else (one.noise,))]
    figure = new_figure(9, 1.9 * len(cases), "One draw each, with its relative error")
    for (example, noise), row in zip(cases, figure.subplots(len(cases), 2 + len(RULES)), strict=True):
        given = {"noise": noise, **example.blurring}
        blurred = deblur_cli.blur(example.image, **given)
        pictures = {example.name: example.image, f"blurred, {noise:g} %": blurred}
        for rule in RULES:
            constants = {"apriori_c": example.apriori_c} if rule == "a-priori" else {}
            restored, report = deblur_cli.deblur(
                blurred, rule=rule, reference=example.image, full_output=True, **constants, **given
            )
            pictures[f"{rule}: {report['metrics']['rel_err']:#.2g}"] = restored
        paint = painter(example.image, 1, Display())
        for axes, (title, picture) in zip(row, pictures.items(), strict=True):
            paint(axes, picture[..., None], title)
    return figure


def write_study(folder: Path, levels: Sequence[float] = NOISE_LEVELS, replicates: int = REPLICATES) -> Study:
    folder.mkdir(parents=True, exist_ok=True)
    examples, study = paper_examples(), {}
    for example in examples:
        print(f"{example.name}: {replicates} draws at {len(levels)} noise levels", file=sys.stderr)
        study[example.name] = run_example(example, levels, replicates)
    (folder / "study.json").write_text(json.dumps(study, indent=1))
    (folder / "tables.md").write_text(tables(study) + filters_table(examples, min(replicates, DRAWS)))
    (folder / "rates.png").write_bytes(render(rates_figure(study), ".png"))
    (folder / "reconstructions.png").write_bytes(render(reconstructions_figure(examples), ".png"))
    return study


if __name__ == "__main__":
    write_study(Path(sys.argv[1]))
    print(f"Tables and plots: {Path(sys.argv[1]).resolve()}")
