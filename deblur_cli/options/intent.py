"""What the user's options and the kind of data allow, settled once for each channel."""

from dataclasses import dataclass
from enum import StrEnum

from deblur_cli.image.facts import PHOTOGRAPH, Scene
from deblur_cli.kernels.families import AUTO
from deblur_cli.options.settings import Settings


class KernelFrom(StrEnum):
    """The report's `decision.kernel_from`."""

    OPTION = "option"
    FILE = "file"  # the optics that a microscope recorded
    SPOTS = "spots"  # the stars or beads in the image
    ESTIMATE = "estimate"


@dataclass(frozen=True)
class Intent:
    kernel_from: KernelFrom  # an estimate may yet turn out to come from spots
    families: tuple[str, ...]  # the estimators to ask
    is_family_named: bool  # the user then wants a result, even a less certain one
    chooses_beta: bool
    states_target: bool  # even one of 0
    keeps_some_blur: bool  # a target width or a time was asked for
    is_photograph: bool  # by what it shows. It may still be measured data
    is_developed: bool  # whether it is a photograph that was made for viewing
    tries_linear_light: bool
    solver: str  # unless a bank of filters is to run
    bank_solver: str | None  # the solver that weighs a bank of filters, if one is to run
    is_dark: bool  # whether things shine on a dark ground, with a camera's noise
    mends: bool  # whether the result may be changed where a measure of it fails

    @classmethod
    def of(
        cls, settings: Settings, scene: Scene, *, is_8_bit: bool = False, is_colour: bool = False, is_noisy: bool = True
    ) -> "Intent":
        """The intent. A network has a hand in measured data only if the user names its solver."""
        kernel, is_photograph = settings.kernel, scene == PHOTOGRAPH
        is_for_viewing = settings.file.is_for_viewing or (
            is_8_bit and is_colour and not settings.file.is_from_instrument
        )
        is_developed = is_photograph and (is_for_viewing or settings.solver.scene == PHOTOGRAPH.name)
        return cls(
            kernel_from=_kernel_from(settings),
            families=_families(settings, scene, is_developed),
            is_family_named=kernel.family != AUTO,
            chooses_beta=settings.rule.is_automatic,
            states_target=settings.solver.target_fwhm is not None,
            keeps_some_blur=any(settings.solver.target_fwhm or ()) or bool(kernel.values.get("at_time")),
            is_photograph=is_photograph,
            is_developed=is_developed,
            tries_linear_light=is_photograph and is_8_bit and settings.grid.linear_light is None,
            solver=settings.solver_on(dark_ground=scene.is_dark and is_noisy),
            bank_solver=settings.bank_solver if is_developed or settings.solver.solver else None,
            is_dark=scene.is_dark and is_noisy,
            mends=not settings.asks_for_the_paper,
        )

    @property
    def backs_off(self) -> bool:
        """Whether a result in doubt is made gentler, or withdrawn. The photon solver trusts its kernel too far."""
        return self.is_dark and self.solver == "photons" and self.chooses_beta and not self.states_target

    @property
    def is_left_to_us(self) -> bool:
        """Whether the user fixed neither the kernel, nor its family, nor the smoothing."""
        return bool(self.families) and self.chooses_beta and not (self.keeps_some_blur or self.is_family_named)

    @property
    def may_vary_radius(self) -> bool:
        """Whether each place may get a disc of its own."""
        return self.bank_solver is not None and "defocus" in self.families

    @property
    def reads_lights(self) -> bool:
        """Whether clipped lights stay in view. Their trails show a shake, and a bank of filters can restore them."""
        return self.bank_solver is not None and "shake" in self.families

    @property
    def may_withdraw(self) -> bool:
        """Whether it is a photograph that is copied rather than written in doubt."""
        return self.is_photograph and self.is_left_to_us


def _kernel_from(settings: Settings) -> KernelFrom:
    kernel = settings.kernel
    if kernel.is_blind:
        return KernelFrom.SPOTS if kernel.family == "spots" else KernelFrom.ESTIMATE
    return KernelFrom.FILE if kernel.family == "microscope" and "na" not in kernel.values else KernelFrom.OPTION


def _families(settings: Settings, scene: Scene, is_developed: bool) -> tuple[str, ...]:
    """The family that the user named, or those that suit the scene. The paper's rules were made for its kernel."""
    if not settings.kernel.is_blind:
        return ()
    if settings.kernel.family == AUTO and settings.grid.boundary == "fixed":
        return ("heat",)
    if (family := settings.kernel.family) != AUTO:
        return (family, "lamps", "points") if family == "shake" else (family,)
    if settings.rule.is_from_paper:
        return ("heat",)
    # A grey picture with no camera's tags may be from an electron beam. A camera's stretched blur is a shake.
    return tuple(family for family in scene.families if not (is_developed and family == "ellipse"))
