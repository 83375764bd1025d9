"""Pairing every input with its outputs, and refusing any collision, before the work starts."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from deblur_cli.batch.inputs import blamed_on
from deblur_cli.batch.options import OutputSpec
from deblur_cli.batch.order import Job, Order
from deblur_cli.errors import UsageError
from deblur_cli.formats.dicom import is_our_series
from deblur_cli.formats.slices import in_order_of_names
from deblur_cli.formats.streams import is_stream
from deblur_cli.formats.table import (
    FORMATS,
    SLICES,
    SUFFIXES,
    UNREAD,
    WRITTEN,
    format_named,
    holds_stacks,
    is_video,
    sniff,
    suffix_of,
)
from deblur_cli.parameters import given


def plan_jobs(paths: Sequence[Path], order: Order, on_unread: Callable[[Path, str], object]) -> list[Job]:
    """A job for each input. `on_unread` is told of each picture in a folder that cannot be read, and why."""
    outputs, reference = order.outputs, order.checks.reference
    _refuse_output_as_input(paths, order)
    found = dict(pair for path in paths for pair in _inputs(path, order, on_unread))
    if outputs.skip_existing and not (outputs.output or outputs.output_dir):
        found = _without_earlier_outputs(found, order)
    if order.inputs.recursive and not any(path.is_dir() for path in paths):
        raise UsageError("--recursive has no effect without a folder. Give one, or leave it out.")
    if not found:
        hint = "" if order.inputs.recursive else " Add --recursive to look in subfolders."
        raise UsageError(f"There are no images to {order.settings.command} in {', '.join(map(str, paths))}.{hint}")
    slices: tuple[Path, ...] = ()
    if order.inputs.merge:
        slices = tuple(found)
        found = dict([next(iter(found.items()))]) if not _is_plain_folder(paths[0]) else _by_its_folder(slices[0])
    if order.inputs.slices:
        with blamed_on("--slices"):  # DICOM is put in order by its positions, once it is open
            slices = tuple(found if _format_of(next(iter(found))) == "dicom" else in_order_of_names(list(found)))
        found = _by_its_folder(slices[0])
    if len(found) > 1 and (flags := given(outputs, "output", "report", "plot", "save_psf")):
        remedy = "Use --output-dir." if flags[0] == "--output" else "Give one input, or use --summary."
        raise UsageError(f"{flags[0]} names one file, but there are {len(found)} inputs. {remedy}")
    is_one_file = bool(slices) or (len(paths) == 1 and not _is_plain_folder(paths[0]))
    jobs = []
    for source, name in found.items():
        content = _format_of(slices[0] if slices else source)
        target, kind = target_for(source, name, order, content)
        is_folder = FORMATS[kind].is_folder or (order.inputs.slices and kind == content == "dicom")
        stream = () if is_one_file else (zlib.crc32(os.fsencode(name.as_posix())) + 1,)
        report = outputs.report or report_beside(target)
        truth = reference and _reference(reference, name)
        jobs.append(Job(source, target, report, kind, truth, stream, slices, is_folder))
    if len(jobs) > 1 and reference and is_stream(reference):
        raise UsageError(f"--reference {reference} is a pipe, which can serve one input only. Save it as a file.")
    check_jobs(jobs, order)
    return jobs


def _by_its_folder(path: Path) -> dict[Path, Path]:
    """The one input that stands for several files: their folder, with its name."""
    folder = path.parent if path.parent.name not in ("", "..") else path.parent.resolve()
    return {folder: Path(folder.name)}


def report_beside(target: Path) -> Path:
    return target.with_name(target.name + ".json")


def check_jobs(jobs: list[Job], order: Order) -> None:
    read = [path for job in jobs for path in (job.source, job.reference, *job.slices)] + order.inputs.files
    written = [(path, str(job.source)) for job in jobs for path in job.files]
    check_outputs(read, written, order.outputs, {job.target: job.format for job in jobs if job.is_folder})
    # They are written after the image, so without it they cannot be from the run that is resumed.
    if order.outputs.skip_existing and not jobs[0].target.exists():
        for path in filter(os.path.lexists, order.outputs.extras):
            raise UsageError(f"{path} already exists, and --skip-existing replaces nothing. Choose another name.")


def _refuse_output_as_input(paths: Sequence[Path], order: Order) -> None:
    """Refuse `deblur in.png out.png`, as many other tools take it."""
    is_named = order.outputs.output or order.outputs.output_dir or order.inputs.slices
    if len(paths) == 2 and not is_named and paths[0].exists() and not os.path.lexists(paths[1]):
        flag = "--output-dir" if _is_plain_folder(paths[0]) else "-o"
        raise UsageError(f"There is no input {paths[1]}. If that is to be the output, write {flag} before it.")


def _without_earlier_outputs(found: dict[Path, Path], order: Order) -> dict[Path, Path]:
    """The inputs that are not the result or the report of another. A pattern such as *.png finds those too."""
    targets = {target_for(source, name, order, _format_of(source))[0] for source, name in found.items()}
    written = targets | {report_beside(target) for target in targets}
    return {source: name for source, name in found.items() if source not in written}


def check_outputs(
    read: Iterable[Path | None], written: list[tuple[Path, str]], outputs: OutputSpec, folders: Mapping[Path, str]
) -> None:
    """Refuse outputs that collide or exist. Each of `written` has its purpose, and each folder its format."""
    written = written + [
        (path, name)
        for path, name in (
            (outputs.summary, "--summary"),
            (outputs.plot, "--plot"),
            (outputs.save_psf, "--save-psf"),
            (outputs.html, "--html"),
        )
        if path
    ]
    read_paths = [path for path in read if path]
    inputs, owners = set(map(_identity, read_paths)), dict[object, str]()
    for path, owner in written:
        identity = _identity(path)
        if identity in inputs:
            raise UsageError(f"The output {path} is also an input. Choose another name or --output-dir.")
        if identity in owners:
            raise UsageError(
                f"{owners[identity]} and {owner} would both write {path}. "
                "Rename one, run them apart, or give their common folder with --recursive."
            )
        owners[identity] = owner
        _check_kind(path, read_paths, folders.get(path))
    replaced = {folder.resolve(): folder for folder in folders}
    for path, _ in written if replaced else ():
        if holders := replaced.keys() & path.resolve().parents:
            raise UsageError(f"{path} lies inside the output {replaced[holders.pop()]}. Put it beside that folder.")
    if not (outputs.overwrite or outputs.skip_existing) and (there := [p for p, _ in written if os.path.lexists(p)]):
        others = f" (and {len(there) - 1} more)" if len(there) > 2 else ""
        resume = ", or --skip-existing to resume" if len(written) > 3 else ""
        raise UsageError(f"{there[0]} already exists{others}. Add --overwrite to replace it{resume}.")


def _check_kind(path: Path, read: list[Path], folder_format: str | None) -> None:
    """Refuse to replace anything but a regular file, a Zarr by a Zarr, or a DICOM series that we wrote."""
    if folder_format and os.path.lexists(path):
        if not (_format_of(path) == "zarr" if folder_format == "zarr" else is_our_series(path)):
            kind = "Zarr" if folder_format == "zarr" else "series from this tool"
            raise UsageError(
                f"The output {path} exists and is no {kind}, so it is never replaced. Choose another name."
            )
        if held := [source for source in read if source.resolve().is_relative_to(path.resolve())]:
            raise UsageError(f"The output {path} holds the input {held[0]}. Choose another name.")
    elif os.path.isdir(path):
        raise UsageError(f"The output {path} is a folder. Name a file, or use --output-dir.")
    elif os.path.lexists(path) and not os.path.isfile(path):
        raise UsageError(f"The output {path} is not a regular file. Choose another name, or - for a pipe.")


def _is_plain_folder(path: Path) -> bool:
    return os.path.isdir(path) and not _format_of(path)


def _identity(path: Path) -> object:
    """A value that is equal for two names of one file, through links too."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _inputs(path: Path, order: Order, on_unread: Callable[[Path, str], object]) -> Iterator[tuple[Path, Path]]:
    """Yield each image, with its name relative to the folder that was given."""
    if not _is_plain_folder(path):
        yield path, Path(path.name)
        return
    outputs = order.outputs
    ours = {os.path.realpath(named) for named in (outputs.output_dir, outputs.plot, *order.inputs.files) if named}
    if order.checks.reference and not os.path.samefile(order.checks.reference, path):
        ours.add(os.path.realpath(order.checks.reference))

    def wanted(folder: str, names: list[str]) -> list[str]:
        real = os.path.realpath(folder)
        return sorted(name for name in names if not name.startswith(".") and os.path.join(real, name) not in ours)

    for folder, folders, names in os.walk(path, onerror=_refuse_folder):
        images = [name for name in folders if _format_of(Path(folder, name))]
        folders[:] = wanted(folder, [name for name in folders if name not in images]) if order.inputs.recursive else []
        for source in (Path(folder, name) for name in wanted(folder, names + images)):
            is_no_input = _split_name(source)[0].endswith(_mark(order)) or source.name == "DICOMDIR"
            kind = None if is_no_input else format_named(source) or _format_of(source)
            if kind and (missing := FORMATS[kind].missing):
                on_unread(source, f"it was passed over, since {missing}")
            elif kind or (order.inputs.merge and is_video(source)):
                yield source, source.relative_to(path)
            elif not is_no_input and (why := UNREAD.get(source.suffix.lower())):
                on_unread(source, f"it was passed over, since {why}")


def _refuse_folder(error: OSError) -> None:
    raise UsageError(f"The folder {error.filename} cannot be read: {error.strerror}. Check its permissions.")


def _format_of(path: Path) -> str | None:
    try:
        return sniff(path) if path.is_file() or path.is_dir() else None
    except OSError:
        return None  # its job will say why


def _mark(order: Order) -> str:
    return f"_{order.settings.command}red"


def _split_name(path: Path) -> tuple[str, str]:
    at = len(path.name) - len(suffix_of(path))
    at -= 4 * path.name[:at].lower().endswith(".ome")
    return path.name[:at], path.name[at:]


def target_for(source: Path, name: Path, order: Order, content: str | None) -> tuple[Path, str]:
    """The output and its format, for an input whose content has this format."""
    outputs = order.outputs
    if order.inputs.slices:
        usual = "dicom" if content == "dicom" else "tiff"
    else:
        usual = (FORMATS[content].output or content) if content else "png"
    kind = outputs.format or (usual if FORMATS[usual].holds(outputs.dtype) else "tiff")
    target, is_series = outputs.output, order.inputs.slices and kind == content == "dicom"
    if target:
        named = format_named(target)
        if named not in WRITTEN and (named or not (outputs.format or (is_series and not target.suffix))):
            raise UsageError(f"{target} must end in one of {', '.join(form.suffixes[0] for form in WRITTEN.values())}.")
        if named and outputs.format not in (None, named):
            raise UsageError(f"--format {outputs.format} does not fit the name {target}. Change one of them.")
        kind = named or kind
    else:
        stem, suffix = _split_name(source)
        if order.inputs.slices:
            stem, suffix, content = source.name, "", "dicom" if is_series else SLICES
        elif order.inputs.merge and (_is_plain_folder(source) or not content):  # a folder, or a video
            stem, suffix = stem + suffix * source.is_dir(), FORMATS[kind].suffixes[0]
        if kind != content and content and (order.inputs.slices or format_named(source) != kind):
            is_ome = kind == "zarr" or (kind == "tiff" and holds_stacks(content))
            suffix = (".ome" if is_ome else "") + FORMATS[kind].suffixes[0]
        folder = outputs.output_dir / name.parent if outputs.output_dir else source.parent
        target = folder / (stem + ("" if outputs.output_dir else _mark(order)) + suffix)
    if not FORMATS[kind].holds(outputs.dtype):
        raise UsageError(f"A {kind.upper()} cannot hold {outputs.dtype}. Write a TIFF, or choose another --dtype.")
    return target, kind


def _reference(reference: Path, name: Path) -> Path:
    """The reference file. In a folder, it has the same name, perhaps without `_blurred` or in another format."""
    if not _is_plain_folder(reference):
        return reference
    stem, suffix = _split_name(name)
    names = (base + end for base in (stem, stem.removesuffix("_blurred")) for end in (suffix, *SUFFIXES))
    return next(
        (path for candidate in names if (path := reference / name.parent / candidate).exists()), reference / name
    )
