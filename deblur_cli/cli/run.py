"""From parsed options to library calls, and from their outcomes to an exit status."""

import sys
import time
from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, Literal

from deblur_cli.batch import pipes
from deblur_cli.batch.inputs import read_mask, read_psfs
from deblur_cli.batch.local import run_here
from deblur_cli.batch.options import CheckSpec, InputSpec, OutputSpec, ResourceSpec
from deblur_cli.batch.order import Job, Order, Outcome
from deblur_cli.batch.outputs import drafts_of
from deblur_cli.batch.overviews import recorded
from deblur_cli.batch.plan import check_outputs, plan_jobs
from deblur_cli.cli import results
from deblur_cli.cli.terminal import Messages, progress_bar, say
from deblur_cli.cli.values import ByChannel
from deblur_cli.errors import CHECK_MISSED, FAILED, UsageError
from deblur_cli.formats import atomic
from deblur_cli.formats.report import to_json
from deblur_cli.formats.slices import look_like_slices
from deblur_cli.formats.streams import STANDARD
from deblur_cli.formats.table import sniff
from deblur_cli.image.workspace import Workspace
from deblur_cli.machine import available_cores
from deblur_cli.options.settings import Settings
from deblur_cli.parameters import check_count, given, pick
from deblur_cli.wording import flag, printable


def run_files(command: Literal["blur", "deblur"], paths: Sequence[Path], options: dict[str, Any]) -> int:
    """The exit code of `blur` or `deblur` over these inputs."""
    if (options["slices"] and options["volume"] is None) or command == "blur":
        options = options | {"volume": options["volume"] or options["slices"]}
    inputs = _checked_inputs(options)
    if options.get("seed") is not None and not given(options, "noise", "noise_std", "photons"):
        raise UsageError("--seed has no effect without noise. Add --noise, --noise-std or --photons, or leave it out.")
    settings = Settings.from_options(command, _with_files_read(options, inputs))
    specs = pick(OutputSpec, options), pick(CheckSpec, options), pick(ResourceSpec, options)
    order = Order(settings, inputs, *specs, options.get("seed") or 0)
    if order.outputs.output == STANDARD and options["json"]:
        raise UsageError("--json and -o - would both write to standard output. Use --report FILE.")
    if not pipes.is_piped(paths, order):
        jobs = plan_jobs(paths, order, lambda path, why: None if options["quiet"] else say("Warning", f"{path}: {why}"))
        return _run_jobs(jobs, order, options)
    with pipes.piped_job(paths, order) as job:
        with redirect_stdout(sys.stderr if job.stored_target else sys.stdout):
            status = _run_jobs([job], order, options)
        if status != FAILED:
            pipes.send(job)
    return status


def _run_jobs(jobs: list[Job], order: Order, options: dict[str, Any]) -> int:
    """The exit status, after running the jobs and saying how they ended."""
    started = time.perf_counter()
    if not options["quiet"] and look_like_slices([job.source for job in jobs]):
        say("Note", "These files are named like the planes of one volume. If they are, add --slices.")
    atomic.remove_leftovers(path for job in jobs for path in job.files)
    outcomes = recorded(_run_and_tell(jobs, order, options), jobs, order)
    if not options["quiet"] and not options["json"]:
        for outcome in outcomes if options["verbose"] or len(jobs) == 1 else ():
            results.print_outcome(outcome, verbose=options["verbose"])
        if len(jobs) > 1:
            results.print_closing_table(outcomes, time.perf_counter() - started)
        if order.outputs.html:
            print(printable(f"Review page: {order.outputs.html}"))
    if any(outcome.status == "failed" for outcome in outcomes):
        return FAILED
    return CHECK_MISSED if any(outcome.missed for outcome in outcomes) else 0


def _run_and_tell(jobs: list[Job], order: Order, options: dict[str, Any]) -> Iterator[Outcome]:
    """Yield the jobs' outcomes, while their progress and messages are shown."""
    quiet, shares = options["quiet"], dict[Job, float]()
    messages = Messages(quiet, options["verbose"])
    plain_lines = len(jobs) > 1 and not quiet and not sys.stderr.isatty()
    settings = order.settings
    is_slow = len(jobs) > 1 or settings.kernel.is_blind or settings.grid.volume or not settings.solver.is_linear
    with progress_bar(settings.command, is_slow and not quiet) as show:
        count = 0

        def advance(job: Job, share: float, stage: str) -> None:
            shares[job] = share
            show(count + sum(list(shares.values())), len(jobs), stage)

        if order.resources.scheduler:
            from deblur_cli.batch.cluster import run_on_cluster

            outcomes = run_on_cluster(jobs, order, advance)
        else:
            outcomes = run_here(jobs, order, advance)
        for count, outcome in enumerate(outcomes, 1):
            shares.pop(outcome.job, None)
            show(count + sum(list(shares.values())), len(jobs))
            if plain_lines:
                say(f"[{count}/{len(jobs)}] {outcome.word}", str(outcome.job.source))
            messages.tell(outcome)
            if options["json"] and outcome.report:
                print(to_json(outcome.report, indent=None), flush=True)
            yield outcome
    messages.close()


def run_sweep_command(source: Path, options: dict[str, Any]) -> int:
    """The exit code of `sweep` on one file."""
    from deblur_cli.batch.sweep_job import run_sweep
    from deblur_cli.study.sweep import Sweep
    from deblur_cli.study.trials import SweepPlan

    inputs, outputs, jobs = _checked_inputs(options), pick(OutputSpec, options), pick(ResourceSpec, options).jobs
    if options["seed"] is not None and not options["simulate"]:
        raise UsageError("--seed has no effect without --simulate. Add it, or leave --seed out.")
    if source.is_dir() and not sniff(source):
        raise UsageError(f"{source} is a folder, and sweep takes one image. Name a file in it.")
    plan = SweepPlan.from_options(_with_files_read(options, inputs))
    read = [source, options["reference"], *inputs.files]
    check_outputs(read, [(outputs.report, "--report")] if outputs.report else [], outputs, {})
    written = [path for path in (outputs.report, outputs.summary, outputs.plot, outputs.html) if path]
    with drafts_of(written) as drafts, progress_bar("sweep", not options["quiet"]) as show:
        sweep = Sweep(
            plan, Workspace(jobs or available_cores(), progress=show), options["seed"] or 0, outputs.plot_region
        )
        report = run_sweep(sweep, source, options["reference"], inputs, outputs, drafts)
    if options["json"]:
        print(to_json(report, indent=None))
    elif not options["quiet"]:
        results.print_sweep(report, verbose=options["verbose"])
        if written:
            print(printable(f"Wrote {', '.join(map(str, written))}"))
    failures = dict.fromkeys(row["error"] for row in report["rows"] if row["error"])
    for warning in () if options["quiet"] else (*report["warnings"], *failures):
        say("Warning", f"{source}: {warning}")
    return 0


def _with_files_read(options: dict[str, Any], inputs: InputSpec) -> dict[str, Any]:
    """The keywords that the Python functions would be given."""
    psfs = read_psfs(inputs, bool(options["volume"]))
    shared = options | {"mask": read_mask(inputs)} | (psfs[0] if len(psfs) == 1 else {})
    by_channel = {
        flag(name): [{name: given} for given in value]
        for name, value in options.items()
        if isinstance(value, ByChannel)
    }
    by_channel |= {"--psf": psfs} if len(psfs) > 1 else {}
    if len({len(values) for values in by_channel.values()}) > 1:
        counts = " and ".join(f"{name} has {len(values)}" for name, values in by_channel.items())
        raise UsageError(f"{counts} values. Give one for each channel, or one for all.")
    channels = [dict(ChainMap(*parts)) for parts in zip(*by_channel.values(), strict=True)]
    return shared | {"channels": channels or None}


def _checked_inputs(options: dict[str, Any]) -> InputSpec:
    """The options for inputs, after the checks that only files need: their planes always have two axes."""
    if options["quiet"] and options["verbose"]:
        raise UsageError("-q and -v cannot be combined. Give one of them.")
    check_count("seed", options.get("seed"), least=0)
    axes = 3 if options["volume"] else 2
    for name in ("sigma", "fwhm", "pixel_size"):
        for value in options[name] if isinstance(options[name], list) else [options[name]]:
            if isinstance(value, tuple) and len(value) not in (1, axes):
                remedy = "Add --volume if the stack is one 3-D image." if len(value) == 3 else f"Give 1 or {axes}."
                raise UsageError(f"{flag(name)} has {len(value)} values, but the image has {axes} axes. {remedy}")
    return pick(InputSpec, options)
