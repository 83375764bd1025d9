"""A job that reads from a pipe or writes to standard output. A temporary file stands in for each."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from deblur_cli.batch.inputs import blamed_on
from deblur_cli.batch.order import Job, Order
from deblur_cli.batch.plan import check_jobs, plan_jobs, report_beside, target_for
from deblur_cli.errors import UsageError
from deblur_cli.formats.streams import STANDARD, is_stream, seekable, temporary_file
from deblur_cli.formats.table import FORMATS, WRITTEN, sniff
from deblur_cli.wording import flag


def is_piped(paths: Sequence[Path], order: Order) -> bool:
    return order.outputs.output == STANDARD or any(map(is_stream, paths))


@contextmanager
def piped_job(paths: Sequence[Path], order: Order) -> Iterator[Job]:
    """The one job, with its temporary files."""
    _check_options(paths, order)
    source, scratch = paths[0], order.resources.scratch_dir
    with ExitStack() as temporary:
        with blamed_on(str(source)):
            result = temporary.enter_context(temporary_file(scratch))
            stored = temporary.enter_context(seekable(source, order.inputs.max_decoded_size, scratch))
            content = sniff(stored)
        if order.outputs.output == STANDARD:
            job = _to_standard_output(paths, order, content, result)
        else:
            target, kind = target_for(source, source, order, content)
            report = order.outputs.report or report_beside(target)
            job = Job(source, target, report, kind, order.checks.reference, is_folder=FORMATS[kind].is_folder)
        check_jobs([job], order)
        yield job._replace(stored_source=stored.absolute())


def send(job: Job) -> None:
    """Copy the job's result to standard output, if that is where it goes."""
    if job.stored_target:
        with job.stored_target.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _check_options(paths: Sequence[Path], order: Order) -> None:
    """Refuse the options that need names of files, if an input or the output is a pipe."""
    outputs, reference = order.outputs, order.checks.reference
    stated = vars(outputs) | vars(order.inputs) | vars(order.resources)
    flags = [flag(name) for name in ("output_dir", "skip_existing", "recursive", "scheduler") if stated[name]]
    if any(map(is_stream, paths)):
        flags += [flag(name) for name in ("slices", "merge") if stated[name]]
        if reference and _is_folder(reference):
            flags.append("a folder of references")
        if len(paths) > 1:
            raise UsageError("A pipe must be the only input. Run the others apart.")
        if not (outputs.output or flags):
            raise UsageError(f"{paths[0]} is a pipe, so the output needs a name. Add -o FILE, or -o - for a pipe.")
    if flags:
        raise UsageError(f"With a pipe, {flags[0]} cannot work, since it needs files with names. Leave it out.")
    if STANDARD in paths and sys.stdin.isatty():
        raise UsageError("- would read an image from the terminal. Add < FILE, or a command and | before it.")
    if outputs.output == STANDARD and sys.stdout.isatty():
        raise UsageError("-o - would write an image to the terminal. Add > FILE, or | and a command.")


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not sniff(path)


def _to_standard_output(paths: Sequence[Path], order: Order, content: str | None, stored: Path) -> Job:
    """The job, in the input's format where that can be written."""
    outputs = order.outputs
    usual = "tiff" if content is None or FORMATS[content].holds_arrays else "png"
    is_kept = content in WRITTEN and WRITTEN[content].holds(outputs.dtype) and not WRITTEN[content].is_folder
    kind = outputs.format or (str(content) if is_kept else usual if FORMATS[usual].holds(outputs.dtype) else "tiff")
    name = stored / f"result{FORMATS[kind].suffixes[0]}"  # which only stands in while the job is planned
    named = replace(order, outputs=replace(outputs, output=name))
    if is_stream(paths[0]):
        job = Job(paths[0], name, None, target_for(paths[0], paths[0], named, content)[1], order.checks.reference)
    else:
        (job,) = plan_jobs(paths, named, lambda *_: None)
    if job.is_folder or FORMATS[kind].is_folder:
        raise UsageError("This result is a folder, which cannot go to standard output. Add --format tiff, or name it.")
    return job._replace(target=STANDARD, report=outputs.report, stored_target=stored)
