"""Talking to the terminal. Results go to stdout; messages and progress go to stderr.

rich is imported only when it has something to draw, and users' text never passes through its markup.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import click

from deblur_cli.text import printable

_COLOURS = {"Error": "red", "Missed": "red", "Warning": "yellow", "Interrupted": "yellow"}


def say(label: str, text: str) -> None:
    label = click.style(f"{label}:", fg=_COLOURS.get(label), bold=True) if sys.stderr.isatty() else f"{label}:"
    print(label, printable(text), file=sys.stderr, flush=True)


def print_fields(title: str, fields: Sequence[tuple[str, str]]) -> None:
    if not sys.stdout.isatty():
        print(printable(title), *(f"  {name:10} {printable(text)}" for name, text in fields), sep="\n", flush=True)
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table, console = Table(box=None, show_header=False, padding=(0, 0, 0, 2)), Console()
    for name, text in fields:
        table.add_row(Text(name, "cyan"), Text(printable(text)))
    console.print(Text(printable(title), "bold"), soft_wrap=True)
    console.print(table)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Empty columns are left out."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    used = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in used:
        table.add_column(headings[column], justify="right" if column else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(row[column])) for column in used))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float, float], None]]:
    """Gives a function of (done, total). On a terminal it draws a bar with the time remaining."""
    if not wanted or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
