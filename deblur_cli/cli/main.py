"""The entry point: commands, exit statuses and interrupts."""

import gc
import io
import os
import shlex
import signal
import sys
from collections.abc import Sequence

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
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED


def main() -> None:
    tune_process()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = run()
    if status == INTERRUPTED:
        _stop_at_once()
    gc.freeze()  # spares the exit a walk over every module
    sys.exit(status)


def _stop_at_once() -> None:
    """Exit without waiting for threads that are in the middle of a file."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from deblur_cli.formats import atomic

    atomic.abandon()
    say("Interrupted", "finished files are whole. To resume a folder, add --skip-existing.")
    os._exit(INTERRUPTED)
