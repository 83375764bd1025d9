"""One file's trip: read, process, write image and report. It serves one file, a folder and a cluster."""

import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from deblur_cli.batch import inputs, memory
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.batch.outputs import Drafts, drafts_of, writing
from deblur_cli.batch.repeat import repeating_options, stated_options
from deblur_cli.formats import atomic, files
from deblur_cli.formats.captions import with_history
from deblur_cli.formats.companions import refreshed, sidecars
from deblur_cli.formats.image_file import Changes, ImageFile, Series, upright
from deblur_cli.formats.psf_file import psf_bytes
from deblur_cli.formats.report import new_report, read_report, report_bytes
from deblur_cli.formats.slices import open_slices
from deblur_cli.formats.table import FORMATS, format_named
from deblur_cli.image.image import Image
from deblur_cli.image.workspace import Workspace
from deblur_cli.measure.reference import compare
from deblur_cli.pipeline.output import Room
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.report.record import NOTABLE_CLIPPING, Record
from deblur_cli.report.remark import note, warning
from deblur_cli.trip import Pipeline

if TYPE_CHECKING:
    from deblur_cli.merge.burst import Burst


def run_job(job: Job, order: Order, pool: memory.MemoryPool, workspace: Workspace) -> Outcome:
    """The job's outcome. This never raises, since one bad file must not stop the rest."""
    try:
        if _is_done(job, order):
            return _already_done(job, order)
        with ExitStack() as resources, np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return _FileRun(job, order, resources).run(pool, workspace)
    except Exception as error:
        is_left_to_another = isinstance(error, atomic.TakenError) and order.outputs.skip_existing
        return Outcome(job, "skipped" if is_left_to_another else "failed", message=inputs.explain(error))


def _is_done(job: Job, order: Order) -> bool:
    paths = [*job.files, *order.outputs.extras]
    return order.outputs.skip_existing and all((order.folder / path).exists() for path in paths)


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
    is_drawn: bool = True  # whether its pixels may be shown there
    burst: "Burst | None" = None

    def run(self, pool: memory.MemoryPool, workspace: Workspace) -> Outcome:
        """The outcome of the job, once its file was read, processed, and put in place with its report."""
        job, order = self.job, self.order
        beside = Path(tempfile.gettempdir()) if job.stored_target else job.target.parent
        workspace = replace(workspace, scratch=order.folder / (order.resources.scratch_dir or beside))
        content = self._open_the_source(workspace)
        files.check_fits(content, job.format, order.outputs.dtype)
        with inputs.blamed_on(f"the reference {job.reference}"):
            reference = self._open(job.reference) if job.reference else None
        self.is_drawn = inputs.may_be_drawn(order.outputs, content)
        # The report is last, since it marks the job as done.
        paths = [None if job.stored_target else job.target, *order.outputs.extras, job.report]
        drafts = self.resources.enter_context(drafts_of(paths, order.folder, job.target if job.is_folder else None))
        if _is_done(job, order):  # by another run, a moment ago
            return _already_done(job, order)

        def needs(threads: int) -> memory.Needs:
            references = reference.main_series if reference else []
            of_one = memory.Needs.of(content, references, order, job.format, pool.total, threads)
            return of_one._replace(blocks=of_one.blocks + (self.burst.memory(threads) if self.burst else 0))

        checkpoint = atomic.checkpoint_folder(order.target_of(job)) if job.is_folder else None
        workspace, size = memory.fit(needs, pool, replace(workspace, checkpoint=checkpoint))
        self.resources.enter_context(pool.reserve(size))
        started = time.perf_counter()
        workspace.announce("reading")
        result, report = self._process(content, reference, workspace)
        workspace.announce("writing")
        return self._write(result, report, drafts, workspace, started)

    def _open_the_source(self, workspace: Workspace) -> ImageFile:
        """The file to restore. Of several exposures it is the sharpest, and `burst` then holds them all."""
        job, order, limit = self.job, self.order, self.order.inputs.max_decoded_size
        paths = [order.folder / path for path in job.slices]
        if not order.inputs.merge:
            return (
                self.resources.enter_context(open_slices(paths, limit)) if paths else self._open(order.source_of(job))
            )
        from deblur_cli.formats.exposures import file_of, read_exposures
        from deblur_cli.merge.burst import Burst

        assert workspace.scratch
        workspace.scratch.mkdir(parents=True, exist_ok=True)
        found = read_exposures(paths or [order.source_of(job)], limit, workspace, self.resources)
        layout = replace(found.layout, data_range=order.inputs.data_range or found.layout.data_range)
        names = dict(zip(paths, map(str, job.slices), strict=True))
        self.burst = Burst(
            found.frames, layout, workspace, [names[path] for path in found.paths] if len(paths) > 1 else ()
        )
        return file_of(found, self.burst.order[0], limit, workspace.scratch, self.resources)

    def _open(self, path: Path) -> ImageFile:
        order, scratch = self.order, self.order.resources.scratch_dir
        opened = files.open_image(
            order.folder / path, order.inputs.max_decoded_size, scratch and order.folder / scratch
        )
        return self.resources.enter_context(opened)

    def _process(
        self, content: ImageFile, reference: ImageFile | None, workspace: Workspace
    ) -> tuple[ImageFile, dict[str, Any]]:
        """The file's content with new pixels, and the report of that work."""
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
            dtype = np.dtype(order.outputs.dtype or files.usual_type(series, job.format))
            settings = inputs.calibrated(order.settings, content, series)
            if order.settings.grid.volume and not settings.grid.volume:
                pipeline.record.say_of_all(
                    note(f"{series.name or f'Image {at + 1}'} has no depth, so it was done in 2-D.")
                )
            truth = truths[at] if truths else None
            room = _room(content, series, order, job.format)
            if self.burst:
                after.append(self.burst.merged(pipeline, settings, dtype, truth, room))
            else:
                after.append(pipeline.run(original, settings, dtype, truth, room))
            if room.type_shows and (written := after[-1].pixels.dtype) != series.dtype:
                how = "with the same values" if written.kind == "f" else "white to white"
                content.changes.converted.append(f"{series.dtype.name} to {written.name}, {how}")
        display = inputs.display_of(content, pipeline.record.scene)._replace(kernels=pipeline.record.exposure_kernels)
        if order.outputs.html and not self.is_drawn:
            pipeline.record.say_of_all(note(inputs.NOT_DRAWN))
        elif order.outputs.html:
            from deblur_cli.plots.pictures import pictures_of

            self.pictures = pictures_of(restorations, display)
        if path := order.outputs.plot:
            from deblur_cli.plots.figures import render
            from deblur_cli.plots.restoration import plot_restorations

            figure = plot_restorations(restorations, job.source.name, order.outputs.plot_region, display)
            self.extras[path] = render(figure, path.suffix)
        if path := order.outputs.save_psf:
            self.extras[path] = _saved_psf(path, pipeline.record, content)
        metrics = compare(before, after, truths) if truths else None
        report = self._report(content, before[0], after[0], pipeline.record, metrics)
        return self._with_history(self._holding(content, before, after), pipeline.record, report), report

    def _with_history(self, result: ImageFile, record: Record, report: dict[str, Any]) -> ImageFile:
        """The result with a line on what was done to it, for the formats that keep one."""
        order, program = self.order.without_folders(), f"deblur-cli {report['version']}"
        options = report["options"] | order.inputs.describe()
        stated = f"{report['command']} {stated_options(options, order)}"
        repeat, metadata = repeating_options(record, options, order), result.metadata
        done = f"{report['command']} {repeat}" if repeat else stated.strip()
        if record.changed_a_photograph and self.job.format in ("png", "tiff", "jpeg"):
            metadata = replace(metadata, xmp=with_history(metadata.xmp, program, done, result.changes))
        history, recipe = f"{program} {done}", f"{program} {stated}"
        return replace(result, metadata=metadata, history=history, recipe=recipe, quality=order.outputs.quality)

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
        """The JSON report of the job."""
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
            **({"exposures": record.exposures} if record.exposures else {}),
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

    def _write(
        self, result: ImageFile, report: dict[str, Any], drafts: Drafts, workspace: Workspace, started: float
    ) -> Outcome:
        """The outcome, after writing. All the files are whole before any gets its name."""
        job = self.job
        with writing(job.target):
            path = job.stored_target or drafts[job.target].partial
            name = f"result{FORMATS[job.format].suffixes[0]}" if job.stored_target else job.target.name
            files.write_image(path, result, job.format, name, workspace)
        _add_what_writing_found(report, result.changes)
        report |= {"metadata": result.changes.describe(), "seconds": round(time.perf_counter() - started, 4)}
        for path, data in (self.extras | ({job.report: report_bytes(report)} if job.report else {})).items():
            with writing(path):
                drafts[path].partial.write_bytes(data)
        with writing(job.target):
            atomic.publish_all(self._to_publish(drafts))
        if workspace.checkpoint:
            atomic.remove(workspace.checkpoint)
        return Outcome(job, "done", report, pictures=self.pictures)

    def _to_publish(self, drafts: Drafts) -> Iterator[tuple[atomic.Draft, bool]]:
        """Yield each draft that is needed, with whether it may replace a file.

        A run that was killed may have placed some of the files. If they are what this run gives, they stay.
        """
        outputs = self.order.outputs
        for path, draft in drafts.items():
            if not (outputs.skip_existing and draft.path.exists()):
                yield draft, outputs.overwrite
            elif path == self.job.report and read_report(draft.path):
                yield draft, True
            elif not draft.is_there_already:
                raise atomic.TakenError(f"{path} exists, and is not what this run gives. --overwrite replaces it.")


def _room(content: ImageFile, series: Series, order: Order, kind: str) -> Room:
    """What this format offers to a result that the input's type cannot hold. A type that the user named clips it."""
    if order.outputs.dtype or files.usual_type(series, kind) != series.dtype:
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
