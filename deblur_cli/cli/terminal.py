"""Talking to the terminal. Results go to stdout; messages and progress go to stderr.

rich is imported only when it has something to draw, and users' text never passes through its markup.
"""

import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TextIO

import click

from deblur_cli.batch.order import Outcome
from deblur_cli.wording import printable

_COLOURS = {"Error": "red", "Missed": "red", "Warning": "yellow", "Interrupted": "yellow"}


def _styled(text: str, stream: TextIO, **style: Any) -> str:
    return click.style(text, **style) if stream.isatty() and not os.environ.get("NO_COLOR") else text


def say(label: str, text: str) -> None:
    """Print a labelled message on standard error. Only a terminal gets wrapped lines."""
    line = f"{label}: {printable(text)}"
    if sys.stderr.isatty():
        line = textwrap.fill(
            line,
            shutil.get_terminal_size().columns,
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
    head = _styled(f"{label}:", sys.stderr, fg=_COLOURS.get(label), bold=True)
    with suppress(OSError):  # the work is worth more than a message about it
        print(head + line[len(label) + 1 :], file=sys.stderr, flush=True)


def print_fields(title: str, fields: Sequence[tuple[str, str]]) -> None:
    """Print each field on one line, however long, so that it can be copied."""
    lines = (f"  {_styled(f'{name:10}', sys.stdout, fg='cyan')} {printable(text)}" for name, text in fields)
    print(_styled(printable(title), sys.stdout, bold=True), *lines, sep="\n", flush=True)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table without its empty columns. Columns that do not fit the terminal follow in a second table."""
    from rich.cells import cell_len

    columns = [list(map(printable, column)) for column in zip(headings, *rows, strict=True) if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    room, parts = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf, [[0]]
    for index in range(1, len(columns)):
        if len(parts[-1]) > 1 and sum(widths[at] + 2 for at in parts[-1]) + widths[index] > room:
            parts.append([0])
        parts[-1].append(index)
    for part in parts:
        padded = [[cell + " " * (widths[at] - cell_len(cell)) for cell in columns[at]] for at in part]
        heading, *lines = ("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))
        print(("\n" if part is not parts[0] else "") + _styled(heading, sys.stdout, bold=True), *lines, sep="\n")


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[..., None]]:
    """Yield a function of (done, total, stage). On a terminal it draws a bar with the time remaining."""
    if not wanted or not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}"),
    )
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, stage=None: bar.update(task, completed=done, total=total, description=stage)


# Errors, warnings and notes about files. One that comes again is not said again, but counted at the end.


_MOST_NAMES = 4


@dataclass
class Messages:
    quiet: bool
    verbose: bool
    _heard: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def tell(self, outcome: Outcome) -> None:
        """Print what the user must know of one file: its error, the limits that it missed, its warnings."""
        name, report = str(outcome.job.source), outcome.report or {}
        if outcome.status == "failed":
            say("Error", f"{name}: {outcome.message}")
        for check in outcome.missed:
            value = "no value" if check["value"] is None else f"{check['value']:.4g}"
            say("Missed", f"{name}: {check['option']} {check['limit']:g}, with {value}.")
        if self.quiet:
            return
        if outcome.status == "skipped" and outcome.message:
            say("Warning", f"{name}: {outcome.message}")
        if outcome.status == "done":
            changes = [f"{kind} {'; '.join(listed)}." for kind, listed in report["metadata"].items() if listed]
            for label, texts in (("Warning", report["warnings"]), ("Note", dict.fromkeys(report["notes"] + changes))):
                for text in texts:
                    self._once(label, name, text)

    def close(self) -> None:
        for (label, text), (_, *again) in self._heard.items():
            if again:
                names = ", ".join(again[:_MOST_NAMES])
                more = f" and {len(again) - _MOST_NAMES} more" if len(again) > _MOST_NAMES else ""
                say(label, f'{names}{more}: also "{text.partition(". ")[0].removesuffix(".")}."')

    def _once(self, label: str, name: str, text: str) -> None:
        if self.verbose:
            return say(label, f"{name}: {text}")
        heard = self._heard.setdefault((label, re.sub(r"[\d.]+%|\d+(?= hot| of)", "some", text)), [])
        if not heard or heard[0] == name:
            say(label, f"{name}: {text}")
        if name not in heard[-1:]:
            heard.append(name)
