"""All that decides a run's numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from deblur_cli.errors import UsageError
from deblur_cli.image.facts import NO_FILE, FileFacts, PsfFacts
from deblur_cli.image.grid import Grid
from deblur_cli.kernels.base import Kernel
from deblur_cli.kernels.families import AUTO, PARAMETERS
from deblur_cli.options.kernel import KernelSpec, completing_options
from deblur_cli.options.method import SOLVERS, DefectSpec, GridSpec, NoiseSpec, RuleSpec, SolverSpec
from deblur_cli.parameters import declarations, given, pick
from deblur_cli.wording import option

SPECS = GridSpec, NoiseSpec, RuleSpec, SolverSpec, DefectSpec
# The numbers for which a sweep takes a list.
SWEPT = (
    *(
        name
        for name, one in PARAMETERS.items()
        if one.kind not in ("file", "switch", "choice") and one.help_for("sweep")
    ),
    *(name for _, name, one in declarations(*SPECS) if one.is_swept),
)


@dataclass(frozen=True)
class Settings:
    command: Literal["blur", "deblur"]
    kernel: KernelSpec
    grid: GridSpec
    noise: NoiseSpec
    rule: RuleSpec
    solver: SolverSpec
    defects: DefectSpec
    file: FileFacts = NO_FILE
    channels: tuple[Settings, ...] = ()  # one for each channel, if they differ. The rest are then the first one's
    is_one_of_several: bool = False  # channels, each with its own options
    wants_one_kernel: bool = False  # as a sweep does, and a caller who asks for the PSF
    is_swept: bool = False

    @classmethod
    def from_options(
        cls, command: Literal["blur", "deblur"], options: Mapping[str, Any], is_one_of_several: bool = False
    ) -> Settings:
        """The checked settings. `options["channels"]` may list each channel's own options."""
        if (by_channel := options.get("channels")) is not None:
            _check_own_options(by_channel, command)
            each = tuple(
                cls.from_options(command, {**options, **overrides, "channels": None}, True) for overrides in by_channel
            )
            if all(channel.kernel.is_zero for channel in each):
                replace(each[0], is_one_of_several=False)  # which is checked as for a single channel
            return replace(each[0], channels=each)
        return cls(
            command,
            KernelSpec.from_options(options),
            pick(GridSpec, options),
            pick(NoiseSpec, options),
            pick(RuleSpec, options),
            pick(SolverSpec, options),
            pick(DefectSpec, options),
            FileFacts(psf=options.get("psf_file") or PsfFacts()),
            is_one_of_several=is_one_of_several,
        )

    def changed(self, change: Callable[[Settings, int], Settings]) -> Settings:
        """The settings after `change`, which gets each channel's settings and index."""
        each = tuple(change(channel, index) for index, channel in enumerate(self.channels or [self]))
        return replace(each[0], channels=each if self.channels else ())

    def for_channel(self, index: int, is_raw: Callable[[], bool] = lambda: True) -> Settings:
        """One channel's settings. If no kernel was named, complete optics in the file name it for raw data."""
        settings = self.channels[index] if self.channels else self
        settings = replace(settings, file=settings.file.for_channel(index))
        if settings.asks_the_file and not settings.file.missing_optics and is_raw():
            return replace(settings, kernel=replace(settings.kernel, family="microscope"))
        return settings

    def for_planes(self) -> Settings:
        """The settings of a volume, for an image with no depth. A PSF gives its brightest plane."""

        def in_plane(value: Any) -> Any:
            return value[-2:] if isinstance(value, tuple) else value

        values = {name: in_plane(value) for name, value in self.kernel.values.items()}
        if "psf" in values:
            values["psf"] = max(values["psf"], key=lambda plane: plane.max())
        return replace(
            self,
            kernel=replace(self.kernel, values=values),
            grid=replace(self.grid, volume=False, pixel_size=in_plane(self.grid.pixel_size)),
            solver=replace(self.solver, target_fwhm=in_plane(self.solver.target_fwhm)),
        )

    @property
    def leaves_depth_open(self) -> bool:
        """Whether a stack in depth may be taken as one volume: no option says otherwise, or suits only a plane."""
        kernel, size = self.kernel, self.grid.pixel_size
        if self.grid.volume is not None or self.is_swept or self.command == "blur":
            return False
        is_deep = kernel.family == "microscope" or (kernel.is_blind and kernel.family in (AUTO, "heat", "spots"))
        is_flat = given(kernel.values, "psf_degree") or len(self.solver.target_fwhm or ()) == 2 or self.grid.extent
        return is_deep and size in (None, "file") and not (is_flat or (self.solver.solver and self.bank_solver))

    @property
    def asks_for_the_paper(self) -> bool:
        """Whether the result is to be exactly the paper's filter, with no pixel mended."""
        if self.solver.solver or not self.solver.is_linear:
            return self.solver.solver == "linear"
        stated = given(self.kernel.values, "gamma", "at_time") + given(self.rule, "rule", "beta")
        return bool(stated or self.noise.is_given or self.grid.boundary not in (None, "free") or self.is_swept)

    def solver_on(self, *, dark_ground: bool) -> str:
        """The solver that the options name, or else the one that suits such a scene."""
        spec = self.solver
        if spec.solver:
            return spec.solver
        if given(spec, "background", "camera_gain") or (dark_ground and not self.asks_for_the_paper):
            return "photons"
        return "edges" if spec.refine else "linear"

    @property
    def options_of_one_filter(self) -> list[str]:
        """The options that were given, and that a bank of filters could not follow."""
        flags = given(self.rule, "beta") + given(self.noise, "noise", "noise_std")
        flags += given(self.solver, "target_fwhm", "iterations") + given(self.kernel.values, "at_time")
        if self.rule.is_from_paper:
            flags.append(option("rule", self.rule.name))
        return flags + ([option("boundary")] if self.grid.boundary not in (None, "free") else [])

    @property
    def bank_solver(self) -> str | None:
        """The solver with a bank that was named, or else the one that a developed photograph would get."""
        if named := self.solver.solver:
            return named if SOLVERS[named].weighs else None
        is_open = self.kernel.is_blind and self.kernel.family != "spots" and not self.grid.volume
        is_tuned = self.options_of_one_filter or given(self.solver, "kernel_error", "background", "camera_gain")
        if not is_open or is_tuned or self.wants_one_kernel:
            return None
        return "learned" if self.solver.refine else "weighted"

    @property
    def asks_the_file(self) -> bool:
        """Whether the kernel is to come from the optics that the file records. The paper's rules keep to its kernel."""
        is_open = self.kernel.family == AUTO and not self.rule.is_from_paper
        return bool(is_open and self.grid.volume and (self.file.is_from_microscope or self.file.recorded_optics))

    def build_kernel(self, grid: Grid) -> Kernel:
        return self.kernel.build(grid, self.file)

    def __post_init__(self) -> None:
        if self.command == "blur":
            self._check_blur()
        else:
            self._check_deblur()

    def _check_blur(self) -> None:
        if self.kernel.is_blind:
            raise UsageError(f"There is no blur to apply. Give {completing_options()}.")
        if self.grid.boundary == "free":
            raise UsageError(f"Blurring has no free border. Use {option('boundary', 'reflect')} or periodic.")

    def _check_deblur(self) -> None:
        """Refuse options that cannot be used together to restore."""
        if self.kernel.is_zero and not self.is_one_of_several:
            raise UsageError("A width of 0 leaves nothing to undo. Leave it out to have the blur estimated.")
        if self.solver.target_fwhm is not None and "at_time" in self.kernel.values:
            raise UsageError(
                f"{option('target_fwhm')} and {option('at_time')} both say what blur is to remain. Give one of them."
            )
        if self.grid.boundary == "fixed" and not self.solver.is_linear:
            raise UsageError(
                f"{option('boundary', 'fixed')} needs the linear solver. Use that, or choose another border."
            )
        if self.solver.solver and self.bank_solver and (flags := self.options_of_one_filter):
            raise UsageError(
                f"{flags[0]} has no effect with {option('solver', self.bank_solver)}, which sets the smoothing in "
                f"every place. Leave it out, or use {option('solver', 'edges')}."
            )
        if self.solver.region and not (self.kernel.is_blind or self.solver.only_region):
            raise UsageError(
                f"{option('region')} has no effect on a kernel that is given. "
                f"Add {option('only_region', True)}, or leave it out."
            )
        if self.rule.is_from_paper and 0 in (self.noise.noise, self.noise.noise_std):
            raise UsageError(f"{option('rule', self.rule.name)} needs noise above 0. Give its level, or leave it out.")
        if self.rule.smoothness is not None and self.kernel.family not in (AUTO, "heat"):
            raise UsageError(
                f"{option('smoothness')} needs a Gaussian or heavy-tailed kernel. "
                f"With another, use {option('apriori_c')}."
            )

    def boundary_for(self, kernel: Kernel, solver: str | None = None) -> str:
        """The border for this solver, or for that of a bright scene."""
        if self.grid.boundary or self.command == "blur":
            return self.grid.boundary or "reflect"
        is_mirrored = SOLVERS[solver or self.solver_on(dark_ground=False)].mirrors and kernel.fits_mirrors
        return "reflect" if is_mirrored else "free"

    def describe(self, boundary: str, solver: str | None = None) -> dict[str, Any]:
        """The report's keys for these settings."""
        each = [channel.stated() for channel in self.channels or [self]]
        shared = {name: value for name, value in each[0].items() if all(stated.get(name) == value for stated in each)}
        by_channel = [{name: value for name, value in stated.items() if name not in shared} for stated in each]
        return {
            "rule": self.rule.name if self.command == "deblur" else None,
            "boundary": boundary,
            "refine": bool(self.solver.refine),
            "solver": (solver or self.solver_on(dark_ground=False)) if self.command == "deblur" else None,
            "options": shared | ({"channels": by_channel} if any(by_channel) else {}),
        }

    def stated(self) -> dict[str, Any]:
        stated = self.kernel.stated() | vars(self.grid) | vars(self.noise) | vars(self.rule) | vars(self.defects)
        stated |= vars(self.solver) | {"refine": None, "mask": None}
        stated["volume"] = (
            self.grid.volume if self.command == "deblur" and not self.is_swept else self.grid.volume or None
        )
        stated["only_region"] = self.solver.only_region or None
        return {name: value for name, value in stated.items() if value is not None}


def _check_own_options(by_channel: Any, command: str) -> None:
    allowed = (keywords_of(command) | {"psf_file"}) - {field.name for field in fields(GridSpec)} - {"channels"}
    if (
        isinstance(by_channel, str | Mapping)
        or not len(by_channel)
        or not all(isinstance(overrides, Mapping) for overrides in by_channel)
    ):
        raise UsageError("channels must be a list with a dict for each channel, as in [{'sigma': 1}, {'sigma': 2}].")
    if unknown := {name for overrides in by_channel for name in overrides} - allowed:
        raise UsageError(f"{option(min(unknown))} cannot differ between channels. Give it once for all.")


def keywords_of(command: str) -> set[str]:
    """The names of the options that `Settings` takes for blur, deblur or sweep."""
    options = PARAMETERS | {name: one for _, name, one in declarations(*SPECS)}
    names = {name for name, one in options.items() if one.help_for(command)}
    return names | {"kernel"} | ({"channels"} if command != "sweep" else set())
