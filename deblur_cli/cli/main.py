"""The commands, exit statuses and interrupts."""

import gc
import io
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import click

from deblur_cli import __version__
from deblur_cli.cli.options import PATH, Command, options_for
from deblur_cli.cli.terminal import say
from deblur_cli.errors import FAILED, INTERRUPTED, WRONG_USAGE, DeblurError, UsageError


@click.command(cls=Command, params=options_for("deblur"), short_help="Restore blurred images.")
@click.argument("inputs", nargs=-1, required=True, type=PATH)
def deblur(inputs: tuple[Path, ...], **options: Any) -> int:
    """\b
    Examples:
      deblur-cli deblur photo.jpg -o sharp.jpg --refine
      deblur-cli deblur phantom.tif --tau 1 --gamma 0.1 --rule morozov
      deblur-cli deblur scans/ --output-dir restored/
      deblur-cli deblur cells.tif --na 1.4 --wavelength 520
      deblur-cli deblur stars.fits

    Restore files, folders, or - for standard input. No option is needed: the blur is found from the image.
    """
    from deblur_cli.cli.run import run_files

    return run_files("deblur", inputs, options)


@click.command(cls=Command, params=options_for("blur"), short_help="Blur images and add noise, to simulate.")
@click.argument("inputs", nargs=-1, required=True, type=PATH)
def blur(inputs: tuple[Path, ...], **options: Any) -> int:
    """\b
    Examples:
      deblur-cli blur photo.png --sigma 2 --noise 1 --seed 7
      deblur-cli blur phantom.tif --tau 0.5 --gamma 0.1 --extent 10 -o out.tif
      deblur-cli blur scan.tif --sigma 0 --dtype uint8 --format png

    Blur files or folders by fractional heat diffusion or a PSF, and add seeded noise. A width of 0 only converts.
    """
    from deblur_cli.cli.run import run_files

    return run_files("blur", inputs, options)


@click.command(cls=Command, params=options_for("sweep"), short_help="Compare settings on one image.")
@click.argument("source", metavar="INPUT", type=PATH)
def sweep(source: Path, **options: Any) -> int:
    """\b
    Examples:
      deblur-cli sweep photo.png --plot sheet.png
      deblur-cli sweep photo.png --sigma 1:3:5 --beta 0.1,0.2,0.4 --plot sheet.png
      deblur-cli sweep truth.tif --simulate --sigma 2 --noise 10,1,0.1 \\
          --rule auto,morozov --replicates 20

    Try each combination of the listed settings. A LIST is values joined by commas, or LO:HI:COUNT for a
    geometric range. With no list, it tries betas around the automatic one.
    """
    from deblur_cli.cli.run import run_sweep_command

    return run_sweep_command(source, options)


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in self.commands and os.path.exists(name) and not ctx.resilient_parsing:
            raise UsageError(f"{name} is not a command. To restore it, run: deblur-cli deblur {shlex.quote(name)}")
        return super().get_command(ctx, name)


@click.group(
    cls=_Commands,
    commands=[deblur, blur, sweep],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="deblur-cli")
def cli() -> None:
    """\b
    Examples:
      deblur-cli deblur photo.png
      deblur-cli deblur scans/ --sigma 1.6 --output-dir restored/
      deblur-cli sweep photo.png --sigma 1:3:5 --plot sheet.png

    Deblur photographs, microscope stacks and star fields by deconvolution.

    Exit status: 0 all done; 1 some file failed; 2 wrong usage; 3 a check missed; 130 interrupted.
    """


def run(args: Sequence[str] | None = None) -> int:
    """The exit code of a command line. An error is printed as one message, with no traceback."""
    try:
        return int(cli.main(args, prog_name="deblur-cli", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except DeblurError as error:
        say("Error", str(error))
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except OSError as error:  # the errors of files have been put in words by now
        say("Error", f"cannot write to standard output: {error.strerror}. Send it elsewhere, or check the free space.")
        return FAILED
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED


def run_as_process() -> None:
    """Run the command line and exit, with no traceback from a signal or a stream."""
    _open_streams()
    signals = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    signals, heard = [number for number in signals if signal.getsignal(number) != signal.SIG_IGN], []

    def interrupt(number: int, _: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    try:
        for number in signals:
            signal.signal(number, interrupt)
        status = run()
    except SystemExit as stop:  # click's own, as after its reader closed a pipe
        status = FAILED if stop.code else 0
    except BaseException:
        if not heard:  # a library that is interrupted while it loads raises an error of its own
            raise
        status = INTERRUPTED
    for number in signals:
        signal.signal(number, signal.SIG_IGN)
    if status == INTERRUPTED:
        say("Interrupted", "finished files are whole. To resume a folder, add --skip-existing.")
    if status in (INTERRUPTED, FAILED):
        _stop_at_once(status)
    _discard_if_broken(sys.stderr)
    gc.freeze()  # spares the exit a walk over every module
    sys.exit(status)


def _open_streams() -> None:
    """Stand in for a standard stream that was closed. Writing to a closed standard output must still fail."""
    for name, mode, access in (("stdin", "r", os.O_RDONLY), ("stdout", "w", os.O_RDONLY), ("stderr", "w", os.O_WRONLY)):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), mode))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)


def _discard_if_broken(stream: TextIO) -> None:
    """Keep Python from failing at its exit over messages that could not be written."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _stop_at_once(status: int) -> None:
    """Exit without waiting for threads that are in the middle of a file."""
    from deblur_cli.formats import atomic

    atomic.abandon()
    os._exit(status)
