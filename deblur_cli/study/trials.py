"""The combinations of settings that a sweep tries."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from deblur_cli.errors import UsageError
from deblur_cli.options.kernel import completing_options
from deblur_cli.options.method import RULE_OPTIONS
from deblur_cli.options.settings import SWEPT, Settings
from deblur_cli.parameters import check_count, check_number, given
from deblur_cli.wording import option

DEFAULT_NOISE = 1.0  # percent
_CROSSED = dict.fromkeys(("tau", *(name for name in SWEPT if name not in ("beta", "noise"))))
_PER_AXIS = ("sigma", "fwhm", "target_fwhm")
AROUND_AUTO = (0.25, 0.5, 0.7, 1.4, 2, 4)


@dataclass(frozen=True)
class SweepPlan:
    trials: list[Settings]
    simulate: bool
    noise_levels: list[float]  # percent, for a simulation that is not given a standard deviation
    replicates: int
    around_auto: bool  # nothing was listed, so betas around the automatic one are tried
    varied: list[str]  # the options that were given several values, beside beta, rule and noise

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "SweepPlan":
        """The checked plan. `rule` and the options of `SWEPT` may be lists. A tuple is one per-axis value."""
        simulate, levels = bool(options.get("simulate")), _listed(options.get("noise"))
        check_count("replicates", options.get("replicates"))
        if options.get("channels"):
            raise UsageError(
                f"A sweep tries the same settings on every channel. Give one {option('psf')}, with one channel."
            )
        if simulate and (flags := given(options, "mask", "no_data", "defects")):
            raise UsageError(
                f"{flags[0]} has no effect with {option('simulate', True)}, whose input is the truth. Leave it out."
            )
        if not simulate and (len(levels) > 1 or options.get("replicates") is not None):
            raise UsageError(
                f"{option('replicates')} and a list for {option('noise')} need {option('simulate', True)}. "
                "Add it, or leave them out."
            )
        for level in levels:
            check_number("noise", level)
        shared = {**options, "noise": levels[0]}
        lists = {name: _listed(options.get(name), per_axis=name in _PER_AXIS) for name in _CROSSED}
        crossed = (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))
        trials = [
            replace(
                Settings.from_options("deblur", {**shared, **combination, **rule}), wants_one_kernel=True, is_swept=True
            )
            for combination, rule in product(crossed, _rules(options))
        ]
        varied = [name for name, values in lists.items() if len(values) > 1]
        if simulate and trials[0].kernel.is_blind:
            raise UsageError(f"{option('simulate', True)} needs a blur to apply. Give {completing_options()}.")
        if simulate and options.get("reference") is not None:
            raise UsageError(
                f"With {option('simulate', True)} the input is the reference. Leave out {option('reference')}."
            )
        around_auto = not simulate and len(trials) == 1 and options.get("rule") is None and options.get("beta") is None
        levels = [float(level or DEFAULT_NOISE) for level in levels] if options.get("noise_std") is None else []
        return cls(trials, simulate, levels, options.get("replicates") or 1, around_auto, varied)

    def values_of(self, settings: Settings) -> dict[str, Any]:
        """What tells this trial from the others, where its row would not."""
        stated = settings.stated()
        return {name: stated.get(name) for name in self.varied if name not in ("sigma", "tau")}

    @property
    def restorations(self) -> int:
        """The number of restorations of each channel."""
        if self.simulate:
            return len(self.trials) * max(len(self.noise_levels), 1) * self.replicates
        return len(self.trials) + self.around_auto * len(AROUND_AUTO)


def _listed(value: Any, *, per_axis: bool = False) -> list[Any]:
    if isinstance(value, str) or not hasattr(value, "__len__") or (per_axis and isinstance(value, tuple)):
        return [value]
    if not len(value):
        raise UsageError("A list to sweep is empty. Give it a value, or leave it out.")
    return list(value)


def _rules(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of each rule to try. Each beta counts as the fixed rule."""
    names = [name for name in _listed(options.get("rule")) if name is not None]
    if options.get("beta") is not None and "fixed" not in names:
        names.append("fixed")
    for rule, its_options in RULE_OPTIONS.items():
        if rule not in names and (unused := [name for name in its_options if options.get(name) is not None]):
            raise UsageError(f"{option(unused[0])} has no effect unless {option('rule')} lists {rule}. Add it there.")
    rules = []
    for name in names or ["auto"]:
        foreign = {key: None for rule, its_options in RULE_OPTIONS.items() if rule != name for key in its_options}
        betas = _listed(options.get("beta")) if name == "fixed" else [None]
        rules += [{**foreign, "rule": name, "beta": beta} for beta in betas]
    return rules
