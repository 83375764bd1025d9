"""What was done to an image, gathered for its report."""

from dataclasses import dataclass, field
from typing import Any

from deblur_cli.arrays.grid import Grid
from deblur_cli.diagnostics import advice, doubts, light, stacks
from deblur_cli.kernels.base import Kernel
from deblur_cli.restoration import Restoration
from deblur_cli.spelling import option

_NOTABLE_CLIPPING, _MUCH_CLIPPING = 0.01, 0.1


@dataclass
class Record:
    """What was done, over all the images of one file."""

    channels: list[dict[str, Any]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # warnings about the input, with which the result is still right
    remarks: list[str] = field(default_factory=list)
    found: list[dict[str, str | bool] | None] = field(default_factory=list)  # each channel's `found_options`
    kernels: list[tuple[Kernel, Grid]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # advice that says nothing against the result
    boundary: str = "reflect"
    clipped: int = 0
    is_clipping_explained: bool = False  # on a dark background it only removes dips, and a note has said so
    is_for_viewing: bool = False  # a photograph's deep blacks clip, which does no harm
    samples: int = 0

    def add_remarks(self, restoration: Restoration) -> None:
        """Keep the warnings and the notes about one channel's result."""
        self.remarks += [*doubts.about_a_copy(restoration), *doubts.about_a_doubtful_result(restoration)]
        if not restoration.solver or restoration.problem.kernel.is_identity:
            return
        self.remarks += doubts.about_an_uneven_blur(restoration)
        flux = [*light.about_dark_rings(restoration), *light.about_flux(restoration)]
        explained = [text for warns, text in flux if not warns]
        self.remarks += [*(text for warns, text in flux if warns), *advice.about_parameters(restoration)]
        self.remarks += stacks.about_flicker(restoration)
        self.notes += [
            *explained,
            *advice.about_stars(restoration),
            *advice.about_what_was_kept(restoration),
            *advice.about_the_target(restoration),
            *advice.about_an_unused_beta(restoration),
        ]
        self.is_clipping_explained |= bool(explained)
        self.is_for_viewing |= restoration.problem.is_for_viewing

    @property
    def scene(self) -> str | None:
        """The scene of the first channel. None for `blur`."""
        return self.channels[0].get("scene")

    @property
    def solver(self) -> str | None:
        """The solver of the first channel that had one."""
        return next((channel["solver"] for channel in self.channels if channel.get("solver")), None)

    @property
    def clipped_fraction(self) -> float:
        return self.clipped / self.samples

    @property
    def warnings(self) -> list[str]:
        warnings = list(dict.fromkeys(self.notices + self.remarks))
        notable = _MUCH_CLIPPING if self.is_for_viewing else _NOTABLE_CLIPPING
        if self.clipped_fraction > notable and not self.is_clipping_explained:
            warnings.append(
                f"{self.clipped_fraction:.1%} of the result lay outside its type's range and was clipped. "
                f"{option('dtype', 'float32')} keeps those values."
            )
        return warnings
