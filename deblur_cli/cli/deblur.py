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
      deblur-cli deblur photo.jpg -o sharp.jpg --refine
      deblur-cli deblur phantom.tif --tau 1 --gamma 0.1 --rule morozov
      deblur-cli deblur scans/ --output-dir restored/
      deblur-cli deblur cells.tif --na 1.4 --wavelength 520
      deblur-cli deblur stars.fits

    Restore files, folders, or - for standard input. No option is needed: the blur is found from the image.
    """
    from deblur_cli.cli.run import run_files

    return run_files("deblur", inputs, options)
