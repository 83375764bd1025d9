"""The kinds of scene. Each says which kernels are tried, which solver suits it, and how colour is treated.

`--help` imports this, so it loads no numpy.
"""

from typing import NamedTuple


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
