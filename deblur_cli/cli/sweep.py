"""The sweep command."""

from pathlib import Path
from typing import Any

import click

from deblur_cli.cli.options import PATH, Command, options_for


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
