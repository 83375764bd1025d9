"""The deblur command."""

from pathlib import Path
from typing import Any

import click

from deblur_cli.cli.options import PATH, Command, options_for


@click.command(cls=Command, params=options_for("deblur"), short_help="Restore blurred images.")
@click.argument("inputs", nargs=-1, required=True, type=PATH)
def deblur(inputs: tuple[Path, ...], **options: Any) -> int:
    """\b
    Examples:
      deblur-cli deblur photo.png
      deblur-cli deblur photo.png --refine --plot look.png
      deblur-cli deblur scans/ --sigma 1.6 --output-dir restored/
      deblur-cli deblur stack.tif --volume --psf bead.tif

    Restore files or folders, and write a JSON report beside each result.
    Whatever you do not give (kernel, noise, beta) is found from the image.
    """
    from deblur_cli.cli.run import run_files

    return run_files("deblur", inputs, options)
