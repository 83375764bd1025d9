"""Every option, declared once, and help that shows them in groups."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import click

from deblur_cli.arrays.grid_spec import BOUNDARIES
from deblur_cli.basics.scenes import SCENE_CHOICES
from deblur_cli.basics.sizes import DECODED_LIMIT, format_size
from deblur_cli.basics.spelling import flag
from deblur_cli.cli import values
from deblur_cli.cli.values import NUMBER, PER_AXIS, PERCENT, PIXEL_SIZE, SIZE, Parsed
from deblur_cli.defects.spec import SEARCHES
from deblur_cli.formats.table import JPEG_QUALITY, WRITTEN
from deblur_cli.kernels.families import CHOICES, PARAMETERS, Parameter
from deblur_cli.request.settings import SWEPT
from deblur_cli.solvers.spec import RULES
from deblur_cli.solvers.table import SOLVERS


class _PathOrStream(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """The path. A file that is named - keeps its folder, which pathlib would drop from ./-."""
        path = super().convert(value, param, ctx)
        return Path.cwd() / "-" if value != "-" and str(path) == "-" else path


PATH = _PathOrStream(path_type=Path, readable=False)
EXISTING = click.Path(path_type=Path, exists=True)
FOLDER = click.Path(path_type=Path, file_okay=False)
DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")
ALL = "blur deblur sweep"
FILES = "blur deblur"
RESTORING = "deblur sweep"


class Row(NamedTuple):
    commands: str
    names: str
    metavar: str | None  # None for a flag
    kind: Any
    help: str


_PARSERS = {"number": NUMBER, "angle": NUMBER, "per_axis": PER_AXIS, "formula": str, "file": EXISTING, "flag": bool}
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
        "Told nothing, it finds the blur": {
            "-o, --output FILE": "Or --output-dir DIR, for several inputs.",
            "--refine": "Sharper and cleaner, and slower.",
            "--html FILE": "Write a page that shows before and after.",
        },
        "The paper's method": _PAPER | _SMOOTHING,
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


def _kernel_row(parameter: Parameter) -> Row:
    names = flag(parameter.name) + (f" {parameter.name}_path" if parameter.kind == "file" else "")
    names += f"/--no-{names[2:]}" if parameter.kind == "flag" else ""
    return Row(
        parameter.commands,
        names,
        parameter.metavar or None,
        click.Choice(parameter.choices) if parameter.choices else _PARSERS[parameter.kind],
        parameter.help,
    )


# fmt: off
_GROUPS = {
    "Kernel": [
        Row("blur", "--kernel", "FAMILY", click.Choice(CHOICES),
            "heat, gaussian, defocus, motion or microscope. A family's own options imply it, and must all be given."),
        Row(RESTORING, "--kernel", "FAMILY", click.Choice(CHOICES),
            f"{', '.join(CHOICES)}. A family's own options imply it. Numbers that are left out are estimated."),
        *map(_kernel_row, PARAMETERS.values()),
        Row(FILES, "--save-psf", "FILE", PATH, "Write the kernel that was used, as --psf reads it."),
    ],
    "Grid": [
        Row(ALL, "--pixel-size", "SIZE", PIXEL_SIZE,
            "Length of a pixel, the unit of all widths and of beta. 'file' takes the file's calibration. Default: 1."),
        Row(ALL, "--extent", "L", NUMBER, "Set the pixel size so that the longer side spans [-L, L]."),
        Row("blur", "--boundary", "KIND", click.Choice(BOUNDARIES[:-1]),
            "What lies outside the frame: reflect, periodic or fixed. Default: reflect."),
        Row(RESTORING, "--boundary", "KIND", click.Choice(BOUNDARIES),
            "What lies outside the frame: reflect, periodic, fixed, or free, which solves for it. "
            "Default: reflect, but free with a nonlinear solver, a disc, or a lopsided or deep kernel."),
        Row(ALL, "--boundary-value", "V", NUMBER, "The value at which a fixed border is held. Default: 0."),
        Row("blur sweep", "--volume", None, bool, "Treat a stack as one 3-D image, not as separate planes."),
        Row("deblur", "--volume/--no-volume", None, bool,
            "Treat a stack as one 3-D image, or as separate planes. "
            "Default: one image if the file gives its step along Z, and no option describes a plane."),
        Row(FILES, "--slices", None, bool,
            "The inputs are the planes of one volume: in natural order, or DICOM by position."),
        Row("blur", "--linear-light/--no-linear-light", None, bool, "Take the values as sRGB, and blur in linear RGB."),
        Row(RESTORING, "--linear-light/--no-linear-light", None, bool,
            "Take the values as sRGB, and work in linear RGB. "
            "Default: only if an estimated disc or shake fits an 8-bit photograph better that way."),
    ],
    "Noise": [
        Row("blur", "--noise", "PERCENT", PERCENT, "Add white noise, in percent of the blurred image's norm."),
        Row("deblur", "--noise", "PERCENT", PERCENT, "The noise, in percent of the image's norm. Default: estimated."),
        Row("sweep", "--noise", "PERCENT", PERCENT,
            "The noise, in percent. With --simulate, the levels to add (default: 1)."),
        Row(ALL, "--noise-std", "S", NUMBER, "The noise as a standard deviation, in the file's grey levels."),
        Row("blur", "--photons", "N", NUMBER, "Add photon noise, with this many photons in the brightest pixel."),
        Row("blur sweep", "--seed", "N", int, "Seed of the noise that is added. Default: 0."),
        Row("sweep", "--simulate", None, bool, "Take INPUT as the sharp truth: blur it, add noise, restore and score."),
        Row("sweep", "--replicates", "N", int, "Draws of noise at each level. Default: 1."),
    ],
    "Beta": [
        Row(RESTORING, "--rule", "RULE", click.Choice(RULES),
            f"How beta is chosen: {', '.join(RULES)}. Default: auto."),
        Row(RESTORING, "--beta", "B", NUMBER, "Fix beta, a length. Larger is smoother."),
        Row(RESTORING, "--apriori-c", "C", NUMBER, "c in beta = c * delta^(theta/2). Default: 0.2."),
        Row(RESTORING, "--apriori-theta", "THETA", NUMBER, "theta in the same. Default: 0.5."),
        Row(RESTORING, "--smoothness", "P", NUMBER, "A-priori rule for an image known to lie in H^P. Needs --bound."),
        Row(RESTORING, "--bound", "E", NUMBER, "A bound on the image's H^P norm."),
        Row(RESTORING, "--operator-error", "H", NUMBER, "With those two: a bound on the kernel's error."),
        Row(RESTORING, "--morozov-r", "R", NUMBER, "r in residual = delta + delta^r. Default: 1."),
        Row(RESTORING, "--morozov-factor", "F", NUMBER, "Use the classical residual = F * delta instead."),
    ],
    "Result": [
        Row(RESTORING, "--scene", "KIND", click.Choice(SCENE_CHOICES),
            "photograph, fluorescence, stars or other. It decides which kernels are tried, what --refine stands for, "
            "and how colour is treated. Default: auto."),
        Row(RESTORING, "--refine", None, bool,
            "Use a nonlinear solver, chosen from the scene: sharper and cleaner, and slower."),
        Row(RESTORING, "--solver", "NAME", click.Choice(list(SOLVERS)),
            "linear; edges, for bright scenes; photons, for a dark background; weighted and learned, which use a "
            "network, for photographs. Default: photons on a dark background, weighted for a photograph whose blur "
            "is estimated, and else linear. The paper's options also mean linear."),
        Row(RESTORING, "--target-fwhm", "W", PER_AXIS,
            "Restore to a Gaussian of this full width at half maximum. "
            "Default: 0, but half the width of the spots, if the kernel is measured from them."),
        Row(RESTORING, "--iterations", "N", int, "For edges and photons. Default: chosen by the solver."),
        Row("deblur", "--amount", "A", NUMBER, "Keep only this share of the change, in (0, 1]. Default: 1."),
        Row("deblur", "--region", "X,Y,W,H", Parsed("region", values.region),
            "Estimate the blur in this box, in pixels from the top left."),
        Row("deblur", "--only-region", None, bool, "Restore only that box, and leave the rest as it is."),
        Row(RESTORING, "--kernel-error", "PERCENT", PERCENT,
            "How far the kernel may be off. The solver then fits less closely. Default: 0, or estimated with it."),
        Row(RESTORING, "--background", "LEVEL", NUMBER, "For photons: the background level. Default: estimated."),
        Row(RESTORING, "--camera-gain", "G", NUMBER, "For photons: ADU per photon. Default: estimated."),
    ],
    "Defects": [
        Row(RESTORING, "--mask mask_path", "FILE", EXISTING,
            "An image whose non-zero pixels are not picture. They stay as they are, and do not spread."),
        Row(RESTORING, "--no-data", "VALUE", NUMBER, "The same for every pixel of this value."),
        Row(RESTORING, "--defects", "|".join(SEARCHES), click.Choice(SEARCHES),
            "Look for hot pixels, bars, fill, saturation and Bayer mosaics. Default: auto."),
    ],
    "Files": [
        Row(FILES, "-o --output", "FILE", PATH,
            "The output, for one input, or - for standard output. "
            "Default: beside the input, with _blurred or _deblurred in its name."),
        Row(FILES, "--output-dir", "DIR", FOLDER, "Write here, with the same names and subfolders."),
        Row(FILES, "--format", "|".join(WRITTEN), click.Choice(list(WRITTEN)),
            "Default: as a TIFF, FITS, DICOM or Zarr input. Otherwise PNG, "
            "but TIFF for a microscope's file or a --dtype that needs it."),
        Row(FILES, "--quality", "Q", int, f"Of JPEG output, from 1 to 100. Default: {JPEG_QUALITY}."),
        Row(FILES, "--dtype", "TYPE", click.Choice(DTYPES),
            f"{', '.join(DTYPES)}. Floats keep the values; integers map white to white. "
            "Default: as the input, or floats if measured data would lose a peak or light."),
        Row(ALL, "--data-range", "R", NUMBER,
            "The input's value of white. Default: what the file records, else the integer type's maximum, or 1."),
        Row(FILES, "-r --recursive", None, bool, "Look in subfolders too."),
        Row(ALL, "--overwrite", None, bool, "Replace existing files."),
        Row(FILES, "--skip-existing", None, bool, "Resume: leave files that are already done."),
    ],
    "Report": [
        Row(FILES, "--report", "FILE", PATH, "The JSON report, for one input. Default: OUTPUT.json."),
        Row("sweep", "--report", "FILE", PATH, "Write the JSON report."),
        Row(ALL, "--json as_json", None, bool, "Print each report as one line on stdout, and nothing else there."),
        Row(FILES, "--summary", "FILE", PATH, "Write a CSV with a row for each file."),
        Row("sweep", "--summary", "FILE", PATH, "Write a CSV with a row for each combination."),
        Row("deblur", "--html", "FILE", PATH, "Write a review page: before and after for each file, doubtful first."),
        Row("sweep", "--html", "FILE", PATH, "Write one page that flips between the settings."),
        Row("deblur", "--plot", "FILE", PATH, "Draw before, after, residual, kernel and spectrum, for one input."),
        Row("sweep", "--plot", "FILE", PATH, "Draw a contact sheet and the error or residual curve."),
        Row(RESTORING, "--plot-region", "X,Y[,W,H]", Parsed("region", values.region),
            "The part to draw, in pixels from the top left. Default: the most detailed."),
    ],
    "Checks": [
        Row("deblur", "--reference", "FILE|DIR", EXISTING,
            "The sharp image to score against, or a folder of them matched by name."),
        Row("sweep", "--reference", "FILE", EXISTING, "The sharp image to score against."),
        Row("deblur", "--max-rel-err", "E", NUMBER, "Exit with 3 if the relative error is higher."),
        Row("deblur", "--min-psnr", "DB", NUMBER, "Exit with 3 if the PSNR is lower."),
        Row("deblur", "--min-ssim", "S", NUMBER, "Exit with 3 if the SSIM is lower."),
        Row("deblur", "--min-gain", "DB", NUMBER, "Exit with 3 unless the PSNR beats the input's by this much."),
    ],
    "Resources": [
        Row(ALL, "-j --jobs", "N", int, "Threads in all. Results do not depend on it. Default: all cores."),
        Row(FILES, "--max-memory", "SIZE", SIZE,
            "Bound on the process, as in 2G. Larger work goes through scratch files. Default: what is available."),
        Row(FILES, "--scratch-dir", "DIR", FOLDER, "Where scratch files go. Default: beside the output."),
        Row(ALL, "--max-decoded-size", "SIZE", SIZE,
            f"Refuse a file that unpacks to more. Default: {format_size(DECODED_LIMIT)}."),
        Row(FILES, "--scheduler", "ADDRESS", str, "Run on this Dask cluster, which must share the file system."),
    ],
    "Talk": [
        Row(ALL, "-q --quiet", None, bool, "Print only errors and missed checks."),
        Row(ALL, "-v --verbose", None, bool, "Print every parameter."),
    ],
}
# fmt: on


class Option(click.Option):
    def __init__(self, group: str, row: Row) -> None:
        how: dict[str, Any] = {"type": row.kind, "metavar": row.metavar} if row.metavar else {"is_flag": True}
        how |= {"default": None} if "/" in row.names else {}
        how["multiple"] = row.names.endswith("psf_path")
        super().__init__(row.names.split(), help=row.help, **how)
        self.group = group


class Command(click.Command):
    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return ["--help"]

    def format_short_help(self, ctx: click.Context) -> str:
        """The text of -h: the first examples, and the options that a newcomer needs."""
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        examples = [line.strip() for line in (self.help or "").splitlines() if "deblur-cli" in line]
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in examples[:2]))
        for title, records in SHORT_HELP[str(self.name)].items():
            with formatter.section(title):
                formatter.write_dl(list(records.items()))
        return formatter.getvalue() + "\n--help lists every option."

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(getattr(param, "group", "Talk"), []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def options_for(command: str) -> list[click.Parameter]:
    rows = [(group, row) for group, rows in _GROUPS.items() for row in rows if command in row.commands.split()]
    if command == "blur":  # which estimates nothing
        rows = [(group, row._replace(help=re.sub(r", or estimated[^.]*", "", row.help))) for group, row in rows]
    rows = [(group, _as_list(row) if command == "sweep" else _by_channel(group, row)) for group, row in rows]
    short_help = click.Option(["-h"], is_flag=True, is_eager=True, expose_value=False, callback=_show_short_help)
    short_help.help = "Show only the main options."
    return [*(Option(group, row) for group, row in rows), short_help]


def _show_short_help(ctx: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted and not ctx.resilient_parsing and isinstance(ctx.command, Command):
        click.echo(ctx.command.format_short_help(ctx))
        ctx.exit()


def _by_channel(group: str, row: Row) -> Row:
    """The row, changed to take a value for each channel if it describes the blur, the noise or the smoothing."""
    if group not in ("Kernel", "Noise", "Beta", "Result") or row.kind not in (NUMBER, PER_AXIS, PERCENT):
        return row
    return row._replace(kind=Parsed(row.kind.name, values.by_channel(row.kind.parse)))


def _as_list(row: Row) -> Row:
    if row.names == "--rule":
        parse = values.listed(values.rule, ranges=False)
    elif row.names in map(flag, SWEPT):
        parse = values.listed(getattr(row.kind, "parse", str))
    else:
        return row
    return row._replace(metavar="LIST", kind=Parsed("list", parse))
