"""The solver, and the rule for beta, that the user asked for. `--help` imports this, so it loads no numpy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

from deblur_cli.basics.per_axis import PerAxis, as_per_axis
from deblur_cli.basics.scenes import SCENE_CHOICES
from deblur_cli.basics.spelling import option
from deblur_cli.basics.validation import at_most_one, check_choice, check_count, check_number, given
from deblur_cli.errors import UsageError
from deblur_cli.solvers.table import SOLVERS

RULES = ("auto", "fixed", "a-priori", "morozov")
RULE_OPTIONS = {
    "fixed": ("beta",),
    "a-priori": ("apriori_c", "apriori_theta", "smoothness", "bound", "operator_error"),
    "morozov": ("morozov_r", "morozov_factor"),
}


@dataclass(frozen=True)
class RuleSpec:
    """How beta is chosen."""

    rule: str | None = None
    beta: float | None = None
    apriori_c: float | None = None
    apriori_theta: float | None = None
    smoothness: float | None = None
    bound: float | None = None
    operator_error: float | None = None
    morozov_r: float | None = None
    morozov_factor: float | None = None

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, RULES)
        for rule, names in RULE_OPTIONS.items():
            if rule != self.name and (flags := given(self, *names)):
                raise UsageError(
                    f"{flags[0]} has no effect with {option('rule', self.name)}. "
                    f"Use {option('rule', rule)}, or leave {flags[0]} out."
                )
        for name in ("beta", "apriori_c", "smoothness", "bound", "morozov_factor"):
            check_number(name, getattr(self, name))
        check_number("apriori_theta", self.apriori_theta, most=1)
        check_number("morozov_r", self.morozov_r, most=1)
        check_number("operator_error", self.operator_error, zero=True)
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
    solver: str | None = None
    refine: bool = False
    background: float | None = None  # grey levels
    camera_gain: float | None = None  # ADU per photon
    kernel_error: float | None = None  # percent
    scene: str | None = None
    target_fwhm: PerAxis | None = None
    iterations: int | None = None
    amount: float | None = None  # the share of the change that is kept
    region: tuple[int, ...] | None = None  # left, top, width and height
    only_region: bool = False

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, tuple(SOLVERS))
        check_choice("scene", self.scene, SCENE_CHOICES)
        if self.target_fwhm is not None:
            object.__setattr__(self, "target_fwhm", as_per_axis("target_fwhm", self.target_fwhm, zero=True))
        check_number("camera_gain", self.camera_gain)
        check_number("kernel_error", self.kernel_error, zero=True, most=100)
        if self.background is not None and not (isinstance(self.background, Real) and math.isfinite(self.background)):
            raise UsageError(f"{option('background')} must be a finite number, not {self.background}.")
        check_count("iterations", self.iterations)
        check_number("amount", self.amount, most=1)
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
