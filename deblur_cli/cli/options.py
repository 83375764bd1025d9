"""The declared options as click takes them, and help that shows them in groups."""

import re
from pathlib import Path
from typing import Any

import click

from deblur_cli.batch.options import CheckSpec, InputSpec, OutputSpec, ResourceSpec
from deblur_cli.cli import values
from deblur_cli.cli.values import NUMBER, PER_AXIS, PERCENT, PIXEL_SIZE, SIZE, Parsed
from deblur_cli.kernels.families import CHOICES, PARAMETERS
from deblur_cli.options.method import RULES
from deblur_cli.options.settings import SPECS, SWEPT
from deblur_cli.parameters import RESTORING, Option, declarations
from deblur_cli.wording import flag


class _PathOrStream(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """The path. A file that is named - keeps its folder, which pathlib would drop from ./-."""
        path = super().convert(value, param, ctx)
        return Path.cwd() / "-" if value != "-" and str(path) == "-" else path


PATH = _PathOrStream(path_type=Path, readable=False)
EXISTING = click.Path(path_type=Path, exists=True)
FOLDER = click.Path(path_type=Path, file_okay=False)
_TYPES = {
    **dict.fromkeys(("number", "level", "value", "angle"), NUMBER),
    **dict.fromkeys(("count", "seed"), int),
    **dict.fromkeys(("file", "reference"), EXISTING),
    "percent": PERCENT,
    "per_axis": PER_AXIS,
    "pixel_size": PIXEL_SIZE,
    "size": SIZE,
    "region": Parsed("region", values.region),
    "text": str,
    "path": PATH,
    "folder": FOLDER,
}
_GROUPS = "Kernel", "Grid", "Noise", "Beta", "Result", "Defects", "Files", "Report", "Checks", "Resources", "Talk"
_BY_CHANNEL = "Kernel", "Noise", "Beta", "Result"  # groups whose numbers may be given for each channel
# fmt: off
_OPTIONS = [
    ("Kernel", "kernel", Option("FAMILY", "choice", {
        "blur": "heat, gaussian, defocus, motion or microscope. A family's options imply it, and must all be given.",
        RESTORING: f"{', '.join(CHOICES)}. A family's own options imply it. Numbers that are left out are estimated.",
    }, choices=CHOICES)),
    *(("Kernel", name, declaration) for name, declaration in PARAMETERS.items()),
    *declarations(*SPECS, OutputSpec, InputSpec, CheckSpec, ResourceSpec),
    ("Noise", "seed", Option("N", "seed", "Seed of the noise that is added. Default: 0.", "blur sweep")),
    ("Noise", "simulate", Option("", "flag",
        "Take INPUT as the sharp truth: blur it, add noise, restore and score.", "sweep")),
    ("Noise", "replicates", Option("N", "count", "Draws of noise at each level. Default: 1.", "sweep")),
    ("Report", "json", Option("", "flag", "Print each report as one line on stdout, and nothing else there.")),
    ("Talk", "quiet", Option("", "flag", "Print only errors and missed checks.", short="-q")),
    ("Talk", "verbose", Option("", "flag", "Print every parameter.", short="-v")),
]
# fmt: on
_PAPER = {
    "--tau T": "The power of the Laplacian. 1 is a Gaussian.",
    "--gamma G": "The strength of the diffusion.",
}
_SMOOTHING = {
    "--rule RULE": f"How beta is chosen: {', '.join(RULES)}.",
    "--beta B": "Fix the smoothing. Larger is smoother.",
    "--reference FILE": "The sharp image to score against.",
}
# What -h shows. It fits a terminal of 80 x 24.
SHORT_HELP = {
    "deblur": {
        "Any picture. Told nothing, it finds the blur": {
            "-o, --output FILE": "Or --output-dir DIR, for several inputs.",
            "--html FILE": "Write a page that shows before and after.",
        },
        "A photograph": {
            "--refine": "Sharper and cleaner, and slower.",
            "--kernel FAMILY": "shake or defocus, if it was copied but is blurred.",
            "--merge": "One picture from a burst or a video.",
        },
        "A micrograph or a sky. Optics are read from the file, and stars are found": {
            "--na NA": "With --wavelength NM, if the file lacks them.",
            "--psf FILE": "An image of one bead or star.",
        },
        "The paper's method": {
            "--tau T, --gamma G": "The power of the Laplacian, and the diffusivity.",
            "--rule RULE": f"{', '.join(RULES)}. Or fix --beta B.",
            "--reference FILE": "The sharp image to score against.",
        },
    },
    "blur": {
        "Any blur": {
            "--sigma S": "A width in pixels. Or --psf FILE.",
            "--noise PERCENT": "Add white noise, from --seed N.",
            "-o, --output FILE": "Or --output-dir DIR, for several inputs.",
        },
        "The paper's blur": _PAPER | {"--extent L": "The longer side spans [-L, L]."},
    },
    "sweep": {
        "Told nothing, it tries several betas": {
            "--sigma LIST": "Widths to try, as 1,2,3 or LO:HI:COUNT.",
            "--plot FILE": "Draw a contact sheet.",
            "--html FILE": "Write a page that flips between the settings.",
        },
        "The paper's method. All but the last take a LIST": _PAPER | _SMOOTHING,
    },
}


class _GroupedOption(click.Option):
    """A declared option as one command takes it."""

    def __init__(self, group: str, name: str, declaration: Option, command: str) -> None:
        names, text = [flag(name), *filter(None, [declaration.short])], str(declaration.help_for(command))
        how: dict[str, Any] = {"is_flag": True}
        if declaration.kind == "switch":
            names[0], how["default"] = f"{flag(name)}/{flag('no_' + name)}", None
        elif declaration.kind != "flag":
            how = _value_of(group, name, declaration, command)
        if declaration.kind == "file":  # its pixels, and not its name, become the setting
            names.append(f"{name}_path")
        if command == "blur":  # which estimates nothing
            text = re.sub(r", or estimated[^.]*", "", text)
        super().__init__(names, help=text, multiple=name == "psf", **how)
        self.group = group


def _value_of(group: str, name: str, declaration: Option, command: str) -> dict[str, Any]:
    """Click's type and metavar. A sweep takes lists, and the other commands take a number for each channel."""
    kind: Any = click.Choice(declaration.choices) if declaration.choices else _TYPES[declaration.kind]
    if command == "sweep" and name == "rule":
        return {"type": Parsed("list", values.listed(values.rule, ranges=False)), "metavar": "LIST"}
    if command == "sweep" and name in SWEPT:
        return {"type": Parsed("list", values.listed(getattr(kind, "parse", str))), "metavar": "LIST"}
    if command != "sweep" and group in _BY_CHANNEL and kind in (NUMBER, PER_AXIS, PERCENT):
        kind = Parsed(kind.name, values.by_channel(kind.parse))
    return {"type": kind, "metavar": declaration.metavar}


class Command(click.Command):
    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return ["--help"]

    def format_short_help(self, ctx: click.Context) -> str:
        """The text of -h: the first example, and the options that a newcomer needs."""
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        examples = [line.strip() for line in (self.help or "").splitlines() if "deblur-cli" in line]
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in examples[:1]))
        for title, records in SHORT_HELP[str(self.name)].items():
            with formatter.section(title):
                formatter.write_dl(list(records.items()))
        return formatter.getvalue() + "--help lists every option."

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(getattr(param, "group", "Talk"), []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def options_for(command: str) -> list[click.Parameter]:
    taken = sorted((row for row in _OPTIONS if row[2].help_for(command)), key=lambda row: _GROUPS.index(row[0]))
    short_help = click.Option(["-h"], is_flag=True, is_eager=True, expose_value=False, callback=_show_short_help)
    short_help.help = "Show only the main options."
    return [*(_GroupedOption(*row, command) for row in taken), short_help]


def _show_short_help(ctx: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted and not ctx.resilient_parsing and isinstance(ctx.command, Command):
        click.echo(ctx.command.format_short_help(ctx))
        ctx.exit()
