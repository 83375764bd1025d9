"""One file's trip: read, process, write image and report. It serves one file, a folder and a cluster."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from deblur_cli.arrays.image import Image
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.batch import inputs, memory
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.batch.repeat import repeating_options
from deblur_cli.diagnostics.record import NOTABLE_CLIPPING, Record
from deblur_cli.diagnostics.remark import note, warning
from deblur_cli.errors import DeblurError
from deblur_cli.formats import atomic, files
from deblur_cli.formats.companions import refreshed, sidecars
from deblur_cli.formats.image_file import Changes, ImageFile, Series, upright
from deblur_cli.formats.psf_file import psf_bytes
from deblur_cli.formats.report import new_report, read_report, to_json
from deblur_cli.formats.slices import open_slices
from deblur_cli.formats.table import FORMATS, format_named
from deblur_cli.pipeline import Pipeline
from deblur_cli.restore.output import Room
from deblur_cli.restore.restoration import Restoration
from deblur_cli.trial.metrics import compare


def run_job(job: Job, order: Order, pool: memory.MemoryPool, workspace: Workspace) -> Outcome:
    """The job's outcome. This never raises, since one bad file must not stop the rest."""
    try:
        if order.outputs.skip_existing and all((order.folder / path).exists() for path in job.files):
            return _already_done(job, order)
        with ExitStack() as resources, np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return _FileRun(job, order, resources).run(pool, workspace)
    except Exception as error:
        return Outcome(job, "failed", message=inputs.explain(error))


def _already_done(job: Job, order: Order) -> Outcome:
    """The checks are judged again from the stored report, so that resuming cannot turn a miss into a pass."""
    report = read_report(order.folder / job.report) if job.report else None
    if report is None:
        return Outcome(job, "skipped", message=f"{job.report} is not a report of this tool. --overwrite replaces it.")
    return Outcome(job, "skipped", report | {"checks": order.checks.results(report.get("metrics"))})


@dataclass
class _FileRun:
    job: Job
    order: Order
    resources: ExitStack
    extras: dict[Path, bytes] = field(default_factory=dict)  # the plot and the PSF
    pictures: Sequence[Any] = ()  # for the review page

    def run(self, pool: memory.MemoryPool, workspace: Workspace) -> Outcome:
        job, order = self.job, self.order
        slices = open_slices([order.folder / path for path in job.slices], order.inputs.max_decoded_size)
        content = self.resources.enter_context(slices) if job.slices else self._open(order.source_of(job))
        inputs.check_writable((*job.files, order.outputs.plot, order.outputs.save_psf), order.folder)
        files.check_fits(content, job.format, order.outputs.dtype)
        if content.metadata.shows_patient and order.outputs.plot:
            raise DeblurError("its pixels may show the patient's name, which must not reach a plot. Leave out --plot.")
        with inputs.blamed_on(f"the reference {job.reference}"):
            reference = self._open(job.reference) if job.reference else None
        needs = partial(memory.Needs.of, content, reference.main_series if reference else [], order)
        scratch = order.folder / (order.resources.scratch_dir or order.target_of(job).parent)
        checkpoint = atomic.checkpoint_folder(order.target_of(job)) if job.is_folder else None
        workspace, size = memory.fit(needs, pool, replace(workspace, scratch=scratch, checkpoint=checkpoint))
        self.resources.enter_context(pool.reserve(size))
        started = time.perf_counter()
        workspace.announce("reading")
        result, report = self._process(content, reference, workspace)
        workspace.announce("writing")
        return self._write(result, report, workspace, started)

    def _open(self, path: Path) -> ImageFile:
        return self.resources.enter_context(
            files.open_image(self.order.folder / path, self.order.inputs.max_decoded_size)
        )

    def _process(
        self, content: ImageFile, reference: ImageFile | None, workspace: Workspace
    ) -> tuple[ImageFile, dict[str, Any]]:
        job, order = self.job, self.order
        before = [
            inputs.read_image(content, series, workspace, order.inputs.data_range) for series in content.main_series
        ]
        truths = (
            reference
            and job.reference
            and inputs.read_references(reference, job.reference, before, content, order.inputs, workspace)
        )

        restorations, after = list[Restoration](), []
        pipeline = Pipeline(
            workspace,
            (order.seed, *job.stream),
            restorations.append if order.outputs.plot or order.outputs.html else None,
        )
        for at, (series, original) in enumerate(zip(content.main_series, before, strict=True)):
            pipeline = replace(pipeline, span=(at / len(before), (at + 1) / len(before)))
            dtype = np.dtype(order.outputs.dtype or series.dtype)
            settings = inputs.calibrated(order.settings, content, series)
            if order.settings.grid.volume and not settings.grid.volume:
                pipeline.record.say_of_all(
                    note(f"{series.name or f'Image {at + 1}'} has no depth, so it was done in 2-D.")
                )
            truth = truths[at] if truths else None
            room = _room(content, series, order, job.format)
            after.append(pipeline.run(original, settings, dtype, truth, room))
            if room.type_shows and (written := after[-1].pixels.dtype) != series.dtype:
                how = "with the same values" if written.kind == "f" else "white to white"
                content.changes.converted.append(f"{series.dtype.name} to {written.name}, {how}")
        if order.outputs.html and content.metadata.shows_patient:
            pipeline.record.say_of_all(note("Its pixels may show the patient's name, so the review page lacks them."))
        elif order.outputs.html:
            from deblur_cli.review.pictures import pictures_of

            self.pictures = pictures_of(restorations, inputs.display_of(content, pipeline.record.scene))
        if path := order.outputs.plot:
            from deblur_cli.study.figures import render
            from deblur_cli.study.plot_restoration import plot_restorations

            display = inputs.display_of(content, pipeline.record.scene)
            figure = plot_restorations(restorations, job.source.name, order.outputs.plot_region, display)
            self.extras[path] = render(figure, path.suffix)
        if path := order.outputs.save_psf:
            self.extras[path] = _saved_psf(path, pipeline.record, content)
        metrics = compare(before, after, truths) if truths else None
        return self._holding(content, before, after), self._report(
            content, before[0], after[0], pipeline.record, metrics
        )

    def _holding(self, content: ImageFile, before: list[Image], after: list[Image]) -> ImageFile:
        """The file with the results in the place of its pixels, turned back as it stores them."""
        settings, turn = self.order.settings, content.metadata.orientation
        is_copy = all(
            channel.kernel.is_zero and not channel.noise.is_given for channel in settings.channels or [settings]
        )
        stored = [Image(upright(image.pixels, image.layout.axes, turn, undo=True), image.layout) for image in after]
        main = [
            series.holding(
                new,
                new.layout.data_range / old.layout.data_range,
                is_changed=not is_copy or series.dtype != new.pixels.dtype,
            )
            for series, old, new in zip(content.main_series, before, stored, strict=True)
        ]
        results = iter(main)
        all_series = [
            refreshed(series, main[0], stored[0], content.changes) if series.is_preview else next(results)
            for series in content.series
        ]
        content.changes.dropped += sidecars(self.order.source_of(self.job), self.order.target_of(self.job))
        return replace(content, series=all_series)

    def _report(
        self, content: ImageFile, before: Image, after: Image, record: Record, metrics: dict[str, float] | None
    ) -> dict[str, Any]:
        job, order = self.job, self.order
        report: dict[str, Any] = {
            **new_report(order.settings.command),
            "input": inputs.describe_input(job.source, content, before.layout.data_range),
            "output": {
                "path": str(job.target),
                "format": job.format,
                "dtype": after.pixels.dtype.name,
                "data_range": after.layout.data_range,
                "clipped_fraction": record.clipped_fraction,
            },
            **order.settings.describe(record.boundary, record.solver),
            "scene": record.scene,
            "channels": record.channels,
            "reference": job.reference and str(job.reference),
            "metrics": metrics,
            "checks": order.checks.results(metrics),
            "warnings": content.changes.warnings + record.warnings,
            "notes": record.notes,
        }
        report["options"] |= order.inputs.describe()
        if order.settings.command == "blur":
            report["options"]["seed"] = order.seed
        report["repeat"] = repeating_options(record, report["options"], order)
        return report

    def _write(self, result: ImageFile, report: dict[str, Any], workspace: Workspace, started: float) -> Outcome:
        """The outcome, after writing. Both files are whole before either is renamed, and the report comes last."""
        job, order = self.job, self.order
        target = order.target_of(job)
        with (
            inputs.blamed_on(f"cannot write {job.target}"),
            atomic.staged(order.folder / (job.report or target.with_name("report.json"))) as report_file,
            atomic.staged(target, is_folder=job.is_folder) as image_file,
        ):
            program = f"deblur-cli {report['version']} {report['command']}"
            stated = " ".join(f"{name}={value}" for name, value in report["options"].items())
            result.history, result.recipe = (
                f"{program} {report['repeat'] or stated}",
                f"{program} {stated} {report['refine']}",
            )
            result.quality = order.outputs.quality
            files.write_image(image_file.path, result, job.format, target.name, workspace)
            _add_what_writing_found(report, result.changes)
            report |= {"metadata": result.changes.describe(), "seconds": round(time.perf_counter() - started, 4)}
            report_file.path.write_text(to_json(report) + "\n")
            # An image without a report is from a run killed between the two, if it is the same image.
            resuming = order.outputs.skip_existing and target.exists()
            if resuming and not atomic.have_same_content(image_file.path, target):
                image_file.discard()
                report_file.discard()
                message = f"{job.target} has no report, and is not what this run gives. --overwrite replaces it."
                return Outcome(job, "skipped", message=message)
        if workspace.checkpoint:
            atomic.remove(workspace.checkpoint)
        for path, data in self.extras.items():
            with inputs.blamed_on(f"cannot write {path}"):
                atomic.write_bytes(order.folder / path, data)
        return Outcome(job, "done", report, pictures=self.pictures)


def _room(content: ImageFile, series: Series, order: Order, kind: str) -> Room:
    """What this format offers to a result that the input's type cannot hold. A type that the user named clips it."""
    if order.outputs.dtype:
        return Room()
    if kind == content.format and series.limits:
        return Room(may_widen=series.limits[1] == math.inf, limits=series.limits, type_shows=False)
    return Room(may_widen=True) if FORMATS[kind].holds("float32") and kind != "dicom" else Room.within(series.dtype)


def _add_what_writing_found(report: dict[str, Any], changes: Changes) -> None:
    report["notes"] += changes.notes
    report["output"]["clipped_fraction"] += changes.clipped_fraction
    if changes.clipped_fraction > NOTABLE_CLIPPING:
        report["warnings"].append(
            f"{changes.clipped_fraction:.1%} of the result lay outside the file's stored bits and was clipped. "
            "--format tiff with --dtype float32 keeps those values."
        )


def _saved_psf(path: Path, record: Record, content: ImageFile) -> bytes:
    """The file of the kernels. If it cannot hold how they vary, the record is told so."""
    kind, kernels = format_named(path), record.kernels
    if kind == "png" and any(kernel.field for kernel, _ in kernels):
        kernels, record.found = [(kernel.in_the_middle, grid) for kernel, grid in kernels], []
        text = (
            f"The PSF varies over the frame, and {path.name} holds only that of the middle. A .tif file holds it all."
        )
        record.say_of_all(warning(text))
    if record.has_more_kernels:
        text = f"The frames or bands have kernels of their own, and {path.name} holds only one. Restore them apart."
        record.say_of_all(warning(text))
    with inputs.blamed_on(f"cannot write {path}"):
        return psf_bytes([kernel.as_psf(grid) for kernel, grid in kernels], kind, inputs.voxel_of(content))
