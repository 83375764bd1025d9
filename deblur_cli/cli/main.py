"""The commands, exit statuses and interrupts."""

import gc
import io
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from typing import TextIO

import click

from deblur_cli import __version__
from deblur_cli.basics.tuning import tune_process
from deblur_cli.cli.blur import blur
from deblur_cli.cli.deblur import deblur
from deblur_cli.cli.status import FAILED, INTERRUPTED, WRONG_USAGE
from deblur_cli.cli.sweep import sweep
from deblur_cli.cli.terminal import say
from deblur_cli.errors import DeblurError, UsageError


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
    tune_process()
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
