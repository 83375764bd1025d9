"""The options of the method, each declared once. They come in groups that check themselves."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.image.facts import SCENE_CHOICES
from deblur_cli.image.grid import Grid
from deblur_cli.parameters import RESTORING, Option, PerAxis, at_most_one, check_declared, declared, given, per_axis
from deblur_cli.wording import option

BOUNDARIES = ("reflect", "periodic", "fixed", "free")
SEARCHES = ("auto", "off")
RULES = ("auto", "fixed", "a-priori", "morozov")
RULE_OPTIONS = {
    "fixed": ("beta",),
    "a-priori": ("apriori_c", "apriori_theta", "smoothness", "bound", "operator_error"),
    "morozov": ("morozov_r", "morozov_factor"),
}


class SolverRow(NamedTuple):
    path: str  # module:class
    mirrors: bool = False  # whether its default border is the mirror, where the kernel allows that
    restores_lamps: bool = False  # whether it is worth the time to find the light of clipped lamps first
    weighs: bool = False  # whether a network weighs a bank of filters, whose betas are fixed


SOLVERS = {
    "linear": SolverRow("linear:LinearSolver", mirrors=True),
    "edges": SolverRow("edges:EdgeSolver", restores_lamps=True),
    "photons": SolverRow("photons.solver:PhotonSolver"),
    "weighted": SolverRow("bank.solver:WeightedSolver", weighs=True),
    "learned": SolverRow("bank.solver:LearnedSolver", restores_lamps=True, weighs=True),
}


# fmt: off
@dataclass(frozen=True)
class GridSpec:
    """The size of a pixel, and what lies outside the frame."""

    pixel_size: PerAxis | Literal["file"] | None = declared("Grid", Option("SIZE", "pixel_size",
        "Length of a pixel, the unit of all widths and of beta. 'file' takes the file's calibration. Default: 1."))
    extent: float | None = declared("Grid", Option("L", "number",
        "Set the pixel size so that the longer side spans [-L, L]."))
    boundary: str | None = declared("Grid", Option("KIND", "choice", {
        "blur": "What lies outside the frame: reflect, periodic or fixed. Default: reflect.",
        RESTORING: "What lies outside the frame: reflect, periodic, fixed, or free, which solves for it. "
                   "Default: reflect, but free with a nonlinear solver, a disc, or a lopsided or deep kernel.",
    }, choices=BOUNDARIES))
    volume: bool | None = declared("Grid", Option("", "switch", {
        "blur sweep": "Treat a stack as one 3-D image, or as separate planes. Default: as planes.",
        "deblur": "Treat a stack as one 3-D image, or as separate planes. "
                  "Default: one image if the file gives its step along Z, and no option describes a plane.",
    }))
    linear_light: bool | None = declared("Grid", Option("", "switch", {
        "blur": "Take the values as sRGB, and blur in linear RGB.",
        RESTORING: "Take the values as sRGB, and work in linear RGB. "
                   "Default: only if an estimated disc or shake fits an 8-bit photograph better that way.",
    }))
    boundary_value: float | None = declared("Grid", Option("V", "level",
        "The value at which a fixed border is held. Default: 0."))

    def __post_init__(self) -> None:
        check_declared(self)
        at_most_one(self, "pixel_size", "extent")
        if self.boundary_value is not None and self.boundary != "fixed":
            raise UsageError(
                f"{option('boundary_value')} has no effect without {option('boundary', 'fixed')}. "
                "Add it, or leave it out."
            )
        if self.boundary == "fixed" and self.linear_light:
            raise UsageError(
                f"{option('boundary', 'fixed')} is for measured values. Leave out {option('linear_light', True)}."
            )

    def on(self, shape: tuple[int, ...]) -> Grid:
        """The grid of an image of this shape."""
        if self.pixel_size == "file":
            raise DeblurError("an array has no calibration to read. Give pixel_size as numbers.")
        size = (2 * self.extent / max(shape),) if self.extent else self.pixel_size or (1.0,)
        return Grid(shape, per_axis(size, len(shape), "pixel_size"), self.boundary_value or 0.0)


@dataclass(frozen=True)
class NoiseSpec:
    """The noise that `blur` adds, or that `deblur` is told of."""

    noise: float | None = declared("Noise", Option("PERCENT", "percent", {
        "blur": "Add white noise, in percent of the blurred image's norm.",
        "deblur": "The noise, in percent of the image's norm. Default: estimated.",
        "sweep": "The noise, in percent. With --simulate, the levels to add (default: 1).",
    }, zero=True, is_swept=True))
    noise_std: float | None = declared("Noise", Option("S", "number",
        "The noise as a standard deviation, in the file's grey levels.", zero=True))
    photons: float | None = declared("Noise", Option("N", "number",
        "Add photon noise, with this many photons in the brightest pixel.", "blur", most=1e12))

    def __post_init__(self) -> None:
        at_most_one(self, "noise", "noise_std")
        check_declared(self)

    @property
    def is_given(self) -> bool:
        return bool(given(self, "noise", "noise_std", "photons"))


@dataclass(frozen=True)
class RuleSpec:
    """How beta is chosen."""

    rule: str | None = declared("Beta", Option("RULE", "choice",
        f"How beta is chosen: {', '.join(RULES)}. Default: auto.", RESTORING, choices=RULES))
    beta: float | None = declared("Beta", Option("B", "number",
        "Fix beta, a length. Larger is smoother.", RESTORING, is_swept=True))
    apriori_c: float | None = declared("Beta", Option("C", "number",
        "c in beta = c * delta^(theta/2). Default: 0.2.", RESTORING))
    apriori_theta: float | None = declared("Beta", Option("THETA", "number",
        "theta in the same. Default: 0.5.", RESTORING, most=1))
    smoothness: float | None = declared("Beta", Option("P", "number",
        "A-priori rule for an image known to lie in H^P. Needs --bound.", RESTORING))
    bound: float | None = declared("Beta", Option("E", "number",
        "A bound on the image's H^P norm.", RESTORING))
    operator_error: float | None = declared("Beta", Option("H", "number",
        "With those two: a bound on the kernel's error.", RESTORING, zero=True))
    morozov_r: float | None = declared("Beta", Option("R", "number",
        "r in residual = delta + delta^r. Default: 1.", RESTORING, most=1))
    morozov_factor: float | None = declared("Beta", Option("F", "number",
        "Use the classical residual = F * delta instead.", RESTORING))

    def __post_init__(self) -> None:
        check_declared(self)
        for rule, names in RULE_OPTIONS.items():
            if rule != self.name and (flags := given(self, *names)):
                raise UsageError(
                    f"{flags[0]} has no effect with {option('rule', self.name)}. "
                    f"Use {option('rule', rule)}, or leave {flags[0]} out."
                )
        at_most_one(self, "morozov_r", "morozov_factor")
        if self.name == "fixed" and self.beta is None:
            raise UsageError(
                f"{option('rule', 'fixed')} needs {option('beta')}. Add it, or use {option('rule', 'auto')}."
            )
        if given(self, "smoothness", "bound", "operator_error"):
            if self.smoothness is None or self.bound is None:
                raise UsageError(
                    f"The a-priori rule with known smoothness needs both {option('smoothness')} and {option('bound')}."
                )
            at_most_one(self, "smoothness", "apriori_c")
            at_most_one(self, "smoothness", "apriori_theta")

    @property
    def name(self) -> str:
        return self.rule or ("auto" if self.beta is None else "fixed")

    @property
    def is_automatic(self) -> bool:
        return self.name == "auto"

    @property
    def is_from_paper(self) -> bool:
        return self.name in ("a-priori", "morozov")


@dataclass(frozen=True)
class SolverSpec:
    """Which solver runs, and what is asked of its result."""

    solver: str | None = declared("Result", Option("NAME", "choice",
        "linear; edges, for bright scenes; photons, for a dark background; weighted and learned, which use a "
        "network, for photographs. Default: photons on a dark background, weighted for a photograph whose blur "
        "is estimated, and else linear. The paper's options also mean linear.", RESTORING, choices=tuple(SOLVERS)))
    refine: bool = declared("Result", Option("", "flag",
        "Use a nonlinear solver, chosen from the scene: sharper and cleaner, and slower.", RESTORING), False)
    background: float | None = declared("Result", Option("LEVEL", "level",
        "For photons: the background level. Default: estimated.", RESTORING, is_swept=True))
    camera_gain: float | None = declared("Result", Option("G", "number",
        "For photons: ADU per photon. Default: estimated.", RESTORING, is_swept=True))
    kernel_error: float | None = declared("Result", Option("PERCENT", "percent",
        "How far the kernel may be off. The solver then fits less closely. Default: 0, or estimated with it.",
        RESTORING, zero=True, most=100, is_swept=True))
    scene: str | None = declared("Result", Option("KIND", "choice",
        "photograph, fluorescence, stars or other. It decides which kernels are tried, what --refine stands for, "
        "and how colour is treated. Default: auto.", RESTORING, choices=SCENE_CHOICES))
    target_fwhm: PerAxis | None = declared("Result", Option("W", "per_axis",
        "Restore to a Gaussian of this full width at half maximum. Default: 0, but half the width of the spots, "
        "if the kernel is measured from them.", RESTORING, zero=True, is_swept=True))
    iterations: int | None = declared("Result", Option("N", "count",
        "For edges and photons. Default: chosen by the solver.", RESTORING))
    amount: float | None = declared("Result", Option("A", "number",
        "Keep only this share of the change, in (0, 1]. Default: 1.", "deblur", most=1))
    region: tuple[int, ...] | None = declared("Result", Option("X,Y,W,H", "region",
        "Estimate the blur in this box, in pixels from the top left.", "deblur"))
    only_region: bool = declared("Result", Option("", "flag",
        "Restore only that box, and leave the rest as it is.", "deblur"), False)

    def __post_init__(self) -> None:
        check_declared(self)
        self._check_region()
        if self.iterations and self.is_linear:
            raise UsageError(
                f"{option('iterations')} has no effect on the linear solver. "
                f"Add {option('refine', True)}, or leave it out."
            )
        if self.refine and self.solver in ("linear", "weighted"):
            raise UsageError(
                f"{option('refine', True)} and {option('solver', str(self.solver))} cannot be combined. "
                "Give one of them."
            )
        if self.solver not in (None, "photons") and (flags := given(self, "background", "camera_gain")):
            raise UsageError(f"{flags[0]} has no effect with {option('solver', self.solver)}. Leave one of them out.")

    def _check_region(self) -> None:
        """Refuse a region that is not four whole numbers, and --only-region without one."""
        if self.region is None:
            if self.only_region:
                raise UsageError(
                    f"{option('only_region', True)} has no effect without {option('region')}. "
                    f"Add it, or leave {option('only_region', True)} out."
                )
            return
        numbers = tuple(self.region) if isinstance(self.region, Iterable) else ()
        if len(numbers) != 4 or not all(
            isinstance(number, Integral) and number >= at // 2 for at, number in enumerate(numbers)
        ):
            raise UsageError(
                f"{option('region')} takes the left, top, width and height in whole pixels, as in 800,420,600,300."
            )
        object.__setattr__(self, "region", tuple(map(int, numbers)))

    @property
    def is_linear(self) -> bool:
        """Whether no option asks for a nonlinear solver. A dark ground may still get one."""
        return self.solver in (None, "linear") and not (self.refine or given(self, "background", "camera_gain"))


@dataclass(frozen=True)
class DefectSpec:
    """What is not picture."""

    defects: str | None = declared("Defects", Option("|".join(SEARCHES), "choice",
        "Look for hot pixels, bars, fill, saturation and Bayer mosaics. Default: auto.", RESTORING, choices=SEARCHES))
    mask: np.ndarray | None = declared("Defects", Option("FILE", "file",
        "An image whose non-zero pixels are not picture. They stay as they are, and do not spread.", RESTORING))
    no_data: float | None = declared("Defects", Option("VALUE", "value",
        "The same for every pixel of this value.", RESTORING))

    def __post_init__(self) -> None:
        check_declared(self)
# fmt: on
