"""A sweep from file to report, summary and plot."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from deblur_cli.batch import inputs
from deblur_cli.batch.options import InputSpec, OutputSpec
from deblur_cli.batch.outputs import Drafts, publish
from deblur_cli.formats.files import open_image
from deblur_cli.formats.report import csv_bytes, new_report, report_bytes
from deblur_cli.study.sweep import Sweep


def run_sweep(
    sweep: Sweep, source: Path, reference: Path | None, spec: InputSpec, outputs: OutputSpec, drafts: Drafts
) -> dict[str, Any]:
    """The report of a sweep over one file. Its table and plot go into `drafts`."""
    started, workspace, truth = time.perf_counter(), sweep.workspace, None
    with inputs.blamed_on(str(source)), open_image(source, spec.max_decoded_size) as content:
        series, is_drawn = content.main_series[0], inputs.may_be_drawn(outputs, content)
        image = inputs.read_image(content, series, workspace, spec.data_range)
        if len(content.main_series) > 1:
            sweep.warnings.append(
                f"The file holds {len(content.main_series)} images of unlike size. The first was swept."
            )
        sweep.warnings += content.changes.warnings
        if reference:
            with inputs.blamed_on(f"the reference {reference}"), open_image(reference, spec.max_decoded_size) as sharp:
                is_drawn &= inputs.may_be_drawn(outputs, sharp)
                first = replace(sharp, series=sharp.main_series[:1])
                (truth,) = inputs.read_references(first, reference, [image], content, spec, workspace)
        if outputs.html and not is_drawn:
            sweep.warnings.append(inputs.NOT_DRAWN)
        sweep.plan = replace(
            sweep.plan, trials=[inputs.calibrated(trial, content, series) for trial in sweep.plan.trials]
        )
        report = new_report("sweep") | {
            "input": inputs.describe_input(source, content, image.layout.data_range),
            **sweep.run(image, truth),
            "varied": sweep.plan.varied,
            "reference": reference and str(reference),
            "seconds": round(time.perf_counter() - started, 4),
        }
    write = partial(publish, drafts, may_replace=outputs.overwrite)
    white, display = image.layout.data_range, inputs.display_of(content)
    if outputs.report:
        write(outputs.report, report_bytes(report))
    if outputs.summary:
        rows = [{key: value for key, value in row.items() if not isinstance(value, dict)} for row in sweep.rows]
        write(outputs.summary, csv_bytes(rows))
    if outputs.html:
        from deblur_cli.study.page import sweep_page

        write(outputs.html, sweep_page(sweep, source.name, white, display if is_drawn else None))
    if outputs.plot:
        from deblur_cli.plots.figures import render
        from deblur_cli.study.plot import plot_sweep

        write(outputs.plot, render(plot_sweep(sweep, source.name, white, display), outputs.plot.suffix))
    return report
