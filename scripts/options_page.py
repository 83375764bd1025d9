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
    first, *others = (click.Context(command, root, name) for name, command in cli.commands.items())
    page = f"{INTRODUCTION}\n## {first.info_name}\n\n```text\n{first.get_help()}\n```\n"
    return page + "".join(_differences(other, set(_records(first))) for other in others)


def _records(context: click.Context) -> list[tuple[str, str]]:
    """The names and the help of each option."""
    options = (param for param in context.command.params if isinstance(param, click.Option))
    return [record for option in options if (record := option.get_help_record(context))]


def _differences(context: click.Context, known: set[tuple[str, str]]) -> str:
    """A command's section. It only names the options whose help is known already."""
    formatter, helps = context.make_formatter(), {(_flag(names), text) for names, text in known}
    shared = [_flag(names) for names, text in _records(context) if (_flag(names), text) in helps]
    context.command.format_usage(context, formatter)
    context.command.format_help_text(context, formatter)
    with formatter.section("Options"):
        formatter.write_dl([record for record in _records(context) if _flag(record[0]) not in shared], col_max=24)
    lists = {_flag(names) for names, _ in _records(context) if names.endswith("LIST")}
    listed = ", ".join(f"`{name}{' LIST' * (name in lists)}`" for name in shared)
    return f"\n## {context.info_name}\n\n```text\n{formatter.getvalue()}```\n\nAs for `deblur`: {listed}.\n"


def _flag(names: str) -> str:
    return next((word for word in names.split() if word.startswith("--")), names)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(options_page())
