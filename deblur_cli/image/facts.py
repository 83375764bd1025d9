"""What is known of an image beside its pixels: what its file says, and the kind of scene."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

# What the files say of an image, beside its pixels.


@dataclass(frozen=True)
class PsfFacts:
    """What the file of `--psf` says."""

    voxel: Mapping[str, float] = field(default_factory=dict)  # micrometres, by axis letter
    is_bottom_up: bool = False  # whether its rows must be reversed to suit an image that starts at the top


@dataclass(frozen=True)
class FileFacts:
    """An array that comes from Python has the defaults."""

    format: str | None = None
    voxel: Mapping[str, float] = field(default_factory=dict)  # micrometres in the specimen, by axis letter
    psf: PsfFacts = field(default_factory=PsfFacts)
    optics: Sequence[Mapping[str, Any]] = ()  # for each channel, by our keywords
    is_from_microscope: bool = False  # whether a microscope wrote it, so that its optics can be believed
    stacked_along: str = ""  # the letter of what a header says that its plain stack is
    is_for_viewing: bool = False  # whether a camera or an editor wrote it, by its format or its tags
    is_mosaic: bool = False  # whether it calls itself a Bayer mosaic
    is_bottom_up: bool = False  # whether its first row is shown lowest, as in FITS

    def for_channel(self, index: int) -> "FileFacts":
        """The facts with only that channel's optics. The last that are recorded serve all further channels."""
        return replace(self, optics=self.optics[: index + 1][-1:])

    @property
    def is_from_instrument(self) -> bool:
        return self.is_from_microscope or self.format in ("fits", "dicom")

    @property
    def recorded_optics(self) -> Mapping[str, Any]:
        """The optics of its first channel."""
        return self.optics[0] if self.optics else {}

    @property
    def missing_optics(self) -> list[str]:
        """The keywords that a microscope's PSF needs in a volume, and that it does not record."""
        missing = [name for name in ("na", "wavelength") if name not in self.recorded_optics]
        return missing if len(self.voxel) == 3 else [*missing, "pixel_size"]


NO_FILE = FileFacts()


# The kinds of scene. Each says which kernels are tried, which solver suits it, and how colour is treated.


class Scene(NamedTuple):
    name: str
    families: tuple[str, ...]  # of the kernels that are tried when the user names none
    is_dark: bool = False  # bright things on a dark background, which get the photon solver


# Only a photograph has its colour and highlights treated for the eye.
PHOTOGRAPH = Scene("photograph", ("heat", "ellipse", "defocus", "shake", "lamps", "points"))
FLUORESCENCE = Scene("fluorescence", ("heat", "defocus"), is_dark=True)
STARS = Scene("stars", ("spots", "heat", "defocus"), is_dark=True)
OTHER = Scene("other", ("heat", "ellipse", "defocus"))
SCENES = {scene.name: scene for scene in (PHOTOGRAPH, FLUORESCENCE, STARS, OTHER)}
SCENE_CHOICES = ("auto", *SCENES)
