"""The blur command."""

from pathlib import Path
from typing import Any

import click

from deblur_cli.cli.options import PATH, Command, options_for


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
