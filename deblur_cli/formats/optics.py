"""What a microscope's file records of one channel's optics, by our keywords. Makers' doubtful numbers are left out."""

import math
import re
from typing import Any

IMMERSION = {"oil": 1.515, "water": 1.333, "glyc": 1.47, "silicone": 1.406, "air": 1.0, "dry": 1.0}
# The first pattern that fits a maker's words names the modality.
_MODALITIES = {
    "twophoton": "multiphoton|twophoton|two-photon",
    "STED": "sted",
    "light sheet": "spim|lightsheet",
    "structured illumination": "structuredillumination",
    "Airyscan": "airyscan",
    "transmitted light": "brightfield|transmitted|phasecontrast",
    "confocal": "confocal",
    "widefield": "widefield|camera",
}


def positive(value: Any) -> float | None:
    """The value as a number, if it is a finite one above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _rounded(value: Any) -> float:
    return round(positive(value) or 0, 4)


def modality_of(*words: str | None) -> str | None:
    text = "".join(filter(None, words)).lower().replace(" ", "")
    return next((name for name, pattern in _MODALITIES.items() if re.search(pattern, text)), None)


def immersion_index(medium: str | None) -> float | None:
    return next((index for name, index in IMMERSION.items() if name in (medium or "").lower()), None)


def lens_named(name: str) -> dict[str, Any]:
    """The `magnification`, `na` and `index` in an objective's name, such as "Plan-Apochromat 63x/1.4 Oil"."""
    found = re.search(r"([\d.]+)\s*x\s*/\s*([\d.]+)", name, re.IGNORECASE)
    magnification, na = map(positive, found.groups() if found else (None, None))
    return {
        "magnification": magnification,
        "na": na,
        "index": immersion_index(name) or (1.333 if " W " in name else None),
    }


def recorded_optics(
    *,
    na: Any = None,
    index: Any = None,
    emission: Any = None,
    excitation: Any = None,
    modality: str | None = None,
    airy_units: Any = None,
    pinhole_size: Any = None,
    magnification: Any = None,
) -> dict[str, Any]:
    """One entry of `Series.optics`. Wavelengths are in nanometres, and the pinhole's diameter in micrometres."""
    found: dict[str, Any] = {"na": positive(na), "immersion_index": positive(index), "modality": modality}
    found |= {"wavelength": _rounded(emission), "excitation": _rounded(excitation)}
    if found["na"] and found["na"] >= (found["immersion_index"] or math.inf):
        found["immersion_index"] = None  # a default that nobody set
    if modality != "twophoton" and (found["excitation"] or 0) >= (found["wavelength"] or math.inf):
        found["excitation"] = None  # another channel's laser
    if positive(airy_units) or positive(pinhole_size):
        found["modality"] = modality or "confocal"
    found["magnification"] = positive(magnification)
    if found["modality"] in ("confocal", "Airyscan"):
        found["pinhole"] = positive(airy_units)
        # Its diameter in the specimen. The wavelength that turns this into Airy units may be given later.
        found["projected_pinhole"] = (positive(pinhole_size) or 0) / (positive(magnification) or math.inf)
    return {name: value for name, value in found.items() if value}
