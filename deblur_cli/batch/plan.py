"""Pairing every input with its outputs, and refusing any collision, before the work starts."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from deblur_cli.batch.inputs import blamed_on
from deblur_cli.batch.order import Job, Order, OutputSpec
from deblur_cli.errors import UsageError
from deblur_cli.formats.slices import check_numbers, in_natural_order
from deblur_cli.formats.table import (
    FORMATS,
    SLICES,
    SUFFIXES,
    UNREAD_SUFFIXES,
    WRITTEN,
    format_named,
    holds_stacks,
    sniff,
    suffix_of,
)
from deblur_cli.validation import given

UNREAD = "it was passed over, since this format cannot be read. Convert it to TIFF or PNG."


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
    if order.inputs.slices:
        slices = tuple(in_natural_order(found))
        with blamed_on("--slices"):
            check_numbers(slices)
        folder = slices[0].parent if slices[0].parent.name not in ("", "..") else slices[0].parent.resolve()
        found = {folder: Path(folder.name)}
    if len(found) > 1 and (flags := given(outputs, "output", "report", "plot", "save_psf")):
        remedy = "Use --output-dir." if flags[0] == "--output" else "Give one input, or use --summary."
        raise UsageError(f"{flags[0]} names one file, but there are {len(found)} inputs. {remedy}")
    is_one_file = bool(slices) or (len(paths) == 1 and not _is_plain_folder(paths[0]))
    jobs = []
    for source, name in found.items():
        target, kind = _target(source, name, order)
        stream = () if is_one_file else (zlib.crc32(os.fsencode(name.as_posix())) + 1,)
        report = outputs.report or target.with_name(target.name + ".json")
        jobs.append(Job(source, target, report, kind, reference and _reference(reference, name), stream, slices))
    read = [path for job in jobs for path in (job.source, job.reference, *job.slices)] + order.inputs.files
    written = [(path, str(job.source)) for job in jobs for path in (job.target, job.report)]
    check_outputs(read, written, outputs)
    return jobs


def _refuse_output_as_input(paths: Sequence[Path], order: Order) -> None:
    """Refuse `deblur in.png out.png`, as many other tools take it."""
    is_named = order.outputs.output or order.outputs.output_dir or order.inputs.slices
    if len(paths) == 2 and not is_named and paths[0].exists() and not os.path.lexists(paths[1]):
        flag = "--output-dir" if _is_plain_folder(paths[0]) else "-o"
        raise UsageError(f"There is no input {paths[1]}. If that is to be the output, write {flag} before it.")


def _without_earlier_outputs(found: dict[Path, Path], order: Order) -> dict[Path, Path]:
    """The inputs that are not the result or the report of another. A pattern such as *.png finds those too."""
    targets = {_target(source, name, order)[0] for source, name in found.items()}
    written = targets | {target.with_name(target.name + ".json") for target in targets}
    return {source: name for source, name in found.items() if source not in written}


def check_outputs(read: Iterable[Path | None], written: list[tuple[Path, str]], outputs: OutputSpec) -> None:
    """Refuse outputs that collide or exist. `written` holds paths with their purposes."""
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
        _check_kind(path, read_paths)
    if not (outputs.overwrite or outputs.skip_existing) and (there := [p for p, _ in written if os.path.lexists(p)]):
        others = f" (and {len(there) - 1} more)" if len(there) > 2 else ""
        resume = ", or --skip-existing to resume" if len(written) > 3 else ""
        raise UsageError(f"{there[0]} already exists{others}. Add --overwrite to replace it{resume}.")


def _check_kind(path: Path, read: list[Path]) -> None:
    """Refuse to replace anything but a regular file, or a Zarr by a Zarr."""
    if format_named(path) == "zarr" and os.path.lexists(path):
        if _format_of(path) != "zarr":
            raise UsageError(f"The output {path} exists and is no Zarr, so it is never replaced. Choose another name.")
        if held := [one for one in read if one.resolve().is_relative_to(path.resolve())]:
            raise UsageError(f"The output {path} holds the input {held[0]}. Choose another name.")
    elif os.path.isdir(path):
        raise UsageError(f"The output {path} is a folder. Name a file, or use --output-dir.")
    elif os.path.lexists(path) and not os.path.isfile(path):
        raise UsageError(f"The output {path} is not a regular file. Choose another name.")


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
    ours = {os.path.realpath(own) for own in (outputs.output_dir, outputs.plot, *order.inputs.files) if own}
    if order.checks.reference and not os.path.samefile(order.checks.reference, path):
        ours.add(os.path.realpath(order.checks.reference))

    def wanted(folder: str, names: list[str]) -> list[str]:
        real = os.path.realpath(folder)
        return sorted(name for name in names if not name.startswith(".") and os.path.join(real, name) not in ours)

    for folder, folders, names in os.walk(path, onerror=_refuse_folder):
        images = [name for name in folders if _format_of(Path(folder, name))]
        folders[:] = wanted(folder, [name for name in folders if name not in images]) if order.inputs.recursive else []
        for source in (Path(folder, name) for name in wanted(folder, names + images)):
            is_earlier_output = _split_name(source)[0].endswith(_mark(order))
            kind = None if is_earlier_output else format_named(source) or _format_of(source)
            if kind and (missing := FORMATS[kind].missing):
                on_unread(source, f"it was passed over, since {missing}")
            elif kind:
                yield source, source.relative_to(path)
            elif source.suffix.lower() in UNREAD_SUFFIXES:
                on_unread(source, UNREAD)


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


def _target(source: Path, name: Path, order: Order) -> tuple[Path, str]:
    outputs, content = order.outputs, _format_of(source)
    usual = (FORMATS[content].output or content) if content else "tiff" if order.inputs.slices else "png"
    kind = outputs.format or (usual if FORMATS[usual].holds(outputs.dtype) else "tiff")
    target = outputs.output
    if target:
        named = format_named(target)
        if named not in WRITTEN and (named or not outputs.format):
            raise UsageError(f"{target} must end in one of {', '.join(one.suffixes[0] for one in WRITTEN.values())}.")
        if named and outputs.format not in (None, named):
            raise UsageError(f"--format {outputs.format} does not fit the name {target}. Change one of them.")
        kind = named or kind
    else:
        stem, suffix = _split_name(source)
        if order.inputs.slices:
            stem, content = source.name, SLICES
        if kind != content and content and format_named(source) != kind:
            is_ome = kind == "zarr" or (kind == "tiff" and holds_stacks(content))
            suffix = ".ome" * is_ome + FORMATS[kind].suffixes[0]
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
    names = (one + end for one in (stem, stem.removesuffix("_blurred")) for end in (suffix, *SUFFIXES))
    return next((path for one in names if (path := reference / name.parent / one).exists()), reference / name)
