"""Every option, declared once, and help that shows them in groups."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from deblur_cli.cli import values
from deblur_cli.cli.values import NUMBER, PER_AXIS, SIZE, Parsed
from deblur_cli.settings import BOUNDARIES, DTYPES, RULES
from deblur_cli.sizes import DECODED_LIMIT, format_size

PATH = click.Path(path_type=Path, readable=False)
EXISTING = click.Path(path_type=Path, exists=True)
FOLDER = click.Path(path_type=Path, file_okay=False)
ALL, FILES, RESTORING = "blur deblur sweep", "blur deblur", "deblur sweep"


class Option(click.Option):
    def __init__(self, group: str, *names: str, **attributes: Any) -> None:
        super().__init__(names, **attributes)
        self.group = group


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                groups.setdefault(getattr(param, "group", "Talk"), []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def options_for(command: str) -> list[click.Parameter]:
    found: list[click.Parameter] = []

    def group(title: str) -> Callable[..., None]:
        def add(commands: str, names: str, kind: Any, text: str, metavar: str | None = None, lists: Any = None) -> None:
            if command == "sweep" and lists:
                kind, metavar = Parsed("list", values.listed(lists, ranges=lists is not values.rule)), "LIST"
            if command in commands.split():
                how = {"is_flag": True} if kind is bool else {"type": kind, "metavar": metavar}
                found.append(Option(title, *names.split(), help=text, **how))

        return add

    for title, declare in _GROUPS.items():
        declare(group(title))
    return found


def _kernel(add: Callable[..., None]) -> None:
    add(
        ALL,
        "--sigma",
        PER_AXIS,
        "Width of the blur: a Gaussian's standard deviation. Per axis: 3x1.2x1.2, slowest first.",
        "S",
        values.per_axis,
    )
    add(ALL, "--fwhm", PER_AXIS, "The width as the 2-D kernel's full width at half maximum.", "W")
    add(ALL, "--gamma", str, "The width as a diffusion coefficient: a number, or a formula such as '0.1*(3-2*t)'.", "G")
    add(ALL, "--time", NUMBER, "How long the diffusion ran. Default: 1.", "T")
    add(
        "blur",
        "--tau",
        NUMBER,
        "In (0, 1]: 1 is a Gaussian, and less has heavier tails. Default: 1.",
        "TAU",
    )
    add(
        RESTORING,
        "--tau",
        NUMBER,
        "In (0, 1]: 1 is a Gaussian, and less has heavier tails. Default: 1, or estimated with the width.",
        "TAU",
        values.number,
    )
    add(
        ALL,
        "--psf psf_path",
        EXISTING,
        "A measured PSF, whose origin is the sample at index n//2 of each axis.",
        "FILE",
    )


def _grid(add: Callable[..., None]) -> None:
    add(
        ALL,
        "--pixel-size",
        Parsed("size", values.pixel_size),
        "Length of a pixel, the unit of all widths and of beta. 'file' takes the file's calibration. Default: 1.",
        "SIZE",
    )
    add(ALL, "--extent", NUMBER, "Set the pixel size so that the longer side spans [-L, L].", "L")
    add("blur", "--boundary", click.Choice(BOUNDARIES[:2]), "What lies outside the frame. Default: reflect.")
    add(
        RESTORING,
        "--boundary",
        click.Choice(BOUNDARIES),
        "What lies outside the frame; free solves for it. Default: reflect, but free with --refine or a lopsided PSF.",
    )
    add(ALL, "--volume", bool, "Treat a stack as one 3-D image, not as separate planes.")


def _noise(add: Callable[..., None]) -> None:
    percent = Parsed("percent", values.percent)
    add("blur", "--noise", percent, "Add white noise, in percent of the blurred image's norm.", "PERCENT")
    add("deblur", "--noise", percent, "The noise, in percent of the image's norm. Default: estimated.", "PERCENT")
    add(
        "sweep",
        "--noise",
        percent,
        "The noise, in percent. With --simulate, the levels to add (default: 1).",
        "PERCENT",
        values.percent,
    )
    add(ALL, "--noise-std", NUMBER, "The noise as a standard deviation, in the file's grey levels.", "S")
    add("blur sweep", "--seed", click.INT, "Seed of the noise that is added. Default: 0.", "N")
    add("sweep", "--simulate", bool, "Take INPUT as the sharp truth: blur it, add noise, restore and score.")
    add("sweep", "--replicates", click.INT, "Draws of noise at each level. Default: 1.", "N")


def _beta(add: Callable[..., None]) -> None:
    add(
        RESTORING,
        "--rule",
        click.Choice(RULES),
        f"How beta is chosen: {', '.join(RULES)}. Default: auto.",
        "RULE",
        values.rule,
    )
    add(RESTORING, "--beta", NUMBER, "Fix beta, a length. Larger is smoother.", "B", values.number)
    add(RESTORING, "--apriori-c", NUMBER, "c in beta = c * delta^(theta/2). Default: 0.2.", "C")
    add(RESTORING, "--apriori-theta", NUMBER, "theta in the same. Default: 0.5.", "THETA")
    add(RESTORING, "--smoothness", NUMBER, "A-priori rule for an image known to lie in H^P. Needs --bound.", "P")
    add(RESTORING, "--bound", NUMBER, "A bound on the image's H^P norm.", "E")
    add(RESTORING, "--operator-error", NUMBER, "With those two: a bound on the kernel's error.", "H")
    add(RESTORING, "--morozov-r", NUMBER, "r in residual = delta + delta^r. Default: 1.", "R")
    add(RESTORING, "--morozov-factor", NUMBER, "Use the classical residual = F * delta instead.", "F")


def _result(add: Callable[..., None]) -> None:
    add(
        RESTORING,
        "--refine",
        bool,
        "Add a nonlinear, edge-preserving stage: cleaner and slower, and not for measuring intensities.",
    )
    add("deblur", "--at-time", NUMBER, "Stop at this time of the diffusion, not at 0.", "T0")


def _files(add: Callable[..., None]) -> None:
    add(
        FILES,
        "-o --output",
        PATH,
        "The output, for one input. Default: beside the input, with _blurred or _deblurred in its name.",
        "FILE",
    )
    add(FILES, "--output-dir", FOLDER, "Write here, with the same names and subfolders.", "DIR")
    add(
        FILES,
        "--format",
        click.Choice(("png", "tiff")),
        "Default: TIFF for a TIFF or a --dtype that needs it, otherwise PNG.",
    )
    add(
        FILES,
        "--dtype",
        click.Choice(DTYPES),
        f"{', '.join(DTYPES)}. Floats keep the values; integers map white to white. Default: as the input.",
        "TYPE",
    )
    add(
        ALL,
        "--data-range",
        NUMBER,
        "The input's value of white. Default: what the file records, else the integer type's maximum, or 1.",
        "R",
    )
    add(FILES, "-r --recursive", bool, "Look in subfolders too.")
    add(ALL, "--overwrite", bool, "Replace existing files.")
    add(FILES, "--skip-existing", bool, "Resume: leave files that are already done.")


def _report(add: Callable[..., None]) -> None:
    add(FILES, "--report", PATH, "The JSON report, for one input. Default: OUTPUT.json.", "FILE")
    add("sweep", "--report", PATH, "Write the JSON report.", "FILE")
    add(ALL, "--json as_json", bool, "Print each report as one line on stdout, and nothing else there.")
    add(FILES, "--summary", PATH, "Write a CSV with a row for each file.", "FILE")
    add("sweep", "--summary", PATH, "Write a CSV with a row for each combination.", "FILE")
    add("deblur", "--plot", PATH, "Draw before, after, residual, spectrum and filter, for one input.", "FILE")
    add("sweep", "--plot", PATH, "Draw a contact sheet and the error or residual curve.", "FILE")


def _checks(add: Callable[..., None]) -> None:
    add(
        "deblur",
        "--reference",
        EXISTING,
        "The sharp image to score against, or a folder of them matched by name.",
        "FILE|DIR",
    )
    add("sweep", "--reference", EXISTING, "The sharp image to score against.", "FILE")
    add("deblur", "--max-rel-err", NUMBER, "Exit with 3 if the relative error is higher.", "E")
    add("deblur", "--min-psnr", NUMBER, "Exit with 3 if the PSNR is lower.", "DB")
    add("deblur", "--min-ssim", NUMBER, "Exit with 3 if the SSIM is lower.", "S")


def _resources(add: Callable[..., None]) -> None:
    add(ALL, "-j --jobs", click.INT, "Threads in all. Results do not depend on it. Default: all cores.", "N")
    add(
        FILES,
        "--max-memory",
        SIZE,
        "Bound on the process, as in 2G. Larger work goes through scratch files. Default: what is available.",
        "SIZE",
    )
    add(FILES, "--scratch-dir", FOLDER, "Where scratch files go. Default: beside the output.", "DIR")
    add(
        ALL,
        "--max-decoded-size",
        SIZE,
        f"Refuse a file that unpacks to more. Default: {format_size(DECODED_LIMIT)}.",
        "SIZE",
    )
    add(FILES, "--scheduler", str, "Run on this Dask cluster, which must share the file system.", "ADDRESS")


def _talk(add: Callable[..., None]) -> None:
    add(ALL, "-q --quiet", bool, "Print only errors and missed checks.")
    add(ALL, "-v --verbose", bool, "Print every parameter.")


_GROUPS = {
    "Kernel": _kernel,
    "Grid": _grid,
    "Noise": _noise,
    "Beta": _beta,
    "Result": _result,
    "Files": _files,
    "Report": _report,
    "Checks": _checks,
    "Resources": _resources,
    "Talk": _talk,
}
