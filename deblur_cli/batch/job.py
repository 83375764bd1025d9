"""One file's trip: read, process, write image and report. It serves one file, a folder and a cluster."""

import filecmp
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur_cli.arrays.workspace import Workspace
from deblur_cli.batch import inputs, memory
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.formats import atomic, files
from deblur_cli.formats.image_file import Image
from deblur_cli.formats.report import new_report, read_report, to_json
from deblur_cli.pipeline import Processor, Record
from deblur_cli.solvers.problem import Problem, Solution
from deblur_cli.study.metrics import Picture, compare


def run_job(job: Job, order: Order, pool: memory.MemoryPool, workspace: Workspace) -> Outcome:
    """Never raises: one bad file must not stop the rest."""
    try:
        if (
            order.outputs.skip_existing
            and (order.folder / job.target).exists()
            and (order.folder / job.report).exists()
        ):
            return _already_done(job, order)
        with ExitStack() as resources, np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return _Trip(job, order, resources).run(pool, workspace)
    except Exception as error:
        return Outcome(job, "failed", message=inputs.explain(error))


def _already_done(job: Job, order: Order) -> Outcome:
    """The checks are judged again from the stored report, so that resuming cannot turn a miss into a pass."""
    report = read_report(order.folder / job.report)
    if report is None:
        return Outcome(job, "skipped", message=f"{job.report} is not a report of this tool. --overwrite replaces it.")
    return Outcome(job, "skipped", report | {"checks": order.checks.results(report.get("metrics"))})


@dataclass
class _Trip:
    job: Job
    order: Order
    resources: ExitStack
    plot: bytes | None = None

    def run(self, pool: memory.MemoryPool, workspace: Workspace) -> Outcome:
        job, order = self.job, self.order
        image = self._open(job.source)
        files.check_fits(image, job.format, order.outputs.dtype)
        with inputs.blamed_on(f"the reference {job.reference}"):
            reference = self._open(job.reference) if job.reference else None
        settings = inputs.calibrated(order.settings, image.pictures[0])
        needs = memory.Needs.of(
            image.stacks, reference.pictures if reference else [], order, settings, workspace.threads
        )
        scratch = order.folder / (order.resources.scratch_dir or job.target.parent)
        workspace, size = memory.fit(needs, pool, replace(workspace, scratch=scratch))
        self.resources.enter_context(pool.reserve(size))
        started = time.perf_counter()
        result, report = self._process(image, reference, workspace)
        return self._write(result, report, workspace, started)

    def _open(self, path: Path) -> Image:
        return self.resources.enter_context(
            files.open_image(self.order.folder / path, self.order.inputs.max_decoded_size)
        )

    def _process(self, image: Image, reference: Image | None, workspace: Workspace) -> tuple[Image, dict[str, Any]]:
        job, order, record = self.job, self.order, Record()
        before = [inputs.read_picture(stack, order.inputs, workspace) for stack in image.pictures]
        truths = (
            reference
            and job.reference
            and inputs.read_references(reference, job.reference, before, order.inputs, workspace)
        )

        def draw(problem: Problem, solution: Solution) -> None:
            from deblur_cli.study.figures import render
            from deblur_cli.study.plot_restoration import plot_restoration

            assert order.outputs.plot
            figure = plot_restoration(
                problem, solution, job.source.name, inverted=image.pictures[0].colour == "inverted"
            )
            self.plot = render(figure, order.outputs.plot.suffix)

        after = []
        for stack, picture in zip(image.pictures, before, strict=True):
            dtype, settings = np.dtype(order.outputs.dtype or stack.dtype), inputs.calibrated(order.settings, stack)
            process = Processor(
                settings, workspace, (order.seed, *job.stream), draw if order.outputs.plot else None, record
            )
            after.append(
                Picture(process(picture.pixels, picture.layout, dtype), picture.layout.converted(stack.dtype, dtype)[0])
            )
            if dtype != stack.dtype:
                how = "with the same values" if dtype.kind == "f" else "white to white"
                image.changes.converted.append(f"{stack.dtype.name} to {dtype.name}, {how}")
        metrics = compare(before, after, truths) if truths else None
        results = iter(after)
        stacks = [s if s.is_preview else s.holding((one := next(results)).pixels, one.layout) for s in image.stacks]
        return replace(image, stacks=stacks), self._report(image, before[0], after[0], record, metrics)

    def _report(
        self, image: Image, before: Picture, after: Picture, record: Record, metrics: dict[str, float] | None
    ) -> dict[str, Any]:
        job, order = self.job, self.order
        report: dict[str, Any] = {
            **new_report(order.settings.command),
            "input": inputs.describe_input(job.source, image, before.layout.white),
            "output": {
                "path": str(job.target),
                "format": job.format,
                "dtype": after.pixels.dtype.name,
                "data_range": after.layout.white,
                "clipped_fraction": record.clipped_fraction,
            },
            **order.settings.describe(),
            "channels": record.channels,
            "reference": job.reference and str(job.reference),
            "metrics": metrics,
            "checks": order.checks.results(metrics),
            "warnings": record.warnings,
        }
        if order.inputs.psf_path:
            report["options"]["psf"] = str(order.inputs.psf_path)
        if order.settings.command == "blur":
            report["options"]["seed"] = order.seed
        return report

    def _write(self, result: Image, report: dict[str, Any], workspace: Workspace, started: float) -> Outcome:
        """Both files are whole before either gets its name. The report comes last, and marks the job as done."""
        job, order = self.job, self.order
        target = order.folder / job.target
        with (
            inputs.blamed_on(f"cannot write {job.target}"),
            atomic.staged(order.folder / job.report) as report_file,
            atomic.staged(target) as image_file,
        ):
            with image_file.path.open("wb") as file:
                files.write_image(file, result, job.format, target.name, workspace)
            report |= {"metadata": result.changes.describe(), "seconds": round(time.perf_counter() - started, 4)}
            report_file.path.write_text(to_json(report) + "\n")
            # An image without a report is from a run killed between the two, if it is the same image.
            resuming = order.outputs.skip_existing and target.exists()
            if resuming and not filecmp.cmp(image_file.path, target, shallow=False):
                image_file.discard()
                report_file.discard()
                message = f"{job.target} has no report, and is not what this run gives. --overwrite replaces it."
                return Outcome(job, "skipped", message=message)
        if order.outputs.plot and self.plot:
            with inputs.blamed_on(f"cannot write {order.outputs.plot}"):
                atomic.write_bytes(order.folder / order.outputs.plot, self.plot)
        return Outcome(job, "done", report)
