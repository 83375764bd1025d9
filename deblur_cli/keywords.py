"""Messages name the command's flags. This turns them into the keywords of the Python functions."""

import re

from deblur_cli.arrays.grid_spec import BOUNDARIES
from deblur_cli.defects.spec import SEARCHES
from deblur_cli.kernels.families import CHOICES
from deblur_cli.scenes import SCENES
from deblur_cli.settings import keywords_of
from deblur_cli.solvers.spec import RULES
from deblur_cli.solvers.table import SOLVERS

_SWITCHES = ("refine", "volume", "center_psf", "linear_light", "simulate")
_WORDS = "|".join((*BOUNDARIES, *CHOICES, *RULES, *SCENES, *SEARCHES, *SOLVERS))
_NUMBER = r"\d+(?:\.\d+)?(?:e-?\d+)?"
_OPTION = re.compile(rf"--([a-z][a-z-]*[a-z])(?: ({_NUMBER}(?:x{_NUMBER})*|(?:{_WORDS}|float\d+|uint\d+)\b))?")
_ONLY_IN_COMMANDS = re.compile(r" [A-Z][^.]*--plot\.")


def with_keywords(message: str) -> str:
    known = keywords_of("deblur") | keywords_of("blur") | {"dtype", "data_range", "reference", "jobs", "replicates"}

    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if name in _SWITCHES:
            return f"{name}=True" + (f" {value}" if value else "")
        if name not in known:
            return "rng" if name == "seed" else match[0]
        if value and value[0].isdigit():
            return f"{name}=({value.replace('x', ', ')})" if "x" in value else f"{name}={value}"
        return f"{name}={value!r}" if value else name

    return _OPTION.sub(keyword, _ONLY_IN_COMMANDS.sub("", message))
