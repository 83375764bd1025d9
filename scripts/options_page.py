"""Write the manual's page of options from --help: options_page.py FILE."""

import sys
from pathlib import Path

import click

from deblur_cli.cli.main import cli

INTRODUCTION = """# Options

Generated from `--help` by `make docs`.

- Values for each axis are joined by `x`, in the order Z, Y, X: `--sigma 3x1.2x1.2`.
- Commas make lists, and `LO:HI:COUNT` a geometric range, in `sweep` only.
- Sizes such as `500M` and `2G` count in powers of 1024.
- An option that cannot take effect is an error.

For shell completion, add one line to your shell's start-up file:

| Shell | Line |
|---|---|
| bash | `eval "$(_DEBLUR_CLI_COMPLETE=bash_source deblur-cli)"` |
| zsh | `eval "$(_DEBLUR_CLI_COMPLETE=zsh_source deblur-cli)"` |
| fish | `_DEBLUR_CLI_COMPLETE=fish_source deblur-cli \\| source` |
"""


def options_page() -> str:
    root = click.Context(cli, info_name="deblur-cli", terminal_width=110, **cli.context_settings)
    contexts = [root, *(click.Context(command, root, name) for name, command in cli.commands.items())]
    return INTRODUCTION + "".join(f"\n## {one.info_name}\n\n```text\n{one.get_help()}\n```\n" for one in contexts)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(options_page())
